//! A file cut into chunks, to be parsed one at a time: TOML's tree takes 40 times the size of its text.

use std::collections::BTreeMap;
use std::ops::Range;

use toml::de::DeTable;
use toml_parser::lexer::TokenKind;
use treesid_protocol::table::ValueError;

/// The sections that can be long.
const LONG_SECTIONS: [&str; 7] =
    ["segment", "policy", "service", "sr_policy", "label", "route", "neighbor"];
/// A batch ends with the first item that takes it over this. Its tree then fits a core's cache.
const BATCH_BYTES: usize = 16 << 10;
const MAX_CHUNK_LEN: usize = 64 << 20;

/// Tables of the file that make a TOML document by themselves.
#[derive(Debug, Default)]
pub struct Chunk {
    ranges: Vec<Range<usize>>,
    len: usize,
    /// The number of items of the same section in earlier chunks.
    pub first_item: usize,
}

impl Chunk {
    fn add(&mut self, range: Range<usize>) {
        self.len += range.len();
        match self.ranges.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.ranges.push(range),
        }
    }

    /// Parses the chunk and passes it to `read`. The spans of the returned errors refer to `file`.
    pub fn read(
        &self,
        file: &str,
        read: impl FnOnce(&DeTable) -> Vec<ValueError>,
    ) -> Vec<ValueError> {
        if self.len > MAX_CHUNK_LEN {
            let cause = format!("over {} MiB are in one table", MAX_CHUNK_LEN >> 20);
            return vec![self.placed(ValueError::new(
                0..0,
                cause,
                "give each item a header of its own, such as [[segment]]",
            ))];
        }
        let text: String = self.ranges.iter().map(|range| &file[range.clone()]).collect();
        let errors = match DeTable::parse(&text) {
            Ok(table) => read(table.get_ref()),
            Err(error) => vec![ValueError::of_syntax(&error, &text)],
        };
        errors.into_iter().map(|error| self.placed(error)).collect()
    }

    /// Turns a span in the chunk into one in the file.
    pub fn placed(&self, error: ValueError) -> ValueError {
        let (mut skipped, mut start) = (0, 0);
        for range in &self.ranges {
            if skipped > error.span.start {
                break;
            }
            start = range.start + error.span.start - skipped;
            skipped += range.len();
        }
        ValueError { span: start..start + error.span.len(), ..error }
    }
}

#[derive(Debug, Default)]
pub struct ChunkedFile {
    /// Everything that is in no batch.
    pub head: Chunk,
    batches: BTreeMap<&'static str, Vec<Chunk>>,
}

impl ChunkedFile {
    pub fn of(file: &str) -> Self {
        let (mut file_chunks, mut counts) = (Self::default(), BTreeMap::new());
        let (mut start, mut section) = (0, None);
        for header in headers(file).map(Some).chain([None]) {
            let end = header.as_ref().map_or(file.len(), |header| header.start);
            let batch = section.and_then(|name| file_chunks.batches.get_mut(name)?.last_mut());
            batch.unwrap_or(&mut file_chunks.head).add(start..end);
            let Some(header) = header else { break };
            (start, section) =
                (end, LONG_SECTIONS.into_iter().find(|&name| name == header.first_key));
            if let Some(name) = section.filter(|_| header.starts_item) {
                let (batches, count) =
                    (file_chunks.batches.entry(name).or_default(), counts.entry(name).or_default());
                if batches.last().is_none_or(|batch| batch.len > BATCH_BYTES) {
                    batches.push(Chunk { first_item: *count, ..Chunk::default() });
                }
                *count += 1;
            }
        }
        if file_chunks.has_section_twice(file) { Self::whole(file) } else { file_chunks }
    }

    fn whole(file: &str) -> Self {
        let mut file_chunks = Self::default();
        file_chunks.head.add(0..file.len());
        file_chunks
    }

    /// Returns whether a long section also appears in the head, such as by a quoted key. Only the parser
    /// can tell what those tables mean together.
    fn has_section_twice(&self, file: &str) -> bool {
        let mut has = false;
        self.head.read(file, |head| {
            has = self.batches.keys().any(|&section| head.contains_key(section));
            Vec::new()
        });
        has
    }

    pub fn batches(&self, section: &str) -> &[Chunk] {
        self.batches.get(section).map_or(&[], Vec::as_slice)
    }
}

struct Header<'a> {
    start: usize,
    first_key: &'a str,
    /// The header is exactly `[[first_key]]`.
    starts_item: bool,
}

/// The lexer knows strings and comments, so a line inside one is no header, nor is one inside brackets.
fn headers(file: &str) -> impl Iterator<Item = Header<'_>> {
    use TokenKind::*;
    let mut tokens =
        toml_parser::Source::new(file).lex().filter(|token| token.kind() != Whitespace).peekable();
    let (mut depth, mut is_line_start) = (0_usize, true);
    std::iter::from_fn(move || {
        loop {
            let token = tokens.next()?;
            match (token.kind(), std::mem::replace(&mut is_line_start, token.kind() == Newline)) {
                (LeftSquareBracket, true) if depth == 0 => {
                    let is_list = tokens.next_if(|next| next.kind() == LeftSquareBracket).is_some();
                    depth = 1 + usize::from(is_list);
                    let key = tokens.next_if(|next| next.kind() == Atom).map(|key| key.span());
                    let is_last_key =
                        tokens.peek().is_some_and(|next| next.kind() == RightSquareBracket);
                    return Some(Header {
                        start: token.span().start(),
                        first_key: key.map_or("", |span| &file[span.start()..span.end()]),
                        starts_item: is_list && is_last_key,
                    });
                }
                (LeftSquareBracket | LeftCurlyBracket, _) => depth += 1,
                (RightSquareBracket | RightCurlyBracket, _) => depth = depth.saturating_sub(1),
                _ => {}
            }
        }
    })
}
