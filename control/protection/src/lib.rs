//! Detecting failures, by carrier and by BFD, on a thread that does nothing else.
//!
//! That thread switches the fast path to the backup paths itself, and only then tells the control thread.
//! So neither a repair nor a BFD packet waits for a compilation.

mod channel;
mod detector;
mod hold_down;
mod peer;
mod settings;
mod sockets;
mod thread;

pub use self::detector::FailureDetector;
pub use self::settings::{BfdSettings, ProtectionSettings};
