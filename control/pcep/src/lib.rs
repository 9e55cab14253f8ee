//! PCEP (RFC 5440) with the extensions that SR P2MP needs, for a PCC or a PCE.
//!
//! [`codec`] turns bytes into messages and back, [`session`] runs one connection's protocol, and
//! [`p2mp`] says what a report or a request means for a tree.

pub mod codec;
pub mod p2mp;
pub mod session;
