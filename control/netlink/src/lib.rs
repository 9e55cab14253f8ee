//! Copies of the kernel's links, neighbors and routes, which netlink keeps up to date so that
//! nobody has to configure them twice.
//!
//! [`Kernel`] mirrors links and neighbors on the caller's thread. [`RouteFollower`] mirrors IP
//! routes, MPLS routes and nexthop objects on a thread of its own. Both report to a
//! [`treesid_policy::Router`]. [`Carriers`] is a smaller mirror of links alone, for the thread that
//! detects failures.

#![warn(missing_docs)]

mod address_table;
mod addresses;
mod carriers;
mod kernel;
mod links;
mod messages;
mod neighbors;
mod routes;
mod socket;
mod xdp_features;

pub use self::address_table::{AddressTable, InterfaceAddress};
pub use self::addresses::{host_addresses, interface_addresses};
pub use self::carriers::Carriers;
pub use self::kernel::{Kernel, NEIGHBOR_TIMEOUT};
pub use self::links::Links;
pub use self::messages::{BondMember, BondMode, LinkInfo, LinkKind, MissedPackets};
pub use self::routes::RouteFollower;
pub use self::xdp_features::Feature;
