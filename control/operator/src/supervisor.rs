//! Telling systemd how the process is. Without `NOTIFY_SOCKET` these do nothing.

use sd_notify::{NotifyState, notify};

fn tell(state: NotifyState) {
    // A supervisor that does not hear will act on that by itself.
    let _ = notify(false, &[state]);
}

pub fn ready() {
    tell(NotifyState::Ready);
}

/// Call it every second, from the loop whose standing still would mean a fault.
pub fn alive() {
    tell(NotifyState::Watchdog);
}

pub fn stopping() {
    tell(NotifyState::Stopping);
}
