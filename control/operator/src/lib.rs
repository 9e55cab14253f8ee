//! What the router and the controller share in facing an operator: TOML files as people save them,
//! messages that point into them, and logs that a peer cannot flood.

mod deserialize;
mod diagnostic;
mod source;
mod throttle;
pub mod value;

pub use diagnostic::{Diagnostic, Refusal, Severity, printable};
pub use source::Source;
pub use throttle::Throttle;
