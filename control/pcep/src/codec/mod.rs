//! Messages, objects, TLVs and subobjects.
//!
//! Only broken framing fails to decode. A part that is not known, or whose body does not fit its
//! type, is kept as `Unknown` or `Malformed` with its bytes, so that the receiver can reject just
//! the request that contains it. Reserved fields are ignored, and are written as zero.
//!
//! A type parameter `A` is `Ipv4Addr` or `Ipv6Addr`. "The SR P2MP draft" is
//! `draft-hsd-pce-sr-p2mp-policy-03`, and "the multipath draft" is `draft-ietf-pce-multipath` of
//! March 2026.

#[macro_use]
mod field;

mod capability;
mod cluster;
mod code_points;
mod error_code;
mod message;
mod object;
mod route;
mod tlv;

pub use self::capability::*;
pub use self::cluster::Cluster;
pub use self::code_points::CodePoints;
pub use self::error_code::ErrorCode;
pub use self::field::{Bytes, Text, U20};
pub use self::message::*;
pub use self::object::*;
pub use self::route::*;
pub use self::tlv::*;

// This name was released in 0.1.0.
#[doc(hidden)]
pub use self::message::MAX_MESSAGE_LEN as LONGEST_MESSAGE;
