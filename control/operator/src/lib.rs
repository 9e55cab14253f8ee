//! Operator-facing code that the router and the controller share: reading TOML files, diagnostics
//! that point into them, log rate limits, an HTTP server, metrics, Ctrl-C, and notifications to
//! systemd.

#![warn(missing_docs)]

mod deserialize;
mod diagnostic;
pub mod http;
mod interrupt;
pub mod metrics;
mod source;
pub mod supervisor;
mod throttle;
pub mod value;

pub use diagnostic::{ConfigError, Diagnostic, Severity, printable};
pub use interrupt::Interrupt;
pub use source::Source;
pub use throttle::Throttle;

// This name was released in 0.1.0.
#[doc(hidden)]
pub use diagnostic::ConfigError as Refusal;
