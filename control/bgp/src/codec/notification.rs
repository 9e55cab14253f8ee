//! The NOTIFICATION message (RFC 4271 4.5), and the names of its codes.

use std::fmt;

use treesid_operator::printable;

use super::message::{HEADER_LEN, MAX_MESSAGE_LEN, NOTIFICATION, put_message};
use super::reader::Reader;

/// An error code with its subcode. It is displayed by the names in IANA's registry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorCode(pub u8, pub u8);

macro_rules! subcodes {
    ($($constant:ident = ($code:literal, $subcode:literal, $name:literal),)*) => {
        impl ErrorCode {
            $(
                #[doc = concat!("The subcode ", $name, ".")]
                pub const $constant: Self = Self($code, $subcode);
            )*

            fn subcode_name(self) -> Option<&'static str> {
                match self {
                    $(Self::$constant => Some($name),)*
                    _ => None,
                }
            }
        }
    };
}

subcodes! {
    CONNECTION_NOT_SYNCHRONIZED = (1, 1, "Connection Not Synchronized"),
    BAD_MESSAGE_LENGTH = (1, 2, "Bad Message Length"),
    BAD_MESSAGE_TYPE = (1, 3, "Bad Message Type"),
    UNSUPPORTED_VERSION_NUMBER = (2, 1, "Unsupported Version Number"),
    BAD_PEER_AS = (2, 2, "Bad Peer AS"),
    BAD_BGP_IDENTIFIER = (2, 3, "Bad BGP Identifier"),
    UNSUPPORTED_OPTIONAL_PARAMETER = (2, 4, "Unsupported Optional Parameter"),
    UNACCEPTABLE_HOLD_TIME = (2, 6, "Unacceptable Hold Time"),
    UNSUPPORTED_CAPABILITY = (2, 7, "Unsupported Capability"),
    ROLE_MISMATCH = (2, 11, "Role Mismatch"),
    MALFORMED_ATTRIBUTE_LIST = (3, 1, "Malformed Attribute List"),
    UNRECOGNIZED_WELL_KNOWN_ATTRIBUTE = (3, 2, "Unrecognized Well-known Attribute"),
    MISSING_WELL_KNOWN_ATTRIBUTE = (3, 3, "Missing Well-known Attribute"),
    ATTRIBUTE_FLAGS_ERROR = (3, 4, "Attribute Flags Error"),
    ATTRIBUTE_LENGTH_ERROR = (3, 5, "Attribute Length Error"),
    INVALID_ORIGIN_ATTRIBUTE = (3, 6, "Invalid ORIGIN Attribute"),
    INVALID_NEXT_HOP_ATTRIBUTE = (3, 8, "Invalid NEXT_HOP Attribute"),
    OPTIONAL_ATTRIBUTE_ERROR = (3, 9, "Optional Attribute Error"),
    INVALID_NETWORK_FIELD = (3, 10, "Invalid Network Field"),
    MALFORMED_AS_PATH = (3, 11, "Malformed AS_PATH"),
    UNEXPECTED_MESSAGE_IN_OPEN_SENT = (5, 1, "Unexpected Message in OpenSent"),
    UNEXPECTED_MESSAGE_IN_OPEN_CONFIRM = (5, 2, "Unexpected Message in OpenConfirm"),
    UNEXPECTED_MESSAGE_IN_ESTABLISHED = (5, 3, "Unexpected Message in Established"),
    MAXIMUM_NUMBER_OF_PREFIXES_REACHED = (6, 1, "Maximum Number of Prefixes Reached"),
    ADMINISTRATIVE_SHUTDOWN = (6, 2, "Administrative Shutdown"),
    PEER_DECONFIGURED = (6, 3, "Peer De-configured"),
    ADMINISTRATIVE_RESET = (6, 4, "Administrative Reset"),
    CONNECTION_REJECTED = (6, 5, "Connection Rejected"),
    OTHER_CONFIGURATION_CHANGE = (6, 6, "Other Configuration Change"),
    CONNECTION_COLLISION_RESOLUTION = (6, 7, "Connection Collision Resolution"),
    OUT_OF_RESOURCES = (6, 8, "Out of Resources"),
    HARD_RESET = (6, 9, "Hard Reset"),
    BFD_DOWN = (6, 10, "BFD Down"),
    INVALID_MESSAGE_LENGTH = (7, 1, "Invalid Message Length"),
}

