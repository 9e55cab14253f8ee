//! The monitors that have failed, as `programs/repair.h` reads them.

use std::io;

use crate::layout::{self, repair_limit};
use crate::map::Map;

pub const MONITORS: usize = repair_limit::MONITORS.0 as usize;

/// Any thread may have it.
#[derive(Debug)]
pub struct FailureMap(pub(crate) Map<u32, layout::failures>);

impl FailureMap {
    pub fn write(&self, bits: &[u64; MONITORS / 64]) -> io::Result<()> {
        let any = u64::from(bits.iter().any(|&word| word != 0));
        self.0.put(0, &layout::failures { any, bits: *bits })
    }
}
