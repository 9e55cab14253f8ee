//! The monitors that have failed, as `programs/repair.h` reads them.

use std::io;

use crate::object::Map;

pub const MONITORS: usize = 1024;

/// Any thread may have it.
#[derive(Debug)]
pub struct FailureMap(pub(crate) Map);

impl FailureMap {
    pub fn write(&self, bits: &[u64; MONITORS / 64]) -> io::Result<()> {
        let any = u64::from(bits.iter().any(|&word| word != 0));
        self.0.put_at(
            0,
            &[any].iter().chain(bits).flat_map(|word| word.to_ne_bytes()).collect::<Vec<_>>(),
        )
    }
}
