//! The fast path. It forwards by [`table::Tables`] that someone else has resolved, and knows nothing
//! of configuration or PCEP.
//!
//! [`forward`] is the one forwarding function. [`live`] runs it on AF_XDP workers, and [`memory`]
//! runs it on frames that the caller supplies.

mod compat;
pub mod counters;
pub mod forward;
pub mod live;
pub mod memory;
pub mod outcome;
pub mod table;
pub mod wire;

// This name was released in 0.1.0.
#[doc(hidden)]
pub use outcome as fate;
