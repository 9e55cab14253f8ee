//! Reading TOML tables so that every error has a place, a cause and a cure.

use std::ops::Range;

use toml::de::DeTable;
pub use treesid_operator::value::{Value, ValueError};
use treesid_operator::value::{check_keys, list, table};

/// A type that can be read from one TOML value.
pub trait FromValue: Sized {
    /// Reads the value, or says where it is wrong and how to correct it.
    fn from_value(value: &Value) -> Result<Self, ValueError>;
}

/// A TOML table whose keys are read one at a time.
pub struct Table<'a> {
    entries: &'a DeTable<'a>,
    /// The byte range of the table in the file.
    pub span: Range<usize>,
}

impl<'a> Table<'a> {
    /// Wraps the top level of a file.
    pub fn root(entries: &'a DeTable<'a>) -> Self {
        Self { entries, span: 0..0 }
    }

    /// Opens `value` as a table, and fails if it has a key that is not `known`.
    pub fn open(value: &'a Value<'a>, known: &[&str]) -> Result<Self, ValueError> {
        table(value, known).map(|entries| Self { entries, span: value.span() })
    }

    /// Fails if the table has a key that is not `known`.
    pub fn check_keys(&self, known: &[&str]) -> Result<(), ValueError> {
        check_keys(self.entries, known)
    }

    /// Returns the value of `key` without reading it.
    pub fn value(&self, key: &str) -> Option<&'a Value<'a>> {
        self.entries.get(key)
    }

    /// Reads `key`, which may be left out.
    pub fn optional<T: FromValue>(&self, key: &str) -> Result<Option<T>, ValueError> {
        self.value(key).map(T::from_value).transpose()
    }

    /// Reads `key` with a function, for a type that cannot implement [`FromValue`] in the caller's crate.
    pub fn optional_with<T>(
        &self,
        key: &str,
        read: impl FnOnce(&Value) -> Result<T, ValueError>,
    ) -> Result<Option<T>, ValueError> {
        self.value(key).map(read).transpose()
    }

    /// Reads each entry of the list at `key` with a function. A list that is left out is empty.
    pub fn list_with<T>(
        &self,
        key: &str,
        read: impl Fn(&Value) -> Result<T, ValueError>,
    ) -> Result<Vec<T>, ValueError> {
        // Collecting results would round the capacity up, and the intent keeps these lists.
        let values = self.section(key)?;
        let mut list = Vec::with_capacity(values.len());
        for value in values {
            list.push(read(value)?);
        }
        Ok(list)
    }

    /// Reads `key`, or returns `default` if it is left out.
    pub fn or<T: FromValue>(&self, key: &str, default: T) -> Result<T, ValueError> {
        self.optional(key).map(|value| value.unwrap_or(default))
    }

    /// Reads `key`, and fails if it is left out.
    pub fn required<T: FromValue>(&self, key: &str) -> Result<T, ValueError> {
        let missing = || {
            ValueError::new(
                self.span.clone(),
                format!("`{key}` is missing"),
                format!("add `{key} = ...` to this table"),
            )
        };
        self.optional(key)?.ok_or_else(missing)
    }

    /// Returns the entries of a list or of a repeated table such as `[[pce]]`. One that is left out is
    /// empty.
    pub fn section(&self, key: &str) -> Result<&'a [Value<'a>], ValueError> {
        self.value(key).map_or(Ok(&[]), list)
    }

    /// Makes an error that points at `key`, or at the table if the key is left out.
    pub fn error_at(
        &self,
        key: &str,
        cause: impl Into<String>,
        cure: impl Into<String>,
    ) -> ValueError {
        ValueError::new(self.value(key).map_or(self.span.clone(), Value::span), cause, cure)
    }
}
