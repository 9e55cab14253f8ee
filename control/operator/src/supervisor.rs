//! Notifications to systemd. They do nothing unless `NOTIFY_SOCKET` is set.

use sd_notify::{NotifyState, notify};

fn send_state(state: NotifyState) {
    // If the notification is lost, the supervisor's own timeout deals with it.
    let _ = notify(false, &[state]);
}

/// Tells systemd that startup is complete, so that dependent units may start.
pub fn ready() {
    send_state(NotifyState::Ready);
}

/// Resets systemd's watchdog. Call it every second from the main loop, so that a hang is detected.
pub fn alive() {
    send_state(NotifyState::Watchdog);
}

/// Tells systemd that an orderly shutdown has begun.
pub fn stopping() {
    send_state(NotifyState::Stopping);
}
