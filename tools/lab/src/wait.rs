//! Waiting for a condition, in a way that Ctrl-C can end.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

/// How long [`wait_for`] and [`wait_until`] try before they fail.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(1);

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// Makes SIGINT, SIGTERM and SIGHUP fail every wait from now on, so that the lab is dropped in
/// order.
pub fn stop_on_signal() -> Result<()> {
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        signal_hook::flag::register(signal, Arc::clone(&INTERRUPTED))?;
    }
    Ok(())
}

/// Fails if a signal has come since [`stop_on_signal`].
pub fn check_interrupt() -> Result<()> {
    ensure!(!INTERRUPTED.load(Ordering::Relaxed), "interrupted");
    Ok(())
}

/// Sleeps, for a measurement that takes a set time. A test waits for a condition instead.
pub fn pause(time: Duration) -> Result<()> {
    std::thread::sleep(time);
    check_interrupt()
}

/// Polls until `found` gives something, or for `timeout`.
pub(crate) fn poll<T>(
    timeout: Duration,
    mut found: impl FnMut() -> Result<Option<T>>,
) -> Result<Option<T>> {
    let deadline = Instant::now() + timeout;
    loop {
        check_interrupt()?;
        match found()? {
            None if Instant::now() < deadline => std::thread::sleep(POLL_INTERVAL),
            outcome => return Ok(outcome),
        }
    }
}

/// Calls `found` every millisecond until it gives a value, and returns that. It fails as soon as
/// `found` does, or after [`WAIT_TIMEOUT`] with a message that names `what`.
pub fn wait_for<T>(what: &str, found: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    match poll(WAIT_TIMEOUT, found)? {
        Some(value) => Ok(value),
        None => bail!("gave up waiting for {what}"),
    }
}

/// Like [`wait_until`], for something that may take longer than [`WAIT_TIMEOUT`].
pub fn wait_up_to(
    timeout: Duration,
    what: &str,
    mut holds: impl FnMut() -> Result<bool>,
) -> Result<()> {
    let held = poll(timeout, || holds().map(|holds| holds.then_some(())))?;
    held.with_context(|| format!("gave up waiting for {what}"))
}

/// Like [`wait_for`], until a condition holds.
pub fn wait_until(what: &str, holds: impl FnMut() -> Result<bool>) -> Result<()> {
    wait_up_to(WAIT_TIMEOUT, what, holds)
}
