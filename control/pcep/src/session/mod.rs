//! The protocol of one PCEP connection, with no socket and no clock.
//!
//! The [crate] documentation gives the order of calls. A session stops reading while much output is
//! waiting, so a peer that floods it or does not read costs bounded memory.

mod buffer;
mod capabilities;
mod fragments;
mod item;
mod opening;
mod types;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use self::buffer::Buffer;
pub use self::capabilities::{Capabilities, Speaker};
use self::fragments::{Reassembled, Reassembly};
pub use self::item::{ErrorReport, Item};
use self::opening::Opening;
pub use self::types::{Config, Event, Peer, SendError, State, TerminationReason};
use crate::codec::{
    Body, Close, CloseReason, DecodeError, ErrorCode, ErrorObject, Message, MessageType, Srp,
    SrpFlags,
};

/// This much input always contains a complete message.
const INPUT_HIGH_WATER: usize = 1 << 16;
const OUTPUT_HIGH_WATER: usize = 1 << 20;
/// This many within a minute end the session (RFC 5440 6.9).
const MAX_UNKNOWN_MESSAGES: usize = 5;

/// A session runs PCEP on one connection, as a PCC or a PCE. It cannot be reopened once it has
/// closed.
pub struct Session {
    config: Config,
    state: State,
    opening: Opening,
    peer: Option<Peer>,
    agreed: Capabilities,
    input: Buffer,
    output: Buffer,
    events: VecDeque<Event>,
    reassembly: Reassembly,
    /// The session ends at this time unless the peer makes progress. The state decides which timer
    /// this is.
    deadline: Option<Instant>,
    last_sent: Instant,
    unknown_messages: Vec<Instant>,
}

fn error_object(error: ErrorCode) -> Body {
    Body::Error(ErrorObject { error, tlvs: Vec::new() })
}

impl Session {
    /// Starts a session on a connection that has just been made, and queues its Open or StartTLS.
    pub fn new(config: Config, now: Instant) -> Self {
        let mut session = Self {
            config,
            state: State::StartTlsWait,
            opening: Opening::default(),
            peer: None,
            agreed: Capabilities::default(),
            input: Buffer::default(),
            output: Buffer::default(),
            events: VecDeque::new(),
            reassembly: Reassembly::default(),
            deadline: Some(now + opening::OPENING_TIMEOUT),
            last_sent: now,
            unknown_messages: Vec::new(),
        };
        if session.config.tls {
            session.enqueue(MessageType::START_TLS, [], now)
        } else {
            session.send_open(now)
        }
        session
    }

    /// Returns how far the session has come. Messages can be sent only in [`State::Up`].
    pub fn state(&self) -> State {
        self.state
    }

    /// Returns the parameters of the peer's Open, once it has been accepted.
    pub fn peer(&self) -> Option<&Peer> {
        self.peer.as_ref()
    }

    /// Returns the capabilities that both ends offered. It is empty until the session is up.
    pub fn agreed(&self) -> &Capabilities {
        &self.agreed
    }

    /// Queues the Open. Call it when the handshake that [`Event::StartTls`] asked for has
    /// succeeded.
    pub fn tls_established(&mut self, now: Instant) {
        if self.state == State::TlsHandshake {
            self.send_open(now);
        }
    }

    fn is_reading(&self) -> bool {
        !matches!(self.state, State::TlsHandshake | State::Closed)
    }

    /// Returns whether to read from the socket. It is false while 64 KiB of input waits, during the
    /// TLS handshake, and after the session has closed.
    pub fn wants_input(&self) -> bool {
        self.is_reading() && self.input.unused().len() < INPUT_HIGH_WATER
    }

    /// Buffers received bytes, which may end anywhere in a message, for
    /// [`poll_event`](Self::poll_event). They are dropped during the TLS handshake and after the
    /// session has closed.
    pub fn handle_input(&mut self, bytes: &[u8]) {
        if self.is_reading() {
            self.input.bytes.extend(bytes);
        }
    }

    /// Returns the bytes to write to the socket. They stay until
    /// [`advance_output`](Self::advance_output) is called.
    pub fn output(&self) -> &[u8] {
        self.output.unused()
    }

    /// Drops the first `count` bytes of the output, once they have been written.
    pub fn advance_output(&mut self, count: usize) {
        self.output.advance(count);
    }

    /// Returns whether 1 MiB or more of output is waiting. The session then processes no input, and
    /// the caller should hold back what can wait, such as the rest of a synchronization.
    pub fn is_congested(&self) -> bool {
        self.output().len() >= OUTPUT_HIGH_WATER
    }

