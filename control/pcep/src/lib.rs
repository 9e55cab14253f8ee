//! PCEP (RFC 5440) with the extensions that SR P2MP needs, for a PCC or a PCE.
//!
//! [`codec`] turns bytes into messages and back, and [`session`] runs one connection's protocol.

pub mod codec;
pub mod session;
