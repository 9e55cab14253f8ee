//! Writing a record as JSON, with its bytes in hexadecimal.

use std::io::{self, Write};

use anyhow::Result;
use serde::Serialize;
use serde_json::ser::{Formatter, Serializer};

/// Writes bytes as a string of hexadecimal digits. They are half of a record, and serializing them as a
/// string would search every digit for characters to escape.
struct HexBytes;

impl Formatter for HexBytes {
    fn write_byte_array<W: Write + ?Sized>(&mut self, out: &mut W, bytes: &[u8]) -> io::Result<()> {
        let digit = |nibble: u8| nibble + if nibble < 10 { b'0' } else { b'a' - 10 };
        let mut pairs = [[0; 2]; 128];
        out.write_all(b"\"")?;
        for bytes in bytes.chunks(pairs.len()) {
            for (pair, byte) in pairs.iter_mut().zip(bytes) {
                *pair = [digit(byte >> 4), digit(byte & 0xf)];
            }
            out.write_all(pairs[..bytes.len()].as_flattened())?;
        }
        out.write_all(b"\"")
    }
}

/// Serializes `record` in `scratch`, so that the text that is returned has no spare room.
pub fn to_text(record: &impl Serialize, scratch: &mut Vec<u8>) -> Result<Box<str>> {
    scratch.clear();
    record.serialize(&mut Serializer::with_formatter(&mut *scratch, HexBytes))?;
    Ok(str::from_utf8(scratch)?.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_are_written_as_the_hex_crate_reads_them() {
        for len in [0, 1, 128, 129, 300] {
            let (bytes, mut text) = (Vec::from_iter((0..=255).cycle().take(len)), Vec::new());
            HexBytes.write_byte_array(&mut text, &bytes).unwrap();
            assert_eq!(text, format!("\"{}\"", hex::encode(bytes)).as_bytes());
        }
    }
}
