//! Reading a text file in any common encoding and with any line endings.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::diagnostic::{ConfigError, Diagnostic, Severity};
use crate::value::ValueError;

/// More errors than this would only scroll the first one away.
const MAX_DIAGNOSTICS: usize = 20;
/// A longer line is cut when it is quoted.
const MAX_QUOTED_CHARS: usize = 2000;

/// A source holds a file's name and text, so that errors can quote it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Source {
    name: String,
    text: String,
}

impl Source {
    /// [`read`](Self::read) rejects a file that is larger than this.
    pub const MAX_BYTES: u64 = 512 << 20;

    /// Wraps text that is already in memory, without changing it. Diagnostics show `name` as the
    /// file.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into() }
    }

    /// Reads a UTF-8 or UTF-16 file, drops its byte-order mark, and turns its line endings into
    /// `\n`. Bytes of another encoding become U+FFFD, which only a comment may hold.
    ///
    /// It fails if the file is unreadable, is larger than [`MAX_BYTES`](Self::MAX_BYTES), or
    /// contains a NUL.
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let name = path.display().to_string();
        let (mut bytes, metadata) = (Vec::new(), path.metadata());
        let stated_len = metadata.as_ref().map_or(0, |file| file.len());
        let wanted = if stated_len > Self::MAX_BYTES { 0 } else { Self::MAX_BYTES + 1 };
        // A pipe or a device states no length. Room for the most costs nothing until it is filled, while
        // a buffer that grows by copying would take three times as much.
        let is_stream = metadata.is_ok_and(|file| !file.is_file() && !file.is_dir());
        let room = if is_stream { wanted } else { stated_len.min(wanted) };
        let _ = bytes.try_reserve_exact(room as usize);
        if let Err(error) =
            File::open(path).and_then(|file| file.take(wanted).read_to_end(&mut bytes))
        {
            return Err(Diagnostic::of_file(
                &name,
                format!("cannot read the file: {error}"),
                "check its path and permissions",
            )
            .into());
        }
        if stated_len.max(bytes.len() as u64) > Self::MAX_BYTES {
            let cause = format!("the file is larger than {} MiB", Self::MAX_BYTES >> 20);
            return Err(
                Diagnostic::of_file(&name, cause, "check that it is a configuration").into()
            );
        }
        bytes.shrink_to_fit();
        let text = decode(bytes);
        if text.contains('\0') {
            return Err(Diagnostic::of_file(
                &name,
                "the file is not UTF-8 or UTF-16 text",
                "save it as UTF-8",
            )
            .into());
        }
        Ok(Self { name, text })
    }

    /// Returns the name that diagnostics show for the file.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Returns the decoded text, into which the span of a [`ValueError`] points.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Turns the first 20 errors, in the order of the file, into diagnostics that quote their
    /// lines.
    pub fn diagnose(&self, severity: Severity, mut errors: Vec<ValueError>) -> Vec<Diagnostic> {
        errors.sort_by_key(|error| error.span.start);
        errors.into_iter().take(MAX_DIAGNOSTICS).map(|error| self.quote(severity, error)).collect()
    }

    fn quote(
        &self,
        severity: Severity,
        ValueError { span, cause, cure }: ValueError,
    ) -> Diagnostic {
        let (before, after) = self.text.split_at(self.text.floor_char_boundary(span.start));
        let line_start = before.rfind('\n').map_or(0, |at| at + 1);
        let line = self.text[line_start..].lines().next().unwrap_or_default();
        let marked =
            after[..after.floor_char_boundary(span.len())].lines().next().unwrap_or_default();
        Diagnostic {
            severity,
            file: self.name.clone(),
            line: before.matches('\n').count() + 1,
            column: before[line_start..].chars().count() + 1,
            width: marked.chars().count(),
            text: line.chars().take(MAX_QUOTED_CHARS).collect(),
            cause,
            cure,
        }
    }
}

fn decode(bytes: Vec<u8>) -> String {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    // A configuration starts with an ASCII character, so a zero beside it shows UTF-16 too.
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes)
            .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()),
    };
    if !text.starts_with('\u{feff}') && !text.contains('\r') {
        return text;
    }
    text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n")
}
