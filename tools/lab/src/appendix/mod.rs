//! The seven routers of RFC 9960 appendix A, which RFC 9524 appendix A uses too.

mod cluster;
mod config;
mod controlled;
mod hitless;
mod live;
mod memory;
mod topology;
mod vpn;

pub use cluster::{Cluster, ControllerFault};
pub use config::{Dataplane, Scenario, Shape};
pub use controlled::ControlledLab;
pub use live::LiveLab;
pub use memory::MemoryLab;
pub(crate) use topology::{APPENDIX, Topology};
pub use topology::{
    CHANNEL, EDGES, FIGURE, LEAVES, LINKS, ROOT, ROUTERS, SOURCE, SOURCE_V6, Span, link_name,
};

#[doc(hidden)]
pub use self::TracedFrame as Crossing;

/// A frame as it crossed one link.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TracedFrame {
    /// The link, and the direction on it.
    pub span: Span,
    /// The bytes, from the Ethernet header on.
    pub frame: Vec<u8>,
}
