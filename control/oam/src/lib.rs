//! LSP ping for SR-MPLS trees (RFC 9961, which builds on RFC 6425 and RFC 8029).
//!
//! A router sends each [`Probe`] with [`send_probe`], and passes the echo requests that it receives
//! to [`answer_request`]. [`message`] holds the wire format. Ping and traceroute are series of
//! probes, and are driven by the client in `treesid-management`.

#![warn(missing_docs)]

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
