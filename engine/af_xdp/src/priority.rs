//! Scheduling.

use std::io;

/// Gives the calling thread the lowest `SCHED_FIFO` priority, so that it runs before every ordinary
/// thread. It needs `CAP_SYS_NICE`.
pub fn set_realtime_priority() -> io::Result<()> {
    let lowest = libc::sched_param { sched_priority: 1 };
    // SAFETY: the kernel only reads the parameters, which outlive the call.
    let result = unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO, &raw const lowest) };
    crate::sys::check(result).map(drop)
}
