//! What a session is given, and what it tells.

use serde::Serialize;
use thiserror::Error;

use super::{Capabilities, ErrorReport, Item, Speaker};
use crate::codec::{CloseReason, CodePoints, DecodeError, ErrorCode, Message, TooLong};

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    pub speaker: Speaker,
    pub capabilities: Capabilities,
    /// Seconds; 0 sends none.
    pub keepalive: u8,
    /// The seconds of our silence after which the peer may give up.
    pub dead_timer: u8,
    /// One more for each new session with a peer.
    pub session_id: u8,
    /// Insist on TLS. There is no falling back.
    pub tls: bool,
    /// The most bytes of unfinished fragmented items.
    pub reassembly_limit: usize,
    pub codes: CodePoints,
}

impl Config {
    pub fn new(speaker: Speaker, capabilities: Capabilities) -> Self {
        Self {
            speaker,
            capabilities,
            keepalive: 30,
            dead_timer: 120,
            session_id: 0,
            tls: false,
            reassembly_limit: 4 << 20,
            codes: CodePoints::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    StartTlsWait,
    TlsHandshake,
    Opening,
    Up,
    Closed,
}

/// From the Open that was accepted.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Peer {
    pub keepalive: u8,
    pub dead_timer: u8,
    pub session_id: u8,
    pub capabilities: Capabilities,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// Send what output there is, run the handshake, and call `tls_established`. `early` is the
    /// start of the peer's handshake.
    StartTls {
        early: Vec<u8>,
    },
    Up,
    /// It is whole, and uses only what was agreed.
    Item(Item),
    /// A PCErr, a PCNtf, or a PCReq or PCRep for this speaker.
    Message(Message),
    /// The session has answered something with this error, and is still up.
    Refused(ErrorReport),
    /// The last event. Send what output there is, and close the connection.
    Closed(TerminationReason),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum TerminationReason {
    #[error("we closed the session: {0}")]
    ClosedByUs(CloseReason),
    #[error("the peer closed the session: {0}")]
    ClosedByPeer(CloseReason),
    #[error("we refused the session with {0}")]
    RefusedByUs(ErrorCode),
    #[error("the peer refused the session with {0}")]
    RefusedByPeer(ErrorCode),
    #[error("the peer's bytes are not PCEP: {0}")]
    Unreadable(DecodeError),
    #[error("the TLS handshake did not finish in time")]
    TlsTimeout,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum SendError {
    #[error("the session is not up")]
    NotUp,
    #[error(transparent)]
    TooLong(#[from] TooLong),
}
