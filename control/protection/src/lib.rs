//! Detecting failures, by carrier and by BFD, on a thread that does nothing else.
//!
//! That thread switches the fast path to the backup paths itself, and only then notifies the
//! control thread. So neither a repair nor a BFD packet waits for a compilation. The control thread
//! drives [`FailureDetector`] as a [`treesid_protocol::Protocol`], with [`ProtectionSettings`] from
//! the configuration file.

#![warn(missing_docs)]

mod channel;
mod detector;
mod hold_down;
mod peer;
mod port_users;
mod receiver;
mod sessions;
mod settings;
mod sockets;
mod thread;
mod yielding;

pub use self::detector::FailureDetector;
pub use self::settings::{BfdSettings, ProtectionSettings};
