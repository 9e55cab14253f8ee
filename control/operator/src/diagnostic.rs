//! Errors and warnings that point into a file.

use std::fmt;

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};
use serde::{Deserialize, Serialize};

/// The severity says whether a file can still be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// The file is rejected.
    Error,
    /// The file is accepted, but may not do what its author meant.
    Warning,
}

/// A diagnostic says what is wrong at one place in a file, and how to correct it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagnostic {
    /// This says whether the file is rejected.
    pub severity: Severity,
    /// This is the file's name, as it is shown to the user.
    pub file: String,
    /// Lines count from 1. A diagnostic about the whole file has 0.
    pub line: usize,
    /// Columns count characters, from 1.
    pub column: usize,
    /// This many characters are underlined.
    pub width: usize,
    /// This is the source line, cut short if it is very long.
    pub text: String,
    /// This says what is wrong.
    pub cause: String,
    /// This says what the user should do about it.
    pub cure: String,
}

impl Diagnostic {
    /// Builds an error about the whole file, with no line to quote.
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

    /// Formats the diagnostic as a compiler would, on several lines and with the source quoted.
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

/// Formats the diagnostic on one line, for a log.
impl fmt::Display for Diagnostic {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let place =
            if self.line == 0 { String::new() } else { format!(":{}:{}", self.line, self.column) };
        out.write_str(&printable(&format!("{}{place}: {}; {}", self.file, self.cause, self.cure)))
    }
}

/// A configuration was rejected for these reasons. It is displayed with one diagnostic on each
/// line.
#[derive(Clone, Debug, Serialize, Deserialize, thiserror::Error)]
#[error("{}", .0.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n"))]
pub struct ConfigError(pub Vec<Diagnostic>);

impl From<Diagnostic> for ConfigError {
    fn from(diagnostic: Diagnostic) -> Self {
        Self(vec![diagnostic])
    }
}

/// Returns whether `c` is a control character, or one that reorders or breaks a line.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Escapes the characters that a terminal or a log would act on. Use it on any text from a peer or
/// a file.
pub fn printable(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    text.chars()
        .for_each(|c| if is_unsafe(c) { out.extend(c.escape_default()) } else { out.push(c) });
    out
}
