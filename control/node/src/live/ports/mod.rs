//! Keeping the fast path attached to the configured interfaces as they come, go and change.

mod bonds;
mod egress;
mod table;
pub mod views;
mod vlan_tags;

pub use self::table::{Ports, expect, require};
pub use self::vlan_tags::ingresses;
