//! A protocol's part of the configuration file.

use std::any::Any;
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use treesid_policy::FieldStep;
use treesid_policy::model::Intent;

use crate::table::{Table, ValueError};

/// The settings of one protocol. The bounds are those that the whole configuration has.
pub trait Settings: Any + Debug + Send + Sync + UnwindSafe + RefUnwindSafe {
    /// Returns the top-level keys of the file that belong to this protocol.
    fn keys() -> &'static [&'static str]
    where
        Self: Sized;

    /// Reads those keys from the top level of a file. So far `intent` has only the node and its interfaces.
    fn read(file: &Table, intent: &Intent) -> Result<Self, ValueError>
    where
        Self: Sized;

    /// Checks what the settings need of this host, such as key files. `treesid check` does not call it,
    /// since a file may be meant for another host.
    fn check_host(&self) -> Result<(), SettingError> {
        Ok(())
    }
}

/// A setting that is well formed, but cannot be used on this host.
#[derive(Debug)]
pub struct SettingError {
    /// The keys and indices that lead from the top of the file to the setting.
    pub path: Vec<FieldStep>,
    /// What is wrong.
    pub cause: String,
    /// What the operator can do about it.
    pub cure: String,
}

/// The settings of every protocol, found by their type.
#[derive(Debug, Default)]
pub struct SettingsMap(pub(crate) Vec<Box<dyn Settings>>);

impl SettingsMap {
    /// Returns the settings of type `S`, if they have been read.
    pub fn get<S: Settings>(&self) -> Option<&S> {
        self.0.iter().find_map(|settings| (settings.as_ref() as &dyn Any).downcast_ref())
    }

    /// Runs each protocol's [`Settings::check_host`], and returns the first error.
    pub fn check_host(&self) -> Result<(), SettingError> {
        self.0.iter().try_for_each(|settings| settings.check_host())
    }
}
