//! Finding the messages in one direction of a connection, and going on after damage.

use std::net::SocketAddr;

use serde::Serialize;
use treesid_pcep::codec::{Bytes, CodePoints, Message, MessageType};

/// Of bytes that are not PCEP, so many are shown.
const MAX_SHOWN_LEN: usize = 64;

#[derive(Debug, Serialize)]
pub struct Entry {
    #[serde(flatten)]
    pub origin: Option<Origin>,
    #[serde(flatten)]
    pub content: Content,
}

/// The captured packet that completed a message.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Origin {
    /// Seconds since 1970.
    pub time: f64,
    pub from: SocketAddr,
    pub to: SocketAddr,
}

#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum Content {
    Message(Message),
    Unreadable { error: String, bytes: Bytes },
}

#[derive(Default)]
pub(super) struct Deframer {
    buffer: Vec<u8>,
    /// Where messages start is not known. Each new piece is tried, since most start with one.
    is_out_of_sync: bool,
    is_encrypted: bool,
}

fn unreadable(error: impl ToString, bytes: &[u8], origin: Option<Origin>) -> Entry {
    Entry {
        origin,
        content: Content::Unreadable { error: error.to_string(), bytes: Bytes(bytes.into()) },
    }
}

impl Deframer {
    pub fn push(&mut self, bytes: &[u8], origin: Option<Origin>, found: &mut Vec<Entry>) {
        // A TLS record starts with a byte below that of a PCEP header. A peer that declines TLS goes on in the clear.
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

    pub fn end(&mut self, origin: Option<Origin>, found: &mut Vec<Entry>) {
        let Self { buffer, is_encrypted, .. } = std::mem::take(self);
        if !buffer.is_empty() && !is_encrypted {
            found.push(unreadable("the last message is cut short", &buffer, origin));
        }
    }
}
