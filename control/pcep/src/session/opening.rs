//! From a new connection to an established session (RFC 5440 appendix A, RFC 8253 3.2).

use std::time::{Duration, Instant};

use super::{Event, Session, Speaker, State, TerminationReason};
use crate::codec::{Body, ErrorCode, Message, MessageType, Open, Version};

/// This is the length of the StartTLSWait, OpenWait and KeepWait timers.
pub(super) const OPENING_TIMEOUT: Duration = Duration::from_secs(60);

/// This tracks the exchange of Opens. Each side may renegotiate the timers once.
#[derive(Default)]
pub(super) struct Opening {
    ours_accepted: bool,
    has_proposed: bool,
    has_reopened: bool,
}

impl Session {
    pub(super) fn send_open(&mut self, now: Instant) {
        let open = self.open_with(self.config.keepalive, self.config.dead_timer);
        let tlvs = self.config.capabilities.tlvs();
        self.enqueue(MessageType::OPEN, [Body::Open(Open { tlvs, ..open })], now);
        (self.state, self.deadline) = (State::Opening, Some(now + OPENING_TIMEOUT));
    }

    fn open_with(&self, keepalive: u8, dead_timer: u8) -> Open {
        Open {
            version: Version::default(),
            keepalive,
            dead_timer,
            session_id: self.config.session_id,
            tlvs: Vec::new(),
        }
    }

    pub(super) fn await_start_tls(&mut self, message: &Message, now: Instant) {
        match message.kind {
            MessageType::START_TLS => {
                (self.state, self.deadline) = (State::TlsHandshake, Some(now + OPENING_TIMEOUT));
                // The remaining input belongs to TLS. If it stayed here, it would later be taken
                // for authenticated input.
                let early = self.input.take();
                self.events.push_back(Event::StartTls { early });
            }
            MessageType::ERROR => self.end(refused_by(message)),
            MessageType::OPEN => self.fail(ErrorCode::INVALID_OPEN, now),
            _ => self.fail(ErrorCode::NOT_START_TLS, now),
        }
    }

    pub(super) fn continue_opening(&mut self, message: &Message, now: Instant) {
        let opens: Vec<_> = message
            .bodies()
            .filter_map(|body| if let Body::Open(open) = body { Some(open) } else { None })
            .collect();
        let is_first = self.peer.is_none() && !self.opening.has_proposed;
        match (message.kind, &opens[..]) {
            (MessageType::OPEN, [open]) if self.peer.is_none() => self.handle_open(open, now),
            (MessageType::KEEPALIVE, _) if !is_first => self.opening.ours_accepted = true,
            (MessageType::ERROR, _) if first_error(message) != Some(ErrorCode::NEGOTIABLE) => {
                self.end(refused_by(message))
            }
            (MessageType::ERROR, [proposal])
                if !self.opening.has_reopened && has_valid_timers(proposal) =>
            {
                self.opening.has_reopened = true;
                (self.config.keepalive, self.config.dead_timer) =
                    (proposal.keepalive, proposal.dead_timer);
                self.send_open(now);
            }
            (MessageType::ERROR, _) => self.fail(ErrorCode::PROPOSAL_UNACCEPTABLE, now),
            (MessageType::START_TLS, _) if is_first && !self.config.tls => {
                self.fail(ErrorCode::TLS_NOT_AVAILABLE, now)
            }
            (MessageType::START_TLS, _) => self.fail(ErrorCode::LATE_START_TLS, now),
            _ => self.fail(ErrorCode::INVALID_OPEN, now),
        }
        if let Some(peer) = self
            .peer
            .as_ref()
            .filter(|_| self.state == State::Opening && self.opening.ours_accepted)
        {
            let (own, theirs) = (&self.config.capabilities, &peer.capabilities);
            self.agreed = if self.config.speaker == Speaker::Pcc {
                own.shared_with(theirs)
            } else {
                theirs.shared_with(own)
            };
            self.agreed.sr_policy |= own.sr_policy && !self.config.requires_sr_policy_capability;
            self.state = State::Up;
            self.restart_dead_timer(now);
            self.events.push_back(Event::Up);
        }
    }

    fn handle_open(&mut self, open: &Open, now: Instant) {
        if open.version != Version::default() {
            return self.fail(ErrorCode::VERSION, now);
        }
        let config = &self.config;
        match config.capabilities.read_offer(config.speaker, &open.tlvs, &config.codes) {
            Err(error) => return self.fail(error, now),
            Ok(capabilities) if has_valid_timers(open) => {
                let Open { keepalive, dead_timer, session_id, .. } = *open;
                self.peer = Some(super::Peer { keepalive, dead_timer, session_id, capabilities });
                self.enqueue(MessageType::KEEPALIVE, [], now);
            }
            Ok(_) if self.opening.has_proposed => {
                return self.fail(ErrorCode::SECOND_OPEN_UNACCEPTABLE, now);
            }
            Ok(_) => {
                self.opening.has_proposed = true;
                let keepalive = open.keepalive.min(u8::MAX / 4);
                let proposal = Body::Open(self.open_with(keepalive, 4 * keepalive));
                self.enqueue(
                    MessageType::ERROR,
                    [super::error_object(ErrorCode::NEGOTIABLE), proposal],
                    now,
                );
            }
        }
        self.deadline = Some(now + OPENING_TIMEOUT);
    }
}

/// A dead timer shorter than the keepalive period would end a healthy session.
fn has_valid_timers(open: &Open) -> bool {
    open.dead_timer == 0 || open.dead_timer >= open.keepalive
}

fn first_error(message: &Message) -> Option<ErrorCode> {
    message
        .bodies()
        .find_map(|body| if let Body::Error(object) = body { Some(object.error) } else { None })
}

fn refused_by(message: &Message) -> TerminationReason {
    TerminationReason::RefusedByPeer(first_error(message).unwrap_or(ErrorCode::INVALID_OPEN))
}
