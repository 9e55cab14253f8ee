//! A fault in a file: where it is, why, and what to do.

use std::fmt;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Error,
    Warning,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostic {
    pub severity: Severity,
    pub file: String,
    /// From 1, or 0 for a fault of the whole file.
    pub line: usize,
    /// From 1, in characters.
    pub column: usize,
    /// In characters.
    pub width: usize,
    /// The text of the line.
    pub text: String,
    pub cause: String,
    pub cure: String,
}

impl Diagnostic {
    pub fn of_file(file: &str, cause: impl Into<String>, cure: impl Into<String>) -> Self {
        let (file, cause, cure) = (file.into(), cause.into(), cure.into());
        Self {
            severity: Severity::Error,
            file,
            line: 0,
            column: 0,
            width: 0,
            text: String::new(),
            cause,
            cure,
        }
    }

    /// Several lines in the manner of a compiler, with the source line quoted.
    pub fn render(&self) -> String {
        if self.line == 0 {
            let (file, cause, cure) =
                (printable(&self.file), printable(&self.cause), printable(&self.cure));
            return format!("error: {file}: {cause}\n  = help: {cure}");
        }
        let text: String = self
            .text
            .chars()
            .map(|c| if is_unsafe(c) && c != '\t' { '\u{fffd}' } else { c })
            .collect();
        let offset = |column: usize| {
            text.char_indices().nth(column.saturating_sub(1)).map_or(text.len(), |(at, _)| at)
        };
        let span = offset(self.column)..offset(self.column + self.width);
        let snippet =
            Snippet::source(text.as_str()).line_start(self.line).path(printable(&self.file));
        let level = if self.severity == Severity::Error { Level::ERROR } else { Level::WARNING };
        let report = level
            .primary_title(printable(&self.cause))
            .element(snippet.annotation(AnnotationKind::Primary.span(span)))
            .element(Level::HELP.message(printable(&self.cure)));
        Renderer::plain().render(&[report])
    }
}

/// One line, for a log.
impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let place =
            if self.line == 0 { String::new() } else { format!(":{}:{}", self.line, self.column) };
        out.write_str(&printable(&format!("{}{place}: {}; {}", self.file, self.cause, self.cure)))
    }
}

/// Why a configuration was not taken.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{}", .0.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n"))]
pub struct ConfigError(pub Vec<Diagnostic>);

impl From<Diagnostic> for ConfigError {
    fn from(diagnostic: Diagnostic) -> Self {
        Self(vec![diagnostic])
    }
}

/// Control characters, and those that reorder or break a line.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `text` with whatever a terminal or a log would act on written as an escape.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    text.chars()
        .for_each(|c| if is_unsafe(c) { out.extend(c.escape_default()) } else { out.push(c) });
    out
}
