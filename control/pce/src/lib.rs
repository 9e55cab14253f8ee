//! The controller of RFC 9960 section 5. It learns the topology by BGP-LS or from FRR, computes SR
//! P2MP trees, and programs them over PCEP.
//!
//! [`run`] starts a controller from a [`config::Config`]. A [`client::Client`] drives one over its
//! REST API, with requests from [`policy`] and [`topology`] and responses from [`views`].
//! [`preview`] computes a tree with no controller running.

#![warn(missing_docs)]

mod api;
pub mod client;
mod cluster;
// It is public only for the benchmarks and the tests.
#[doc(hidden)]
pub mod compute;
pub mod config;
mod controller;
mod error;
mod handle;
mod learn;
mod metric;
mod metrics;
pub mod policy;
mod server;
pub mod sid;
mod store;
mod thread;
pub mod topology;
pub mod views;

pub use controller::{preview, preview_pair};
pub use error::ApiError;
pub use server::run;
pub use store::Backup;

// This name was released in 0.1.0.
#[doc(hidden)]
pub use error::ApiError as Problem;
