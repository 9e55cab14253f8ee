//! What a protocol keeps in the router's state file.

use std::collections::BTreeMap;

use serde_json::value::RawValue;

/// The contents of a state file: JSON records by name.
pub type Records = BTreeMap<String, Box<RawValue>>;

/// Changes to [`Records`] that take effect together. `None` removes a record.
///
/// A record must be JSON on one line. It is plain text, since making a [`RawValue`] parses it again.
pub type Edits = BTreeMap<String, Option<Box<str>>>;
