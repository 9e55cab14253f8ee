//! Results go to standard output, as text or JSON. Everything else goes to standard error.

use std::fmt::Display;
use std::io::{self, Write};

use anyhow::Result;
use serde::Serialize;
use serde_json::json;
use treesid_operator::{ConfigError, Diagnostic, printable};

#[derive(Clone, Copy)]
pub struct Output {
    pub json: bool,
}

/// Unlike `eprintln!`, it does not panic when nobody is listening.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

impl Output {
    pub fn result<T: Serialize>(self, value: &T, as_text: impl FnOnce(&T) -> String) -> Result<()> {
        let text = if self.json { serde_json::to_string_pretty(value)? } else { as_text(value) };
        Ok(writeln!(io::stdout(), "{text}")?)
    }

    pub fn diagnostics(self, diagnostics: &[Diagnostic]) {
        diagnostics.iter().for_each(|diagnostic| note(diagnostic.render() + "\n"));
    }

    pub fn failure(self, error: &anyhow::Error) {
        let Some(ConfigError(errors)) = error.downcast_ref() else {
            let lines: Vec<_> = format!("{error:#}").lines().map(printable).collect();
            return note(format_args!("error: {}", lines.join("\n")));
        };
        self.diagnostics(errors);
        if self.json {
            let _ = self.result(&json!({ "valid": false, "errors": errors }), |_| String::new());
        }
    }
}
