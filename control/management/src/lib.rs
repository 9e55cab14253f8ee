//! How people and programs ask a running router: the management socket, and the metrics.
//!
//! A [`Client`] sends one request for each connection, and gets back one of the [`views`]. [`ping()`] and
//! [`traceroute()`] are series of such requests.
//!
//! On the router's side, [`server`] and [`metrics`] read requests away from the control thread, and pass
//! each to it as a [`call`].

pub mod call;
mod capture;
mod client;
mod messages;
pub mod metrics;
mod ping;
pub mod server;
mod traceroute;
pub mod views;

pub use self::capture::{CaptureFilter, CaptureSession, CaptureStream, Record};
pub use self::client::Client;
pub use self::messages::{Answer, Applied, LeafChange, Leaves, Response, Topic};
pub use self::ping::{LeafReport, PingReport, ping};
pub use self::traceroute::{Hop, Trace, traceroute};

/// The path of the management socket, unless `--socket` names another.
pub const DEFAULT_SOCKET: &str = "/run/treesid/treesid.sock";
