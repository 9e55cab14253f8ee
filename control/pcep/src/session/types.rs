//! A session's configuration, states, events and errors.

use serde::Serialize;
use thiserror::Error;

use super::{Capabilities, ErrorReport, Item, Speaker};
use crate::codec::{CloseReason, CodePoints, DecodeError, ErrorCode, Message, TooLong};

/// These are the local settings of a session. Start from [`Config::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    /// This is the role of the local end.
    pub speaker: Speaker,
    /// The Open offers these to the peer.
    pub capabilities: Capabilities,
    /// A Keepalive is sent after this many seconds without another message. With 0, none is sent.
    pub keepalive: u8,
    /// The peer may end the session after this many seconds of our silence.
    pub dead_timer: u8,
    /// Increment this for each new session with a peer (RFC 5440 7.3).
    pub session_id: u8,
    /// If this is set, the session requires TLS and never falls back to clear text.
    pub tls: bool,
    /// Incomplete fragmented items may hold this many bytes together. One that exceeds it is
    /// rejected.
    pub reassembly_limit: usize,
    /// The peer must use the same code points.
    pub codes: CodePoints,
    /// If this is cleared, a peer that lists the SR Policy association type may use it without the
    /// SRPOLICY-CAPABILITY TLV, as drafts before RFC 9862 allowed. It is set by default.
    pub requires_sr_policy_capability: bool,
}

impl Config {
    /// Returns a configuration with a keepalive of 30 seconds, a dead timer of 120 seconds, no TLS,
    /// a reassembly limit of 4 MiB and the default code points.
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
            requires_sr_policy_capability: true,
        }
    }
}

/// A session passes through these states in order. Without TLS, it starts at `Opening`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    /// The session has queued a StartTLS, and waits for the peer's.
    StartTlsWait,
    /// The caller is running the TLS handshake.
    TlsHandshake,
    /// The two ends are exchanging Opens and the Keepalives that accept them.
    Opening,
    /// Messages can be sent and received.
    Up,
    /// The session has ended, but may still have output to write.
    Closed,
}

/// These parameters come from the peer's Open.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Peer {
    /// The peer sends a message at least once in this many seconds. With 0, it sends no Keepalives.
    pub keepalive: u8,
    /// The session closes after this many seconds of silence, unless this or `keepalive` is 0.
    pub dead_timer: u8,
    /// The peer numbers its sessions with this, for logs.
    pub session_id: u8,
    /// This is all that the peer offered, including what the local end lacks.
    pub capabilities: Capabilities,
}

/// [`Session::poll_event`](super::Session::poll_event) returns these for the caller to act on.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// Both ends want TLS. Write the remaining output in clear, run the handshake, and call
    /// [`tls_established`](super::Session::tls_established).
    StartTls {
        /// These bytes followed the peer's StartTLS. Give them to TLS before any from the socket.
        early: Vec<u8>,
    },
    /// Both Opens are accepted. A PCC should now start its state synchronization.
    Up,
    /// An item has arrived. It is reassembled, and has passed the session's checks against the
    /// agreed capabilities.
    Item(Item),
    /// A PCErr or a PCNtf has arrived, or a PCReq at a PCE, or a PCRep at a PCC.
    Message(Message),
    /// The session has rejected an item or a message with this error. If the error is fatal,
    /// `Closed` follows.
    Refused(ErrorReport),
    /// This is the last event. Write the remaining output, and close the connection.
    Closed(TerminationReason),
}

/// A session ended for this reason.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum TerminationReason {
    /// The caller closed the session, or the session closed itself, as when the dead timer expires.
    #[error("we closed the session: {0}")]
    ClosedByUs(CloseReason),
    /// The peer sent a Close.
    #[error("the peer closed the session: {0}")]
    ClosedByPeer(CloseReason),
    /// The local end sent this fatal error, usually while the session was opening.
    #[error("we refused the session with {0}")]
    RefusedByUs(ErrorCode),
    /// The peer sent this error while the session was opening.
    #[error("the peer refused the session with {0}")]
    RefusedByPeer(ErrorCode),
    /// The peer's bytes could not be split into messages and objects.
    #[error("the peer's bytes are not PCEP: {0}")]
    Unreadable(DecodeError),
    /// The TLS handshake took more than 60 seconds.
    #[error("the TLS handshake did not finish in time")]
    TlsTimeout,
}

/// A message was not queued. The session is unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Error)]
#[non_exhaustive]
pub enum SendError {
    /// The session is still opening, or has closed.
    #[error("the session is not up")]
    NotUp,
    /// The message, or a part that cannot be fragmented, overflows its length field.
    #[error(transparent)]
    TooLong(#[from] TooLong),
}
