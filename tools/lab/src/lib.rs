//! Labs of network namespaces and veth pairs, with real routers in them.
//!
//! The namespaces have no names, and the routers die with the thread that started them, so even
//! `kill -9` leaves no process and no interface behind. Nothing here touches the machine's own network.
//!
//! A test joins [`Namespace`]s with [`Veth`] pairs, and starts a [`RouterProcess`] in one of them. It
//! sends and reads frames with a [`Tap`], or counts a [`Stream`], and it waits with [`wait_until`].
//!
//! ```no_run
//! use std::path::Path;
//!
//! use treesid_lab::{Namespace, RouterProcess, wait_until};
//!
//! let (node, peer) = (Namespace::new()?, Namespace::new()?);
//! node.veth("a", "").join(peer.veth("eth0", ""))?;
//! let config = "[node]\naddress = \"192.0.2.2\"\n[[interface]]\nname = \"a\"\n";
//! let router = RouterProcess::start(Path::new("target/debug/treesid"), &node, config)?;
//!
//! peer.ip("link set dev eth0 down")?;
//! wait_until("the port to go down", || {
//!     Ok(router.client().interfaces()?.interfaces[0].state != "up")
//! })?;
//! # anyhow::Ok(())
//! ```

#![warn(missing_docs)]

pub mod appendix;
mod controller;
mod daemon;
#[doc(hidden)]
pub mod demo;
pub mod dual_plane;
mod etcd;
mod keeper;
pub mod link_state;
mod namespace;
mod router;
pub mod simulated;
#[doc(hidden)]
pub mod soak;
mod stream;
mod tap;
pub mod vm;
mod wait;

pub use controller::{ControllerProcess, Loopback, wait_clean};
pub use daemon::Daemon;
pub use etcd::Etcd;
pub use keeper::KeeperProcess;
pub use namespace::{Namespace, Veth};
pub use router::RouterProcess;
#[doc(hidden)]
pub use stream::SequenceTracker as Ledger;
pub use stream::{Channel, Member, MemberReport, Received, SequenceTracker, Stream, StreamReport};
pub use tap::Tap;
pub use wait::{
    WAIT_TIMEOUT, check_interrupt, pause, stop_on_signal, wait_for, wait_until, wait_up_to,
};
