//! What validation reports.

use crate::model::Key;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValidationError {
    pub key: Key,
    pub field: Vec<FieldStep>,
    pub cause: String,
    pub cure: String,
}

/// Part of the path from an item to one of its fields, which have the configuration's names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldStep {
    Field(&'static str),
    Index(usize),
}
