//! The common header (RFC 5440 6.1), and finding messages in a stream.

use serde::Serialize;
use thiserror::Error;

use super::field::{Encoder, Field, Parsed};
use super::{Body, CodePoints, HEADER_LEN, Object, VERSION};

/// A PCE listens on this port (RFC 5440 5).
pub const TCP_PORT: u16 = 4189;
/// A message has at most this many bytes, the highest multiple of four that its length field holds.
pub const MAX_MESSAGE_LEN: usize = 65532;

numbers! {
    /// The common header identifies a message by this number (RFC 5440 6.1).
    MessageType: u8 {
        /// An Open proposes a session's timers and capabilities.
        OPEN = 1 "Open",
        /// A Keepalive accepts an Open, and later shows that its sender is alive.
        KEEPALIVE = 2 "Keepalive",
        /// A PCReq asks a PCE to compute a path.
        REQUEST = 3 "PCReq",
        /// A PCRep answers a PCReq.
        REPLY = 4 "PCRep",
        /// A PCNtf announces an event, such as an overload.
        NOTIFICATION = 5 "PCNtf",
        /// A PCErr rejects a message or a request.
        ERROR = 6 "PCErr",
        /// A Close ends the session.
        CLOSE = 7 "Close",
        /// A PCMonReq asks about a PCE's health. A session does not support it.
        MONITORING_REQUEST = 8 "PCMonReq",
        /// A PCMonRep answers a PCMonReq. A session does not support it.
        MONITORING_REPLY = 9 "PCMonRep",
        /// A PCRpt tells a PCE the state of LSPs (RFC 8231 6.1).
        REPORT = 10 "PCRpt",
        /// A PCUpd asks a PCC to change delegated LSPs (RFC 8231 6.2).
        UPDATE = 11 "PCUpd",
        /// A PCInitiate asks a PCC to create or remove LSPs (RFC 8281 5.1).
        INITIATE = 12 "PCInitiate",
        /// A StartTLS asks to secure the connection before the Open (RFC 8253).
        START_TLS = 13 "StartTLS",
    }
}

/// A message is a type and a flat list of objects. The codec does not check that they suit each
/// other.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Message {
    /// This is the type from the common header.
    #[serde(rename = "type")]
    pub kind: MessageType,
    /// The objects are in wire order.
    pub objects: Vec<Object>,
}

/// The framing of the stream is broken, so the session cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The header has this version instead of 1.
    #[error("a message has PCEP version {0}, not 1")]
    Version(u8),
    /// The header states this length, which is less than its own four bytes.
    #[error("a message states a length of {0}, which is less than its header")]
    MessageLength(usize),
    /// The object at this byte offset of the message has an impossible length.
    #[error(
        "the object at byte {0} of a message is not a whole number of words inside the message"
    )]
    ObjectLength(usize),
}

/// Encoding failed because a message, object, TLV or subobject overflows its length field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[error("a message, or a part of it, is too long for its length field")]
pub struct TooLong;

impl Message {
    /// Builds a message whose objects have the P and I flags clear.
    pub fn new(kind: MessageType, bodies: impl IntoIterator<Item = Body>) -> Self {
        Self { kind, objects: bodies.into_iter().map(Object::from).collect() }
    }

    /// Takes the first message off the front of `stream`, or returns `None` if it is not complete
    /// yet. After an error, no later message can be found.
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

    /// Appends the message to `bytes`. On an error, `bytes` is left as it was.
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

    /// Iterates over the objects in order, without their header flags.
    pub fn bodies(&self) -> impl Iterator<Item = &Body> {
        self.objects.iter().map(|object| &object.body)
    }
}

/// A frame holds the bytes of one complete message, as [`Message::split_off`] found it.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    kind: MessageType,
    bytes: &'a [u8],
}

impl<'a> Frame<'a> {
    /// Returns the message's type, without decoding its objects.
    pub fn kind(self) -> MessageType {
        self.kind
    }

    /// Returns the whole message, including its header.
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// Decodes the objects. It fails only with [`DecodeError::ObjectLength`].
    pub fn decode(self, codes: &CodePoints) -> Result<Message, DecodeError> {
        let body = &self.bytes[HEADER_LEN..];
        match Vec::read(body, codes).unwrap_or((body, Vec::new())) {
            ([], objects) => Ok(Message { kind: self.kind, objects }),
            (rest, _) => Err(DecodeError::ObjectLength(self.bytes.len() - rest.len())),
        }
    }
}
