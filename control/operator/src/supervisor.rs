//! Telling systemd how the process is. Without `NOTIFY_SOCKET` these do nothing.

use sd_notify::{NotifyState, notify};

fn send_state(state: NotifyState) {
    // A supervisor that does not hear will act on that by itself.
    let _ = notify(false, &[state]);
}

pub fn ready() {
    send_state(NotifyState::Ready);
}

/// Call it every second, from the loop whose standing still would mean a fault.
pub fn alive() {
    send_state(NotifyState::Watchdog);
}

pub fn stopping() {
    send_state(NotifyState::Stopping);
}
