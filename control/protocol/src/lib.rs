//! The interface between the router's control thread and each of its protocols.
//!
//! A protocol is a crate with a type that implements [`Protocol`], and one that implements [`Settings`]
//! for its part of the configuration file. The node lists a [`Registration`] for it, and from then on
//! reads its settings, starts it, configures it, polls it and keeps its deadlines.

mod list;
mod protocol;
mod readiness;
mod settings;
pub mod state;
pub mod table;
pub mod values;

pub use self::list::{Protocols, Registration};
pub use self::protocol::{NodeContext, Protocol};
pub use self::readiness::Readiness;
pub use self::settings::{SettingError, Settings, SettingsMap};
