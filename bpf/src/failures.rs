//! The monitors that have failed, as `programs/repair.h` reads them.

use std::io;

use crate::layout::{self, repair_limit};
use crate::map::Map;

/// The number of links and neighbors whose failure XDP can be told of.
pub const MONITORS: usize = repair_limit::MONITORS.0 as usize;

/// The map that tells XDP which monitors have failed. It can be sent to any thread.
#[derive(Debug)]
pub struct FailureMap(pub(crate) Map<u32, layout::failures>);

impl FailureMap {
    /// Replaces the set of failed monitors, in which monitor N is bit `N % 64` of word `N / 64`.
    /// Protected trees switch to their backups at once.
    pub fn write(&self, bits: &[u64; MONITORS / 64]) -> io::Result<()> {
        let any = u64::from(bits.iter().any(|&word| word != 0));
        self.0.put(0, &layout::failures { any, bits: *bits })
    }
}
