//! Which cores the workers and the control thread run on.

use anyhow::{Context, Result};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

use crate::config::Config;

const THIS_THREAD: Pid = Pid::from_raw(0);

fn allowed() -> nix::Result<Vec<usize>> {
    let set = sched_getaffinity(THIS_THREAD)?;
    Ok((0..CpuSet::count()).filter(|&core| set.is_set(core) == Ok(true)).collect())
}

fn run_on(cores: &[usize]) -> nix::Result<()> {
    let mut set = CpuSet::new();
    cores.iter().try_for_each(|&core| set.set(core))?;
    sched_setaffinity(THIS_THREAD, &set)
}

/// Returns the workers' cores, and the cores that they would have if the file named none.
pub fn choose(config: &Config) -> Result<(Vec<usize>, Vec<usize>)> {
    let allowed = allowed().context("cannot tell which cores this process may use")?;
    let default: Vec<usize> = allowed.last().copied().into_iter().collect();
    let cores = config.dataplane.cores.clone().unwrap_or_else(|| default.clone());
    // An isolated core is not in the starting set and can still be used, so each is tried.
    let unusable = cores.iter().find(|&&core| run_on(&[core]).is_err());
    run_on(&allowed)?;
    if let Some(core) = unusable {
        let (cause, cure) =
            (format!("this process cannot run on core {core}"), format!("choose from {allowed:?}"));
        return Err(config.refuse_setting(("dataplane", "cores"), cause, cure).into());
    }
    Ok((cores, default))
}

/// Moves this thread, and those that it starts, off the workers' cores if there are any others.
pub fn keep_control_off(workers: &[usize]) {
    let others: Vec<usize> =
        allowed().unwrap_or_default().into_iter().filter(|core| !workers.contains(core)).collect();
    // The kernel refuses an empty set, and the thread then stays where it may run now.
    let _ = run_on(&others);
}
