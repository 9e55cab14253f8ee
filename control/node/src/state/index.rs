//! Where the latest version of each record is. One that is in the file is not also kept in memory.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

use treesid_protocol::state::{Edits, Records};

use super::format;

enum Place {
    /// The checksum shows whether the file still has what was written.
    File {
        offset: u64,
        len: usize,
        checksum: u32,
    },
    Memory(Box<str>),
}

impl Place {
    fn in_file(offset: u64, json: &str) -> Self {
        Self::File { offset, len: json.len(), checksum: crc32fast::hash(json.as_bytes()) }
    }

    fn len(&self) -> usize {
        match self {
            Self::File { len, .. } => *len,
            Self::Memory(json) => json.len(),
        }
    }

    fn offset(&self) -> Option<u64> {
        if let Self::File { offset, .. } = self { Some(*offset) } else { None }
    }

    fn read<'a>(&'a self, file: Option<&File>, buffer: &'a mut Vec<u8>) -> Option<&'a str> {
        match *self {
            Self::Memory(ref json) => Some(json),
            Self::File { offset, len, checksum } => {
                buffer.resize(len, 0);
                file?.read_exact_at(buffer, offset).ok()?;
                (crc32fast::hash(buffer) == checksum).then(|| str::from_utf8(buffer).ok())?
            }
        }
    }
}

#[derive(Default)]
pub struct Index {
    places: foldhash::HashMap<String, Place>,
    live_bytes: u64,
    /// Records could not be read back, so the index has forgotten them all.
    pub is_incomplete: bool,
}

impl Index {
    pub fn of(records: Records) -> Self {
        let mut index = Self::default();
        for (name, record) in records {
            index.set(name, Some(Place::Memory(record.into())));
        }
        index
    }

    /// Returns the length that a file of just these records would have.
    pub fn live_bytes(&self) -> u64 {
        self.live_bytes
    }

    /// `offsets` says where each edit's JSON is in the file. It is empty if they were not written.
    pub fn apply(&mut self, edits: Edits, offsets: &[u64]) {
        for (at, (name, json)) in edits.into_iter().enumerate() {
            let place = json.map(|json| match offsets.get(at) {
                Some(&offset) => Place::in_file(offset, &json),
                None => Place::Memory(json),
            });
            self.set(name, place);
        }
    }

    fn set(&mut self, name: String, place: Option<Place>) {
        let overhead = format::line_len(&name, "");
        let len = |place: &Place| overhead + place.len() as u64;
        self.live_bytes += place.as_ref().map_or(0, len);
        let old = match place {
            Some(place) => self.places.insert(name, place),
            None => self.places.remove(&name),
        };
        self.live_bytes -= old.as_ref().map_or(0, len);
    }

    /// Writes a whole new file to `out`, reading from `old` what is there. If `commit` then
    /// succeeds, the index describes the new file.
    pub fn copy<W: Write, T>(
        &mut self,
        old: Option<&File>,
        mut out: W,
        commit: impl FnOnce(W) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut records = Vec::from_iter(&mut self.places);
        // This order reads the old file from its start to its end.
        records.sort_unstable_by_key(|(name, place)| (place.offset(), *name));
        let (header, mut moved) = (format::header(records.len()), Vec::new());
        out.write_all(header.as_bytes())?;
        let (mut written, mut buffer, mut line) = (header.len() as u64, Vec::new(), Vec::new());
        for (name, place) in &records {
            let Some(json) = place.read(old, &mut buffer) else { return Err(self.forget_file()) };
            let starts = format::fill_line(&mut line, [(name.as_str(), Some(json))])?;
            moved.push(Place::in_file(written + starts[0], json));
            out.write_all(&line)?;
            written += line.len() as u64;
        }
        let committed = commit(out)?;
        records.into_iter().zip(moved).for_each(|((_, place), moved)| *place = moved);
        Ok(committed)
    }

    fn forget_file(&mut self) -> io::Error {
        *self = Self { is_incomplete: true, ..Self::default() };
        io::Error::other("what was written to it cannot be read back")
    }
}
