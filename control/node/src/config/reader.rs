//! Reading TOML tables so that every fault has a place, a cause and a cure.

use std::ops::Range;

use toml::de::DeTable;
pub use treesid_operator::value::{Fault, Value};
use treesid_operator::value::{allow, list, table};

pub trait FromValue: Sized {
    fn from_value(value: &Value) -> Result<Self, Fault>;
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
    pub fn open(value: &'a Value<'a>, known: &[&str]) -> Result<Self, Fault> {
        table(value, known).map(|entries| Self { entries, span: value.span() })
    }

    pub fn allow(&self, known: &[&str]) -> Result<(), Fault> {
        allow(self.entries, known)
    }

    pub fn value(&self, key: &str) -> Option<&'a Value<'a>> {
        self.entries.get(key)
    }

    pub fn optional<T: FromValue>(&self, key: &str) -> Result<Option<T>, Fault> {
        self.value(key).map(T::from_value).transpose()
    }

    pub fn or<T: FromValue>(&self, key: &str, default: T) -> Result<T, Fault> {
        self.optional(key).map(|value| value.unwrap_or(default))
    }

    pub fn required<T: FromValue>(&self, key: &str) -> Result<T, Fault> {
        let missing = || {
            Fault::new(
                self.span.clone(),
                format!("`{key}` is missing"),
                format!("add `{key} = ...` to this table"),
            )
        };
        self.optional(key)?.ok_or_else(missing)
    }

    /// The entries of a section that repeats.
    pub fn section(&self, key: &str) -> Result<&'a [Value<'a>], Fault> {
        self.value(key).map_or(Ok(&[]), list)
    }

    /// A fault at `key`, or at the table if it is left out.
    pub fn fault(&self, key: &str, cause: impl Into<String>, cure: impl Into<String>) -> Fault {
        Fault::new(self.value(key).map_or(self.span.clone(), Value::span), cause, cure)
    }
}
