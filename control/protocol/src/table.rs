//! Reading TOML tables so that every fault has a place, a cause and a cure.

use std::ops::Range;

use toml::de::DeTable;
pub use treesid_operator::value::{Value, ValueError};
use treesid_operator::value::{check_keys, list, table};

pub trait FromValue: Sized {
    fn from_value(value: &Value) -> Result<Self, ValueError>;
}

pub struct Table<'a> {
    entries: &'a DeTable<'a>,
    pub span: Range<usize>,
}

impl<'a> Table<'a> {
    pub fn root(entries: &'a DeTable<'a>) -> Self {
        Self { entries, span: 0..0 }
    }

    /// A table that has no keys but `known`.
    pub fn open(value: &'a Value<'a>, known: &[&str]) -> Result<Self, ValueError> {
        table(value, known).map(|entries| Self { entries, span: value.span() })
    }

    pub fn allow(&self, known: &[&str]) -> Result<(), ValueError> {
        check_keys(self.entries, known)
    }

    pub fn value(&self, key: &str) -> Option<&'a Value<'a>> {
        self.entries.get(key)
    }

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
        self.section(key)?.iter().map(read).collect()
    }

    pub fn or<T: FromValue>(&self, key: &str, default: T) -> Result<T, ValueError> {
        self.optional(key).map(|value| value.unwrap_or(default))
    }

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

    /// The entries of a section that repeats.
    pub fn section(&self, key: &str) -> Result<&'a [Value<'a>], ValueError> {
        self.value(key).map_or(Ok(&[]), list)
    }

    /// A fault at `key`, or at the table if it is left out.
    pub fn fault(
        &self,
        key: &str,
        cause: impl Into<String>,
        cure: impl Into<String>,
    ) -> ValueError {
        ValueError::new(self.value(key).map_or(self.span.clone(), Value::span), cause, cure)
    }
}
