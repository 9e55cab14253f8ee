//! RFC 9960 and RFC 9256 as pure data, with no socket and no clock.
//!
//! A [`Router`] holds what is wanted ([`model`]) and what the kernel has reported ([`network`]), and
//! compiles the two into the engine's tables. It recompiles only what a change can affect.

mod catalog;
mod compat;
mod compile;
mod index;
mod meter;
pub mod model;
pub mod network;
pub mod ownership;
mod resolve;
mod router;
pub mod status;
mod validate;

pub use resolve::DownReason;
pub use router::Router;
pub use validate::{FieldStep, ValidationError};

// This module was released in 0.1.0. It never had items of its own.
#[doc(hidden)]
pub mod diagnosis {}

// These names were released in 0.1.0.
#[doc(hidden)]
pub use self::{DownReason as Down, FieldStep as Step, ValidationError as Problem};
