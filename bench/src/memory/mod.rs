//! The benchmarks with no kernel: the forwarding function, which decides the rate on a zero-copy NIC,
//! and the compiler.

mod changes;
mod forwarding;

use std::path::Path;
use std::process::Command;
use std::sync::Barrier;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use treesid_lab::check_interrupt;

use self::changes::Changes;
use self::forwarding::{COPIES_PER_BATCH, Forwarding};
use crate::report::{InMemory, Instructions, LeafTime, Summary};
use crate::sockets::{BATCH, join, on_core, pin, two_cores};
use crate::{Case, Options, Role};

/// Forwards so many batches and exits, for callgrind to count.
pub fn forward_batches(batches: u64) -> Result<()> {
    forward_batches_of(&Case::BASE.to_string(), batches)
}

/// Like [`forward_batches`], for the case that has this name.
pub fn forward_batches_of(name: &str, batches: u64) -> Result<()> {
    let case = Case::list(false).into_iter().find(|case| case.to_string() == name);
    let forwarding = Forwarding::new(case.context("no case has that name")?, 1)?;
    let mut step = forwarding.worker(0)?;
    (0..batches).for_each(|_| step());
    Ok(())
}

pub(crate) fn run(
    binary: &Path,
    options: &Options,
    left_out: &mut Vec<String>,
) -> Result<InMemory> {
    let (forwarding, cores, duration) =
        (Forwarding::new(Case::BASE, 2)?, two_cores()?, options.duration / 2);
    let (mut few, mut many) = (Changes::among(1000)?, Changes::among(100_000)?);
    let per_copy =
        |step: &mut dyn FnMut()| 1e9 * seconds_each(duration, step) / COPIES_PER_BATCH as f64;
    let mut results = InMemory::default();
    let mut leaves = Vec::new();
    for case in [Case::PLAIN_LEAF].into_iter().chain(Case::LIVE_LIVE) {
        leaves.push((Forwarding::new(case, 1)?, 0));
        results.leaves.push(LeafTime { case, nanoseconds_per_packet: Summary::default() });
    }
    for _ in 0..options.rounds {
        for ((leaf, sent), result) in leaves.iter_mut().zip(&mut results.leaves) {
            let seconds = on_core(cores[1], || Ok(seconds_each(duration, &mut leaf.leaf(sent)?)))?;
            result.nanoseconds_per_packet.push(1e9 * seconds / BATCH as f64);
        }
        results
            .bare_nanoseconds_per_copy
            .push(on_core(cores[1], || Ok(per_copy(&mut forwarding.bare_loop()?)))?);
        results
            .nanoseconds_per_copy
            .push(on_core(cores[1], || Ok(per_copy(&mut forwarding.worker(0)?)))?);
        let together = Barrier::new(2);
        let paired = |index: usize| {
            let step = pin(cores[index]).and_then(|()| forwarding.worker(index));
            together.wait();
            step.map(|mut step| per_copy(&mut step))
        };
        let [first, second] =
            thread::scope(|scope| [0, 1].map(|index| scope.spawn(move || paired(index))).map(join));
        results.paired_nanoseconds_per_copy.push(2.0 / (first?.recip() + second?.recip()));
        results
            .change_microseconds_among_1000
            .push(1e6 * seconds_each(duration, &mut || few.change_one()));
        results
            .change_microseconds_among_100000
            .push(1e6 * seconds_each(duration, &mut || many.change_one()));
        check_interrupt()?;
    }
    if Command::new("valgrind").arg("--version").output().is_ok() {
        results.instructions_per_copy = Some(instructions_per_copy(binary, Case::BASE)?);
        for role in [Role::MplsRoot, Role::Bud, Role::Srv6Transit, Role::Srv6Root] {
            let case = Case::BASE.with_role(role);
            results
                .instructions_by_role
                .push(Instructions { case, per_copy: instructions_per_copy(binary, case)? });
        }
    } else {
        left_out.push("instructions a copy: install the package valgrind".into());
    }
    Ok(results)
}

fn seconds_each(duration: Duration, step: &mut dyn FnMut()) -> f64 {
    const STEPS_PER_CLOCK_READ: u32 = 50;
    (0..STEPS_PER_CLOCK_READ).for_each(|_| step());
    let (start, mut steps) = (Instant::now(), 0);
    while start.elapsed() < duration {
        (0..STEPS_PER_CLOCK_READ).for_each(|_| step());
        steps += STEPS_PER_CLOCK_READ;
    }
    start.elapsed().as_secs_f64() / f64::from(steps)
}

/// Counts the forwarding function and all that it calls, which includes freeing the copies.
fn instructions_per_copy(binary: &Path, case: Case) -> Result<f64> {
    const BATCHES: usize = 1000;
    let mut valgrind = Command::new("valgrind");
    valgrind
        .args([
            "--tool=callgrind",
            "--callgrind-out-file=/dev/null",
            "--toggle-collect=*Forwarder*::forward",
        ])
        .arg(binary);
    let output = valgrind
        .args(["bench", &format!("--forward-batches={BATCHES}"), &format!("--only={case}")])
        .output()?;
    let log = String::from_utf8_lossy(&output.stderr);
    let count =
        log.lines().find_map(|line| line.split_once("Collected :")?.1.trim().parse::<u64>().ok());
    let count = count.filter(|&count| count > 0 && output.status.success()).with_context(|| {
        format!("callgrind gave no count; it needs a binary that is not stripped:\n{log}")
    })?;
    Ok(count as f64 / (BATCHES * COPIES_PER_BATCH) as f64)
}
