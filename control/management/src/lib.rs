//! The management API of a treesid router.
//!
//! A [`Client`] talks to a running router over its Unix socket. It reads the router's state as
//! [`views`], applies a configuration, changes a policy's leaves and captures packets. [`ping()`]
//! and [`traceroute()`] test a tree with a series of requests.
//!
//! # Example
//!
//! This program prints each replication segment that is not healthy. It must run as the router's
//! user, since no other user may open the socket.
//!
//! ```no_run
//! use treesid_management::views::Filter;
//! use treesid_management::{Client, DEFAULT_SOCKET};
//!
//! fn main() -> anyhow::Result<()> {
//!     let client = Client::new(DEFAULT_SOCKET).filtered(Filter { down: true, ..Filter::default() });
//!     for segment in client.segments()?.segments {
//!         let reason = segment.reason.as_deref().unwrap_or("a branch has lost a path");
//!         println!("segment {} is {}: {reason}", segment.sid, segment.state);
//!     }
//!     Ok(())
//! }
//! ```
//!
//! The crate also holds the router's side, which is hidden from this documentation. The `server`
//! and `metrics` modules read requests, and pass each to the control loop through `call`.

#![warn(missing_docs)]

#[doc(hidden)]
pub mod call;
mod capture;
mod client;
mod messages;
#[doc(hidden)]
pub mod metrics;
mod ping;
#[doc(hidden)]
pub mod server;
mod traceroute;
pub mod views;

pub use self::capture::{CaptureFilter, CaptureSession, CaptureStream, Record};
pub use self::client::Client;
pub use self::messages::{Answer, Applied, LeafChange, Leaves, Response, Topic};
pub use self::ping::{LeafReport, PingReport, ping};
pub use self::traceroute::{Hop, Trace, traceroute};

/// The path at which a router listens, unless its `--socket` option names another.
pub const DEFAULT_SOCKET: &str = "/run/treesid/treesid.sock";
