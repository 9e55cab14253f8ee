//! These are the modules that release 0.1.0 had here, and that are now in other crates.

pub use treesid_capture::{headers, pcapng, pcep};
pub use treesid_management::views;

#[doc(hidden)]
pub mod management {
    pub use treesid_capture::{Direction, RecordedFrame};
    pub use treesid_management::{
        Applied, CaptureFilter, CaptureStream, Client, DEFAULT_SOCKET, LeafChange, Leaves, Record,
    };
}

#[doc(hidden)]
pub mod oam {
    pub use treesid_management::{Hop, LeafReport, PingReport, Trace, ping, traceroute};
    pub use treesid_oam::{Probe, ProbeResult, Probed, Reply, message, reply_to, unwrap_request};
}
