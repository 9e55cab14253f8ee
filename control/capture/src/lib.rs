//! Packet captures, and what is in them.
//!
//! [`CaptureReader`] reads pcap and pcapng files, and [`pcapng`] writes the frames that a router has
//! recorded. [`headers`] decodes a frame's headers, and [`pcep`] the PCEP messages in a file.

mod frame;
pub mod headers;
pub mod pcapng;
pub mod pcep;
mod reader;

pub use self::frame::{Direction, RecordedFrame};
pub use self::reader::{Accept, CaptureReader, Captured, has_framing};
