//! Waiting for a condition, in a way that Ctrl-C can end.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

const PATIENCE: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(1);

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// From now on a signal makes every wait fail, so that the lab is dropped in order.
pub fn stop_on_signal() -> Result<()> {
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, Arc::clone(&INTERRUPTED))?;
    }
    Ok(())
}

pub fn check_interrupt() -> Result<()> {
    ensure!(!INTERRUPTED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

/// Sleeps, for a measurement that takes a set time.
pub fn pause(time: Duration) -> Result<()> {
    std::thread::sleep(time);
    check_interrupt()
}

/// Polls until `found` gives something, or for `patience`.
pub(crate) fn poll<T>(
    patience: Duration,
    mut found: impl FnMut() -> Result<Option<T>>,
) -> Result<Option<T>> {
    let deadline = Instant::now() + patience;
    loop {
        check_interrupt()?;
        match found()? {
            None if Instant::now() < deadline => std::thread::sleep(POLL_INTERVAL),
            outcome => return Ok(outcome),
        }
    }
}

pub fn wait_for<T>(what: &str, found: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    match poll(PATIENCE, found)? {
        Some(value) => Ok(value),
        None => bail!("gave up waiting for {what}"),
    }
}

pub fn wait_until(what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result<()> {
    wait_for(what, || holds().map(|holds| holds.then_some(())))
}
