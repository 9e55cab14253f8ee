//! Ping and traceroute for MPLS trees (RFC 9961, on RFC 6425 and RFC 8029).
//!
//! The router sends one [`Probe`] at a time, and answers those of others. [`ping`] and [`traceroute`] are
//! its clients.

pub mod message;
mod packet;
mod ping;
pub(crate) mod prober;
pub(crate) mod responder;
mod traceroute;

pub use self::packet::unwrap_request;
pub use self::ping::{LeafReport, PingReport, ping};
pub use self::prober::{Probe, Probed, Reply};
pub use self::responder::reply_to;
pub use self::traceroute::{Hop, Trace, traceroute};
