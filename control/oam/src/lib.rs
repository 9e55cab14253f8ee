//! LSP ping for MPLS trees (RFC 9961, on RFC 6425 and RFC 8029).
//!
//! A router sends one [`Probe`] at a time with [`send_probe`], and passes the echo requests of other
//! routers to [`answer_request`]. Ping and traceroute are series of probes, which a client of the
//! management socket asks for.

pub mod message;
mod packet;
mod prober;
mod responder;

pub use self::packet::unwrap_request;
pub use self::prober::{Probe, ProbeResult, Reply, send as send_probe};
pub use self::responder::{answer as answer_request, reply_to};

// This name was released in 0.1.0.
#[doc(hidden)]
pub use self::prober::ProbeResult as Probed;
