//! A frame as a running router records it.

use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    In,
    Out,
}

#[derive(Debug)]
pub struct RecordedFrame {
    /// Since 1970.
    pub time: Duration,
    pub port: u8,
    pub direction: Direction,
    /// From before it was cut.
    pub len: u32,
    pub bytes: Vec<u8>,
}
