//! What the router and the controller share in facing an operator: TOML files as people save them,
//! messages that point into them, logs that a peer cannot flood, HTTP, and the service manager.

mod deserialize;
mod diagnostic;
pub mod http;
mod source;
pub mod supervisor;
mod throttle;
pub mod value;

pub use diagnostic::{ConfigError, Diagnostic, Severity, printable};
pub use source::Source;
pub use throttle::Throttle;

// This name was released in 0.1.0.
#[doc(hidden)]
pub use diagnostic::ConfigError as Refusal;