    /// Returns when to call [`poll_event`](Self::poll_event) if nothing is read or written first,
    /// or `None` if no timer is running.
    pub fn deadline(&self) -> Option<Instant> {
        [self.deadline, self.keepalive_due(), self.reassembly.deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Processes buffered input and expired timers until there is an event. Call it until it
    /// returns `None`. It may queue output even then.
    pub fn poll_event(&mut self, now: Instant) -> Option<Event> {
        while self.events.is_empty() && self.is_reading() && !self.is_congested() {
            let mut rest = self.input.unused();
            let decoded = match Message::split_off(&mut rest) {
                Ok(None) => break,
                Ok(Some(frame)) => frame.decode(&self.config.codes),
                Err(error) => Err(error),
            };
            self.input.advance(self.input.unused().len() - rest.len());
            match decoded {
                Ok(message) => self.receive(message, now),
                Err(error) => self.fail_decoding(error, now),
            }
        }
        if self.events.is_empty() {
            self.run_timers(now);
        }
        self.events.pop_front()
    }

    /// Queues one message as it is. It fails, and queues nothing, if the session is not up or the
    /// message is too long.
    pub fn send(&mut self, message: &Message, now: Instant) -> Result<(), SendError> {
        self.send_all(std::slice::from_ref(message), now)
    }

    /// Queues an item, in fragments if it does not fit one message (RFC 8623 8). A long list of
    /// leaves becomes several objects. It fails as [`send`](Self::send) does.
    pub fn send_item(&mut self, item: Item, now: Instant) -> Result<(), SendError> {
        // Nearly every item fits, and measuring it first would take as long as encoding it.
        let whole = fragments::whole(item);
        if !fragments::has_long_leaves(&whole) && self.send(&whole, now).is_ok() {
            return Ok(());
        }
        self.send_all(&fragments::split(whole, &self.config.codes), now)
    }

    fn send_all(&mut self, messages: &[Message], now: Instant) -> Result<(), SendError> {
        if self.state != State::Up {
            return Err(SendError::NotUp);
        }
        let (bytes, codes) = (&mut self.output.bytes, &self.config.codes);
        let start = bytes.len();
        let encoded = messages.iter().try_for_each(|message| message.encode(codes, bytes));
        encoded.inspect_err(|_| bytes.truncate(start))?;
        self.last_sent = now;
        Ok(())
    }

    /// Queues a PCErr (RFC 8231 6.3), and leaves the session open. It does nothing unless the
    /// session is up.
    pub fn send_error(&mut self, ErrorReport { srp_id, error }: ErrorReport, now: Instant) {
        if self.state == State::Up {
            let srp =
                srp_id.map(|id| Body::Srp(Srp { flags: SrpFlags::empty(), id, tlvs: Vec::new() }));
            self.enqueue(MessageType::ERROR, srp.into_iter().chain([error_object(error)]), now);
        }
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn refuse(&mut self, report: ErrorReport, now: Instant) {
        self.send_error(report, now)
    }

    /// Ends the session, and queues a Close if it was up. [`Event::Closed`] follows, unless the
    /// session had closed already.
    pub fn close(&mut self, reason: CloseReason, now: Instant) {
        self.send_close(reason, now);
        self.end(TerminationReason::ClosedByUs(reason));
    }

    fn send_close(&mut self, reason: CloseReason, now: Instant) {
        if self.state == State::Up {
            self.enqueue(
                MessageType::CLOSE,
                [Body::Close(Close { reason, tlvs: Vec::new() })],
                now,
            );
        }
    }

    /// Queues one of the session's own messages, which are too short to overflow.
    fn enqueue(&mut self, kind: MessageType, bodies: impl IntoIterator<Item = Body>, now: Instant) {
        if Message::new(kind, bodies).encode(&self.config.codes, &mut self.output.bytes).is_ok() {
            self.last_sent = now;
        }
    }

    fn fail(&mut self, error: ErrorCode, now: Instant) {
        self.enqueue(MessageType::ERROR, [error_object(error)], now);
        self.end(TerminationReason::RefusedByUs(error));
    }

    fn end(&mut self, reason: TerminationReason) {
        if std::mem::replace(&mut self.state, State::Closed) != State::Closed {
            (self.deadline, self.input, self.reassembly) = Default::default();
            self.events.push_back(Event::Closed(reason));
        }
    }

    fn fail_decoding(&mut self, cause: DecodeError, now: Instant) {
        let error = match (self.state, cause) {
            (State::Up, _) => None,
            (State::StartTlsWait, _) => Some(ErrorCode::NOT_START_TLS),
            (_, DecodeError::Version(_)) => Some(ErrorCode::VERSION),
            _ => Some(ErrorCode::INVALID_OPEN),
        };
        match error {
            Some(error) => self.enqueue(MessageType::ERROR, [error_object(error)], now),
            None => self.send_close(CloseReason::MALFORMED_MESSAGE, now),
        }
        self.end(TerminationReason::Unreadable(cause));
    }

    fn receive(&mut self, message: Message, now: Instant) {
        match self.state {
            State::StartTlsWait => self.await_start_tls(&message, now),
            _ if message.kind == MessageType::CLOSE => {
                let reason = message.bodies().find_map(|body| {
                    if let Body::Close(close) = body { Some(close.reason) } else { None }
                });
                self.end(TerminationReason::ClosedByPeer(
                    reason.unwrap_or(CloseReason::NO_EXPLANATION),
                ));
            }
            State::Up => self.receive_when_up(message, now),
            _ => self.continue_opening(&message, now),
        }
    }

    /// Restarts the dead timer.
    fn restart_dead_timer(&mut self, now: Instant) {
        let watched = self.peer.as_ref().filter(|peer| peer.keepalive > 0 && peer.dead_timer > 0);
        self.deadline = watched.map(|peer| now + Duration::from_secs(peer.dead_timer.into()));
    }

    fn receive_when_up(&mut self, message: Message, now: Instant) {
        self.restart_dead_timer(now);
        match (message.kind, self.config.speaker) {
            (MessageType::KEEPALIVE, _) => {}
            (MessageType::REPORT, Speaker::Pce)
            | (MessageType::UPDATE | MessageType::INITIATE, Speaker::Pcc) => {
                Item::all_in(message).for_each(|item| self.receive_item(item, now));
            }
            (MessageType::ERROR | MessageType::NOTIFICATION, _)
            | (MessageType::REQUEST, Speaker::Pce)
            | (MessageType::REPLY, Speaker::Pcc) => self.events.push_back(Event::Message(message)),
            (MessageType::START_TLS, _) => self.fail(ErrorCode::LATE_START_TLS, now),
            _ => {
                self.reject(ErrorReport { srp_id: None, error: ErrorCode::NOT_SUPPORTED }, now);
                self.unknown_messages.retain(|&then| now < then + Duration::from_secs(60));
                self.unknown_messages.push(now);
                if self.unknown_messages.len() >= MAX_UNKNOWN_MESSAGES {
                    self.close(CloseReason::UNKNOWN_MESSAGES, now);
                }
            }
        }
    }

    fn receive_item(&mut self, item: Result<Item, ErrorReport>, now: Instant) {
        let reassembled = match item {
            _ if self.state != State::Up => return,
            Ok(item) => {
                self.reassembly.add(item, self.config.reassembly_limit, &self.config.codes, now)
            }
            Err(error_report) => {
                self.reassembly.invalidate(error_report.srp_id);
                Reassembled::Refused(error_report)
            }
        };
        match reassembled {
            Reassembled::Incomplete => {}
            Reassembled::Complete(item) => match item.check(&self.agreed) {
                Ok(()) => self.events.push_back(Event::Item(item)),
                Err(error) => {
                    self.reject(item.error_report(error), now);
                    // RFC 9862 5.1 makes this error fatal.
                    if error == ErrorCode::SR_POLICY_CAPABILITY_MISSING {
                        self.close(CloseReason::NO_EXPLANATION, now);
                    }
                }
            },
            Reassembled::Refused(error_report) => self.reject(error_report, now),
            Reassembled::TooManyPartials(error_report) => {
                self.reject(error_report, now);
                self.close(CloseReason::UNKNOWN_REQUESTS, now);
            }
        }
    }

    fn reject(&mut self, error_report: ErrorReport, now: Instant) {
        self.send_error(error_report, now);
        self.events.push_back(Event::Refused(error_report));
    }

    /// Returns when a Keepalive is due. None is needed while other output is waiting.
    fn keepalive_due(&self) -> Option<Instant> {
        let is_needed =
            self.state == State::Up && self.config.keepalive > 0 && self.output().is_empty();
        is_needed.then(|| self.last_sent + Duration::from_secs(self.config.keepalive.into()))
    }

    fn run_timers(&mut self, now: Instant) {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            match self.state {
                State::StartTlsWait => self.fail(ErrorCode::NO_START_TLS, now),
                State::TlsHandshake => self.end(TerminationReason::TlsTimeout),
                State::Opening if self.peer.is_none() => self.fail(ErrorCode::NO_OPEN, now),
                State::Opening => self.fail(ErrorCode::NO_KEEPALIVE, now),
                State::Up | State::Closed => self.close(CloseReason::DEAD_TIMER, now),
            }
        }
        for error_report in self.reassembly.expire(now) {
            self.reject(error_report, now);
        }
        if self.keepalive_due().is_some_and(|due| due <= now) {
            self.enqueue(MessageType::KEEPALIVE, [], now);
        }
    }
}

// These names were released in 0.1.0.
#[doc(hidden)]
pub use self::{ErrorReport as Refusal, TerminationReason as Ending};
