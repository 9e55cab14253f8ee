//! The Routing Information Bases (RFC 4271 3.2), with no socket and no clock.
//!
//! [`Rib`] holds the Adj-RIB-In of every peer. [`LocalRoutes`] holds the routes that this speaker
//! originates, and an [`AdjRibOut`] knows which of those one peer is still owed.

mod inbound;
mod local;
mod outbound;
mod path;

pub use inbound::{Rib, RouteCount};
pub use local::{LocalRoute, LocalRoutes, Withdrawal};
pub use outbound::AdjRibOut;
pub use path::{Path, Source};
