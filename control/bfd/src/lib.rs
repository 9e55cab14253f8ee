//! BFD in asynchronous mode (RFC 5880), with no socket and no clock. There is no Echo function and
//! no authentication.
//!
//! Keep one [`Session`] for each neighbor. Decode each datagram with [`Packet::decode`], find its
//! session, and call [`Session::handle_packet`]. Then send what [`Session::poll_transmit`] returns,
//! and call that again at [`Session::deadline`].

#![warn(missing_docs)]

mod packet;
mod session;

pub use packet::{Diagnostic, Discard, Packet, State};
pub use session::{Session, Timers};

/// Single-hop Control packets are sent to this UDP port (RFC 5881 4).
pub const PORT: u16 = 3784;
