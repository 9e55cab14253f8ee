//! What validation reports.

use crate::model::Key;

/// A reason why an item of intent is refused. [`Router::warnings`](crate::Router::warnings) uses
/// the same form for items that are accepted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ValidationError {
    /// The item at fault. It may be one that the change broke without touching it.
    pub key: Key,
    /// The path from the item to the field at fault. It is empty if the fault is in the item as a
    /// whole.
    pub field: Vec<FieldStep>,
    /// What is wrong, in words for an operator.
    pub cause: String,
    /// What the operator can do about it, in terms of the configuration file.
    pub cure: String,
}

/// One step of the path from an item to one of its fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldStep {
    /// The step enters the field that has this key in the configuration file.
    Field(&'static str),
    /// The step enters this element of a list, counting from 0.
    Index(usize),
}
