//! A frame as a running router records it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// Whether a router received a frame or sent it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    /// The router received the frame.
    In,
    /// The router sent the frame.
    Out,
}

/// A frame that a running router has captured on one of its interfaces.
#[derive(Debug)]
pub struct RecordedFrame {
    /// The time of capture, measured from the Unix epoch.
    pub time: Duration,
    /// The router's own number for the interface. It is not the kernel's interface index.
    pub port: u8,
    /// Whether the frame arrived on that interface or left by it.
    pub direction: Direction,
    /// The frame's original length in bytes, which exceeds that of `bytes` if it was truncated.
    pub len: u32,
    /// The captured bytes, starting with the Ethernet header.
    pub bytes: Vec<u8>,
}
