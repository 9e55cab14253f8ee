//! Reading TOML values, with errors that point at them. Spaces around a string and quotes around a
//! number are ignored.

use std::ops::Range;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// A part of a file is wrong. [`Source::diagnose`](crate::Source::diagnose) adds the line and
/// column.
#[derive(Debug)]
pub struct ValueError {
    /// The error is in these bytes of the source text.
    pub span: Range<usize>,
    /// This says what is wrong.
    pub cause: String,
    /// This says what the user should do about it.
    pub cure: String,
}

impl ValueError {
    /// Builds an error for the bytes `span` of the source text.
    pub fn new(span: Range<usize>, cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { span, cause: cause.into(), cure: cure.into() }
    }

    /// Converts an error from parsing `text`, and suggests a correction for common mistakes.
    pub fn of_syntax(error: &toml::de::Error, text: &str) -> Self {
        let span = error.span().unwrap_or_default();
        let marked = text.get(span.clone()).unwrap_or_default();
        let next = text.get(span.end..).and_then(|rest| rest.chars().next());
        let cure = if error.message().contains("duplicate") {
            "give each key once; a table that repeats is written with double brackets, as [[segment]]"
        } else if next == Some('\u{a0}') || marked.contains('\u{a0}') {
            "that is a no-break space, as a web page or a word processor leaves; type a plain one"
        } else if marked.contains([':', '.']) || error.message().contains("quoted") {
            "put names and addresses in double quotes"
        } else {
            "correct the TOML syntax"
        };
        Self::new(span, format!("invalid TOML: {}", error.message()), cure)
    }
}

/// A parsed TOML value keeps its position in the source text.
pub type Value<'a> = Spanned<DeValue<'a>>;

/// Builds an error which says that `value` is not `wanted`, a phrase such as "an address".
pub fn mismatch(value: &Value, wanted: &str, cure: impl Into<String>) -> ValueError {
    ValueError::new(value.span(), format!("{} is not {wanted}", describe(value)), cure)
}

/// Returns a string without its surrounding whitespace, or `None` for any other type.
pub fn text<'a>(value: &'a Value) -> Option<&'a str> {
    value.get_ref().as_str().map(str::trim)
}

/// Returns an integer, which may also be written as a quoted decimal number.
pub fn integer(value: &Value) -> Option<i128> {
    match value.get_ref() {
        DeValue::Integer(number) => i128::from_str_radix(number.as_str(), number.radix()).ok(),
        _ => text(value)?.parse().ok(),
    }
}

/// Reads `true` or `false`, which may also be quoted.
pub fn boolean(value: &Value) -> Result<bool, ValueError> {
    let quoted = || keyword(value, &[("true", true), ("false", false)]).ok();
    value
        .get_ref()
        .as_bool()
        .or_else(quoted)
        .ok_or_else(|| mismatch(value, "true or false", "write true or false"))
}

/// Returns the choice that the string names, ignoring ASCII case. The error lists the choices.
pub fn keyword<T: Copy>(value: &Value, choices: &[(&str, T)]) -> Result<T, ValueError> {
    let chosen = choices
        .iter()
        .find(|(name, _)| text(value).is_some_and(|text| text.eq_ignore_ascii_case(name)));
    chosen.map(|(_, choice)| *choice).ok_or_else(|| {
        let names: Vec<_> = choices.iter().map(|(name, _)| format!("{name:?}")).collect();
        mismatch(value, "a known choice", format!("use {}", names.join(" or ")))
    })
}

/// Returns the entries of a table. It fails for another type, or for a key that is not in `known`.
pub fn table<'a>(value: &'a Value<'a>, known: &[&str]) -> Result<&'a DeTable<'a>, ValueError> {
    let DeValue::Table(entries) = value.get_ref() else {
        let cause = format!("expected a table, found {}", describe(value));
        return Err(ValueError::new(
            value.span(),
            cause,
            format!("write a table with the keys {}", known.join(", ")),
        ));
    };
    check_keys(entries, known).map(|()| entries)
}

/// Fails at the first key that is not in `known`, and suggests a similar one if there is any.
pub fn check_keys(entries: &DeTable, known: &[&str]) -> Result<(), ValueError> {
    let Some(key) = entries.keys().find(|key| !known.contains(&key.get_ref().as_ref())) else {
        return Ok(());
    };
    let typed = key.get_ref().to_lowercase();
    let similarity = |name: &&&str| (strsim::jaro_winkler(name, &typed) * 100.0) as u32;
    let cure = match known.iter().filter(|name| similarity(name) >= 85).max_by_key(similarity) {
        Some(name) => format!("did you mean `{name}`?"),
        None => format!("the keys here are {}", known.join(", ")),
    };
    Err(ValueError::new(key.span(), format!("unknown key `{}`", key.get_ref()), cure))
}

/// Returns the elements of an array. A single value without brackets is an error.
pub fn list<'a>(value: &'a Value<'a>) -> Result<&'a [Value<'a>], ValueError> {
    let cure = match value.get_ref() {
        DeValue::Array(values) => return Ok(values),
        DeValue::Table(_) => {
            "write the header with double brackets, or put the inline table in [ ]"
        }
        _ => "put it in [ ], even if there is only one",
    };
    Err(ValueError::new(value.span(), format!("expected a list, found {}", describe(value)), cure))
}

/// Formats a scalar for a message, or names the type of any other value.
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

// These names were released in 0.1.0.
#[doc(hidden)]
pub use self::{ValueError as Fault, check_keys as allow, mismatch as not};
