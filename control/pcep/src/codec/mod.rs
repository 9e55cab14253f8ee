//! Messages, objects, TLVs and subobjects.
//!
//! Only broken framing fails to decode. A part that is not known, or whose body does not fit its
//! type, is kept as `Unknown` or `Malformed` with its bytes, so that the receiver can answer the one
//! request that it is in. Reserved fields are ignored, and are written as zero.

#[macro_use]
mod field;

mod capability;
mod code_points;
mod error_code;
mod message;
mod object;
mod route;
mod tlv;

pub use self::capability::*;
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
