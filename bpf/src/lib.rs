//! The XDP programs in `programs/`, loaded and given typed maps.

mod attach;
mod capture;
mod failures;
mod growing_map;
mod layout;
mod load;
mod map;
mod measure;
mod object;
mod replicator;
mod steering;
mod verifier;

pub use attach::{Attachment, XdpMode};
pub use capture::{CaptureMaps, CaptureReader, Captured, LONGEST_CAPTURE, Sieve, monotonic_now};
pub use failures::{FailureMap, MONITORS};
pub use load::{CLANG_FLAGS, LIBBPF_HEADERS, OBJECT, load, load_object};
pub use measure::{Measure, Take};
pub use replicator::{
    Drain, LONGEST_HEADER, MOST_GUARDS, OutputSpec, Replicator, STAMP_LEN, TreeCounts, TreeHandle,
    TreeSpec,
};
pub use steering::{
    Action, DeviceId, FlowKey, Key, MAX_QUEUES, PortCounts, PortEntry, StandbyMap, Steering,
};
pub use verifier::VerifierError;