impl ErrorCode {
    /// An OPEN Message Error for which there is no subcode.
    pub const MALFORMED_OPEN: Self = Self(2, 0);
    /// The peer has been silent for the hold time.
    pub const HOLD_TIMER_EXPIRED: Self = Self(4, 0);
    /// The peer has stopped reading (RFC 9687).
    pub const SEND_HOLD_TIMER_EXPIRED: Self = Self(8, 0);

    /// Returns whether this is an UPDATE Message Error.
    pub fn is_update_error(self) -> bool {
        self.0 == 3
    }

    /// Returns whether this is a Cease, which ends a session that has no protocol error.
    pub fn is_cease(self) -> bool {
        self.0 == 6
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let name = match self.0 {
            1 => "Message Header Error",
            2 => "OPEN Message Error",
            3 => "UPDATE Message Error",
            4 => "Hold Timer Expired",
            5 => "Finite State Machine Error",
            6 => "Cease",
            7 => "ROUTE-REFRESH Message Error",
            8 => "Send Hold Timer Expired",
            code => return write!(out, "error code {code}, subcode {}", self.1),
        };
        match self.subcode_name() {
            Some(subcode) => write!(out, "{name}, {subcode}"),
            None if self.1 == 0 => out.write_str(name),
            None => write!(out, "{name}, subcode {}", self.1),
        }
    }
}

/// A NOTIFICATION message. Its `Display` escapes any control characters in the peer's text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    /// The error code and subcode.
    pub code: ErrorCode,
    /// The details, whose form depends on the code.
    pub data: Vec<u8>,
}

impl From<ErrorCode> for Notification {
    fn from(code: ErrorCode) -> Self {
        Self { code, data: Vec::new() }
    }
}

impl Notification {
    /// Makes an Administrative Shutdown with a Shutdown Communication (RFC 9003). The text is cut
    /// to 128 bytes, which is all that a peer with only RFC 8203 accepts.
    pub fn shutdown(text: &str) -> Self {
        let text = &text.as_bytes()[..text.floor_char_boundary(128)];
        let data = [&[text.len() as u8], text].concat();
        Self { code: ErrorCode::ADMINISTRATIVE_SHUTDOWN, data }
    }

    /// Returns the Shutdown Communication as the peer sent it, if there is a valid one.
    pub fn shutdown_communication(&self) -> Option<&str> {
        let codes = [ErrorCode::ADMINISTRATIVE_SHUTDOWN, ErrorCode::ADMINISTRATIVE_RESET];
        let text = Reader(&self.data).value(false).filter(|_| codes.contains(&self.code))?;
        str::from_utf8(text).ok().filter(|text| !text.is_empty())
    }

    pub(super) fn decode(body: &[u8]) -> Option<Self> {
        let (&[code, subcode], data) = body.split_first_chunk()?;
        Some(Self { code: ErrorCode(code, subcode), data: data.into() })
    }

    /// Appends the whole message to `out`, with as much of the data as fits.
    pub fn encode(&self, out: &mut Vec<u8>) {
        put_message(out, NOTIFICATION, |out| {
            out.extend([self.code.0, self.code.1]);
            out.extend(self.data.iter().take(MAX_MESSAGE_LEN - HEADER_LEN - 2));
        });
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.shutdown_communication() {
            Some(text) => write!(out, "{}: \"{}\"", self.code, printable(text)),
            None => self.code.fmt(out),
        }
    }
}
