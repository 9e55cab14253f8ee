//! Reading, writing and decoding packet captures.
//!
//! [`CaptureReader`] reads pcap and pcapng files, and [`pcapng`] writes the frames that a router has
//! recorded. [`headers`] decodes the headers of a frame, and [`pcep`] decodes the PCEP messages in a
//! file.

#![warn(missing_docs)]

mod frame;
pub mod headers;
pub mod pcapng;
pub mod pcep;
mod reader;

pub use self::frame::{Direction, RecordedFrame};
pub use self::reader::{Accept, CaptureReader, Captured, has_framing};
