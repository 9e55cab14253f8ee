//! The controller of RFC 9960 section 5. It knows routers only through PCEP.

mod api;
pub mod client;
pub mod compute;
pub mod config;
mod controller;
mod error;
mod handle;
mod metric;
pub mod policy;
mod server;
pub mod sid;
mod store;
pub mod topology;
pub mod views;

pub use controller::preview;
pub use error::ApiError;
pub use server::run;

// This name was released in 0.1.0.
#[doc(hidden)]
pub use error::ApiError as Problem;
