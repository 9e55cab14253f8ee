//! The common header (RFC 5440 6.1), and finding messages in a stream.

use serde::Serialize;
use thiserror::Error;

use super::field::{Encoder, Field, Parsed};
use super::{Body, CodePoints, HEADER_LEN, Object, VERSION};

pub const TCP_PORT: u16 = 4189;
/// The highest length that is a multiple of four.
pub const MAX_MESSAGE_LEN: usize = 65532;

numbers! {
    MessageType: u8 {
        OPEN = 1 "Open",
        KEEPALIVE = 2 "Keepalive",
        REQUEST = 3 "PCReq",
        REPLY = 4 "PCRep",
        NOTIFICATION = 5 "PCNtf",
        ERROR = 6 "PCErr",
        CLOSE = 7 "Close",
        MONITORING_REQUEST = 8 "PCMonReq",
        MONITORING_REPLY = 9 "PCMonRep",
        REPORT = 10 "PCRpt",
        UPDATE = 11 "PCUpd",
        INITIATE = 12 "PCInitiate",
        START_TLS = 13 "StartTLS",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Message {
    #[serde(rename = "type")]
    pub kind: MessageType,
    pub objects: Vec<Object>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum DecodeError {
    #[error("a message has PCEP version {0}, not 1")]
    Version(u8),
    #[error("a message states a length of {0}, which is less than its header")]
    MessageLength(usize),
    #[error(
        "the object at byte {0} of a message is not a whole number of words inside the message"
    )]
    ObjectLength(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[error("a message, or a part of it, is too long for its length field")]
pub struct TooLong;

impl Message {
    pub fn new(kind: MessageType, bodies: impl IntoIterator<Item = Body>) -> Self {
        Self { kind, objects: bodies.into_iter().map(Object::from).collect() }
    }

    /// Takes the first message's bytes off `stream`, if all of them are there. After an error no
    /// later message can be found.
    pub fn split_off<'a>(stream: &mut &'a [u8]) -> Result<Option<Frame<'a>>, DecodeError> {
        let Some(&[version, kind, high, low]) = stream.first_chunk() else { return Ok(None) };
        match (version >> 5, usize::from(u16::from_be_bytes([high, low]))) {
            (VERSION, len @ HEADER_LEN..) => {
                Ok(stream.split_off(..len).map(|bytes| Frame { kind: MessageType(kind), bytes }))
            }
            (VERSION, len) => Err(DecodeError::MessageLength(len)),
            (version, _) => Err(DecodeError::Version(version)),
        }
    }

    /// Appends it to `bytes`, which an error leaves as they were.
    pub fn encode(&self, codes: &CodePoints, bytes: &mut Vec<u8>) -> Result<(), TooLong> {
        let start = bytes.len();
        let mut out = Encoder { bytes, codes, overflowed: false };
        out.bytes.extend([VERSION << 5, self.kind.0, 0, 0]);
        self.objects.write(&mut out);
        out.set_length(start + 2, start);
        if out.overflowed {
            bytes.truncate(start);
            return Err(TooLong);
        }
        Ok(())
    }

    pub fn bodies(&self) -> impl Iterator<Item = &Body> {
        self.objects.iter().map(|object| &object.body)
    }
}

/// The bytes of one whole message.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    kind: MessageType,
    bytes: &'a [u8],
}

impl<'a> Frame<'a> {
    pub fn kind(self) -> MessageType {
        self.kind
    }

    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    pub fn decode(self, codes: &CodePoints) -> Result<Message, DecodeError> {
        let body = &self.bytes[HEADER_LEN..];
        match Vec::read(body, codes).unwrap_or((body, Vec::new())) {
            ([], objects) => Ok(Message { kind: self.kind, objects }),
            (rest, _) => Err(DecodeError::ObjectLength(self.bytes.len() - rest.len())),
        }
    }
}
