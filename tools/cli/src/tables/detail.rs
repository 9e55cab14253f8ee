//! Any view in full, as indented fields. They are those of its JSON, without the empty ones.

use serde::Serialize;
use serde_json::Value;
use treesid_operator::printable;

use super::joined;

pub fn detail<T: Serialize>(view: &T) -> String {
    lines(&serde_json::to_value(view).unwrap_or_default()).join("\n")
}

/// None if it takes more than a line.
fn brief(value: &Value) -> Option<String> {
    match value {
        Value::Null => Some(String::new()),
        Value::String(text) => Some(printable(text)),
        Value::Array(items) => {
            items.iter().map(brief).collect::<Option<Vec<_>>>().map(|items| joined(items, ", "))
        }
        Value::Object(_) => None,
        other => Some(other.to_string()),
    }
}

fn lines(value: &Value) -> Vec<String> {
    let indented = |value, first: &'static str| {
        lines(value)
            .into_iter()
            .enumerate()
            .map(move |(index, line)| format!("{}{line}", if index == 0 { first } else { "  " }))
    };
    match value {
        Value::Array(items) => items.iter().flat_map(|item| indented(item, "- ")).collect(),
        Value::Object(fields) => {
            let field = |(name, value): (&String, _)| match brief(value) {
                Some(text) if text.is_empty() => Vec::new(),
                Some(text) => vec![format!("{}: {text}", printable(name))],
                None => std::iter::once(format!("{}:", printable(name)))
                    .chain(indented(value, "  "))
                    .collect(),
            };
            fields.iter().flat_map(field).collect()
        }
        other => Vec::from_iter(brief(other)),
    }
}
