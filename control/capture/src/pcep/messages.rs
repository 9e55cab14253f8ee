//! Splitting one direction of a connection into PCEP messages, and resynchronizing after damage.

use std::net::SocketAddr;

use serde::Serialize;
use treesid_pcep::codec::{Bytes, CodePoints, Message, MessageType};

/// An entry shows at most this many bytes of data that is not PCEP.
const MAX_SHOWN_LEN: usize = 64;

/// One message of a decoded file, or one part that could not be decoded. In JSON, the fields of
/// both members appear directly in the entry.
#[derive(Debug, Serialize)]
pub struct Entry {
    /// When and between whom the message was sent, or `None` if the file holds raw PCEP.
    #[serde(flatten)]
    pub origin: Option<Origin>,
    /// The message, or the reason that it could not be decoded.
    #[serde(flatten)]
    pub content: Content,
}

/// The captured packet that completed a message.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Origin {
    /// The time of capture, in seconds since the Unix epoch.
    pub time: f64,
    /// The sender's address and TCP port.
    pub from: SocketAddr,
    /// The receiver's address and TCP port.
    pub to: SocketAddr,
}

/// The result of decoding one part of a PCEP stream.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum Content {
    /// A message that was decoded with the default code points.
    Message(Message),
    /// A malformed or truncated message, data that is not PCEP, or a gap in the capture.
    Unreadable {
        /// The reason that the bytes could not be decoded.
        error: String,
        /// The bytes in question. Of data that is not PCEP, only the first 64 are kept.
        bytes: Bytes,
    },
}

/// The state of splitting one byte stream into messages.
#[derive(Default)]
pub(super) struct Deframer {
    /// The start of a message whose end has not arrived.
    buffer: Vec<u8>,
    /// Whether the message boundaries are unknown. Decoding is then tried at the start of each new
    /// TCP segment, since most segments start with a message.
    is_out_of_sync: bool,
    /// Whether the last message was StartTLS, after which undecodable data is expected.
    is_encrypted: bool,
}

fn unreadable(error: impl ToString, bytes: &[u8], origin: Option<Origin>) -> Entry {
    Entry {
        origin,
        content: Content::Unreadable { error: error.to_string(), bytes: Bytes(bytes.into()) },
    }
}

impl Deframer {
    /// Takes the next bytes of the stream, and appends each message that they complete to `found`.
    pub fn push(&mut self, bytes: &[u8], origin: Option<Origin>, found: &mut Vec<Entry>) {
        // The first byte of a TLS record is lower than that of a PCEP header. The test is needed
        // because a peer that declines TLS continues in clear text.
        if self.is_encrypted
            && (self.is_out_of_sync || self.buffer.is_empty() && bytes.first() < Some(&0x20))
        {
            self.is_out_of_sync = true;
            return;
        }
        self.buffer.extend(bytes);
        let mut rest = &self.buffer[..];
        loop {
            match Message::split_off(&mut rest) {
                Ok(None) => break,
                Ok(Some(frame)) => {
                    (self.is_out_of_sync, self.is_encrypted) =
                        (false, frame.kind() == MessageType::START_TLS);
                    found.push(match frame.decode(&CodePoints::default()) {
                        Ok(message) => Entry { origin, content: Content::Message(message) },
                        Err(error) => unreadable(error, frame.bytes(), origin),
                    });
                }
                Err(error) => {
                    if !std::mem::replace(&mut self.is_out_of_sync, true) && !self.is_encrypted {
                        found.push(unreadable(
                            error,
                            &rest[..rest.len().min(MAX_SHOWN_LEN)],
                            origin,
                        ));
                    }
                    rest = &[];
                }
            }
        }
        self.buffer.drain(..self.buffer.len() - rest.len());
    }

    /// Reports a gap of `missing` bytes, and discards the message that it interrupts.
    pub fn skip(&mut self, missing: u64, origin: Option<Origin>, found: &mut Vec<Entry>) {
        if !self.is_encrypted {
            found.push(unreadable(
                format!("{missing} bytes are missing from the capture"),
                &self.buffer,
                origin,
            ));
        }
        (self.buffer, self.is_out_of_sync) = (Vec::new(), true);
    }

    /// Reports any incomplete message at the end of the stream, and resets the state.
    pub fn end(&mut self, origin: Option<Origin>, found: &mut Vec<Entry>) {
        let Self { buffer, is_encrypted, .. } = std::mem::take(self);
        if !buffer.is_empty() && !is_encrypted {
            found.push(unreadable("the last message is cut short", &buffer, origin));
        }
    }
}
