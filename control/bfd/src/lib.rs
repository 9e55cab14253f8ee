//! BFD in asynchronous mode (RFC 5880), with no socket and no clock. There is no Echo function and no
//! authentication.

mod packet;
mod session;

pub use packet::{Diagnostic, Discard, Packet, State};
pub use session::{Session, Timers};

/// For a single hop (RFC 5881 4).
pub const PORT: u16 = 3784;
