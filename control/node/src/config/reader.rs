//! Reading TOML tables so that every fault has a place, a cause and a cure.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

#[derive(Debug)]
pub struct Fault {
    pub span: Range<usize>,
    pub cause: String,
    pub cure: String,
}

impl Fault {
    pub fn new(span: Range<usize>, cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { span, cause: cause.into(), cure: cure.into() }
    }

    pub fn of_syntax(error: &toml::de::Error, text: &str) -> Self {
        let span = error.span().unwrap_or_default();
        let marked = text.get(span.clone()).unwrap_or_default();
        let cure = if error.message().contains("duplicate") {
            "give each key once; a table that repeats is written with double brackets, as [[segment]]"
        } else if marked.contains([':', '.']) || error.message().contains("quoted") {
            "put names and addresses in double quotes"
        } else {
            "correct the TOML syntax"
        };
        Self::new(span, format!("invalid TOML: {}", error.message()), cure)
    }
}

pub type Value<'a> = Spanned<DeValue<'a>>;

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
        let DeValue::Table(entries) = value.get_ref() else {
            let cause = format!("expected a table, found {}", describe(value));
            return Err(Fault::new(
                value.span(),
                cause,
                format!("write a table with the keys {}", known.join(", ")),
            ));
        };
        let table = Self { entries, span: value.span() };
        table.allow(known).map(|()| table)
    }

    pub fn allow(&self, known: &[&str]) -> Result<(), Fault> {
        let Some(key) = self.entries.keys().find(|key| !known.contains(&key.get_ref().as_ref()))
        else {
            return Ok(());
        };
        let typed = key.get_ref().to_lowercase();
        let likeness = |name: &&&str| (strsim::jaro_winkler(name, &typed) * 100.0) as u32;
        let cure = match known.iter().filter(|name| likeness(name) >= 85).max_by_key(likeness) {
            Some(name) => format!("did you mean `{name}`?"),
            None => format!("the keys here are {}", known.join(", ")),
        };
        Err(Fault::new(key.span(), format!("unknown key `{}`", key.get_ref()), cure))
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

pub fn list<'a>(value: &'a Value<'a>) -> Result<&'a [Value<'a>], Fault> {
    let cure = match value.get_ref() {
        DeValue::Array(values) => return Ok(values),
        DeValue::Table(_) => {
            "write the header with double brackets, or put the inline table in [ ]"
        }
        _ => "put it in [ ], even if there is only one",
    };
    Err(Fault::new(value.span(), format!("expected a list, found {}", describe(value)), cure))
}

/// The value, or its kind, for a message.
pub fn describe(value: &Value) -> String {
    match value.get_ref() {
        DeValue::String(text) => format!("{:?}", text.chars().take(80).collect::<String>()),
        DeValue::Integer(number) => number.to_string(),
        DeValue::Float(number) => number.to_string(),
        DeValue::Boolean(flag) => flag.to_string(),
        DeValue::Datetime(_) => "a date".into(),
        DeValue::Array(_) => "a list".into(),
        DeValue::Table(_) => "a table".into(),
    }
}
