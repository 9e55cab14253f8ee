//! The fast path. It forwards by [`table::Tables`] that someone else has resolved, and knows nothing
//! of configuration or PCEP.
//!
//! [`forward`] is the one forwarding function. [`live`] runs it on AF_XDP workers, and [`memory`]
//! runs it on frames that the caller supplies.

pub mod counters;
pub mod fate;
pub mod forward;
pub mod live;
pub mod memory;
pub mod table;
pub mod wire;
