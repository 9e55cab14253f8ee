//! Waiting for a condition, in a way that Ctrl-C can end.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use treesid_operator::Interrupt;

/// How long [`wait_for`] and [`wait_until`] try before they fail.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(1);

static INTERRUPT: OnceLock<Interrupt> = OnceLock::new();

/// Makes SIGINT, SIGTERM and SIGHUP fail every wait from now on, so that the lab is dropped in
/// order.
pub fn stop_on_signal() -> Result<()> {
    let caught = Interrupt::catch()?;
    INTERRUPT.get_or_init(|| caught);
    Ok(())
}

/// Fails if a signal has come since [`stop_on_signal`].
pub fn check_interrupt() -> Result<()> {
    ensure!(!INTERRUPT.get().is_some_and(Interrupt::is_raised), "interrupted");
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

fn poll_or_fail<T>(
    timeout: Duration,
    what: &str,
    found: impl FnMut() -> Result<Option<T>>,
) -> Result<T> {
    poll(timeout, found)?.with_context(|| format!("gave up waiting for {what}"))
}

/// Calls `found` every millisecond until it gives a value, and returns that. It fails as soon as
/// `found` does, or after [`WAIT_TIMEOUT`] with a message that names `what`.
pub fn wait_for<T>(what: &str, found: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    poll_or_fail(WAIT_TIMEOUT, what, found)
}

/// Like [`wait_until`], for something that may take longer than [`WAIT_TIMEOUT`].
pub fn wait_up_to(
    timeout: Duration,
    what: &str,
    mut holds: impl FnMut() -> Result<bool>,
) -> Result<()> {
    poll_or_fail(timeout, what, || holds().map(|holds| holds.then_some(())))
}

/// Like [`wait_for`], until a condition holds.
pub fn wait_until(what: &str, holds: impl FnMut() -> Result<bool>) -> Result<()> {
    wait_up_to(WAIT_TIMEOUT, what, holds)
}
