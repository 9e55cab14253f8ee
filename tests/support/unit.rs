//! What the router's systemd unit grants it.

use super::cli::repository;

/// Stands for the user `treesid`.
pub const USER: u32 = 64_000;

/// As `setpriv` takes them.
pub fn capabilities() -> String {
    let unit = std::fs::read_to_string(repository().join("packaging/treesid.service")).unwrap();
    let granted = unit.lines().find_map(|line| line.strip_prefix("AmbientCapabilities=")).unwrap();
    granted.to_lowercase().replace("cap_", "+").replace(' ', ",")
}
