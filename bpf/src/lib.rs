//! The XDP programs in `programs/`, loaded and given typed maps.

mod attach;
mod capture;
mod failures;
mod growing_map;
mod measure;
mod object;
mod replicator;
mod steering;

use std::io;

pub use attach::{Attachment, XdpMode};
pub use capture::{CaptureMaps, CaptureReader, Captured, LONGEST_CAPTURE, Sieve, monotonic_now};
pub use failures::{FailureMap, MONITORS};
pub use measure::{Measure, Take};
pub use replicator::{
    Drain, LONGEST_HEADER, MOST_GUARDS, OutputSpec, Replicator, STAMP_LEN, TreeCounts, TreeHandle,
    TreeSpec,
};
pub use steering::{Action, FlowKey, Key, MAX_QUEUES, PortCounts, PortEntry, Steering};

/// Loads the router's programs. Nothing is attached, and no kernel thread is started.
pub fn load() -> io::Result<(Steering, Replicator)> {
    let cpus = libbpf_rs::num_possible_cpus().map_err(object::io_error)? as u32;
    let elf = include_bytes!(concat!(env!("OUT_DIR"), "/steer.o"));
    let object = object::Loaded::from_elf(elf, &[("cores", cpus)])?;
    Ok((Steering::new(&object)?, Replicator::new(&object)?))
}
