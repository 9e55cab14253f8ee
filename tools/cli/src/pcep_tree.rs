//! Decoded PCEP as an indented tree. It is drawn from the JSON, so the two cannot disagree.

use serde_json::{Map, Value, json};
use treesid_capture::pcep::{Content, Decoded, Entry};

pub fn draw(decoded: &Decoded) -> String {
    let mut lines = Vec::new();
    for Entry { origin, content } in &decoded.messages {
        let origin = origin.map_or(String::new(), |origin| {
            format!("  {} > {} at {:.6}", origin.from, origin.to, origin.time)
        });
        match content {
            Content::Message(message) => {
                lines.push(format!("{}{origin}", message.kind));
                message.objects.iter().for_each(|object| draw_part(&json!(object), 1, &mut lines));
            }
            Content::Unreadable { error, bytes } => {
                lines.push(format!("unreadable: {error}{origin}"));
                lines.extend((!bytes.0.is_empty()).then(|| format!("  bytes={bytes}")));
            }
        }
    }
    lines.join("\n")
}

/// An object, TLV, subobject or NAI.
fn as_part(value: &Value) -> Option<(&str, &Map<String, Value>)> {
    Some((value.get("name")?.as_str()?, value.as_object()?))
}

/// One line with its own fields, and the parts inside it below.
fn draw_part(part: &Value, depth: usize, lines: &mut Vec<String>) {
    let Some((name, fields)) = as_part(part) else { return };
    let (mut words, mut inner) = (vec![name.to_owned()], Vec::new());
    for (key, value) in fields.iter().filter(|(key, _)| *key != "name") {
        describe(if key == "value" { "" } else { key }, value, &mut words, &mut inner);
    }
    lines.push("  ".repeat(depth) + &words.join(" "));
    inner.into_iter().for_each(|part| draw_part(part, depth + 1, lines));
}

/// What is absent, false or an empty list is left out.
fn describe<'a>(key: &str, value: &'a Value, words: &mut Vec<String>, inner: &mut Vec<&'a Value>) {
    let mut say =
        |text: String| words.push(if key.is_empty() { text } else { format!("{key}={text}") });
    match value {
        Value::Null | Value::Bool(false) => {}
        Value::Bool(true) => words.push(key.into()),
        Value::Object(_) if as_part(value).is_some() => inner.push(value),
        Value::Object(fields) => {
            for (field, value) in fields {
                describe(format!("{key}.{field}").trim_start_matches('.'), value, words, inner);
            }
        }
        Value::Array(items) if items.iter().all(Value::is_object) => {
            items.iter().for_each(|item| describe(key, item, words, inner))
        }
        Value::Array(items) => say(items.iter().map(scalar).collect::<Vec<_>>().join(",")),
        _ => say(scalar(value)),
    }
}

/// A peer's text is escaped already.
fn scalar(value: &Value) -> String {
    match value.as_str() {
        Some(text) if text.is_empty() || text.contains(' ') => format!("\"{text}\""),
        Some(text) => text.into(),
        None => value.to_string(),
    }
}
