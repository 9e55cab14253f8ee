//! Labs of network namespaces and veth pairs, with real routers in them.
//!
//! The namespaces have no names, and the routers die with the thread that started them, so even
//! `kill -9` leaves no process and no interface behind. Nothing here touches the machine's own network.

pub mod appendix;
mod controller;
mod daemon;
pub mod demo;
mod namespace;
mod router;
pub mod simulated;
pub mod soak;
mod stream;
mod tap;
pub mod vm;
mod wait;

pub use controller::{ControllerProcess, Loopback, wait_clean};
pub use daemon::Daemon;
pub use namespace::{Namespace, Veth};
pub use router::RouterProcess;
#[doc(hidden)]
pub use stream::SequenceTracker as Ledger;
pub use stream::{Channel, Received, SequenceTracker, Stream, StreamReport};
pub use tap::Tap;
pub use wait::{
    WAIT_TIMEOUT, check_interrupt, pause, stop_on_signal, wait_for, wait_until, wait_up_to,
};
