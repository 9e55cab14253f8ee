//! The XDP programs in `programs/`, loaded and given typed maps.

mod attach;
mod growing_set;
mod measure;
mod object;
mod steering;

pub use attach::{Attachment, XdpMode};
pub use measure::Measure;
pub use steering::{Fates, FlowKey, LabelClaim, MAX_QUEUES, PortEntry, Steering};
