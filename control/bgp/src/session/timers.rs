//! The hold and keepalive timers (RFC 4271 10), and the send hold timer (RFC 9687).

use std::time::{Duration, Instant};

use super::{Session, State};
use crate::codec::ErrorCode;

/// RFC 4271 suggests four minutes. But a silent connection can win a collision, and then it keeps a
/// good one out for this long.
const OPEN_TIMEOUT: Duration = Duration::from_secs(30);
/// The send hold time is this, or twice the hold time if that is longer.
const MIN_SEND_HOLD_TIME: Duration = Duration::from_secs(8 * 60);

#[derive(Debug)]
pub(super) struct Timers {
    /// This is `None` if the two ends have agreed on 0, which stops every timer.
    hold_time: Option<Duration>,
    next_keepalive: Option<Instant>,
    pub last_received: Instant,
    pub last_sent: Instant,
}

impl Timers {
    pub fn new(now: Instant) -> Self {
        let hold_time = Some(OPEN_TIMEOUT);
        Self { hold_time, next_keepalive: None, last_received: now, last_sent: now }
    }

    pub fn start(&mut self, hold_time: Duration, now: Instant) {
        self.hold_time = Some(hold_time).filter(|time| !time.is_zero());
        self.next_keepalive = self.hold_time.map(|time| now + time / 3);
    }
}

impl Session {
    /// Returns when `handle_timeout` is next due.
    pub fn deadline(&self) -> Option<Instant> {
        let hold_time = self.timers.hold_time.filter(|_| self.state != State::Closed)?;
        let hold = self.timers.last_received + hold_time;
        let others = [self.timers.next_keepalive, self.send_hold_deadline(hold_time)];
        Some(others.into_iter().flatten().fold(hold, Instant::min))
    }

    fn send_hold_deadline(&self, hold_time: Duration) -> Option<Instant> {
        let deadline = self.timers.last_sent + MIN_SEND_HOLD_TIME.max(2 * hold_time);
        (!self.output.is_empty()).then_some(deadline)
    }

    /// Acts on the timers that are due. If the session ends, `poll_event` says so.
    pub fn handle_timeout(&mut self, now: Instant) {
        let hold_time = self.timers.hold_time.filter(|_| self.state != State::Closed);
        let Some(hold_time) = hold_time else { return };
        if now >= self.timers.last_received + hold_time {
            let missing = if self.state == State::OpenSent { "no OPEN" } else { "nothing" };
            let cause = format!("the peer sent {missing} for {} s", hold_time.as_secs());
            self.close(ErrorCode::HOLD_TIMER_EXPIRED.into(), cause);
        } else if self.send_hold_deadline(hold_time).is_some_and(|deadline| now >= deadline) {
            self.close(ErrorCode::SEND_HOLD_TIMER_EXPIRED.into(), "the peer has stopped reading");
        } else if self.timers.next_keepalive.is_some_and(|due| now >= due) {
            self.timers.next_keepalive = Some(now + hold_time / 3);
            // Whatever already waits will serve as a sign of life.
            if self.output.is_empty() {
                self.send_keepalive();
            }
        }
    }
}
