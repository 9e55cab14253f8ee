//! The fast path of treesid. It forwards by [`table::Tables`] that the control plane has resolved, and
//! knows nothing of configuration or PCEP.
//!
//! Edit a [`table::Draft`], and take a [`table::Version`] of it. [`live::Dataplane`] forwards by that
//! version on real interfaces, and [`memory::MemoryWorker`] on frames that the caller supplies. Both
//! run the one forwarding function in [`forward`]. A packet that is not forwarded is counted under a
//! reason from [`outcome`].

#![warn(missing_docs)]

mod compat;
pub mod counters;
mod drop_samples;
pub mod forward;
pub mod live;
pub mod memory;
pub mod outcome;
pub mod table;
pub mod wire;

// This name was released in 0.1.0.
#[doc(hidden)]
pub use outcome as fate;
