//! The controller of RFC 9960 section 5. It knows routers only through PCEP.

mod api;
pub mod client;
pub mod compute;
pub mod config;
mod controller;
mod handle;
mod metric;
pub mod policy;
mod problem;
mod server;
pub mod sid;
mod store;
pub mod topology;
pub mod views;

pub use controller::preview;
pub use problem::Problem;
pub use server::run;
