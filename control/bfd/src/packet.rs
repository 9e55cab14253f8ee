//! The Control packet (RFC 5880 4.1).

use std::time::Duration;

/// A session is in one of these states at each end (RFC 5880 6.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum State {
    /// The session was shut down on purpose, which says nothing about the path.
    AdminDown,
    /// The session is new, or has failed.
    Down,
    /// This end receives the neighbor's packets, and waits to learn that the neighbor receives its
    /// own.
    Init,
    /// Packets pass in both directions.
    Up,
}

/// This five-bit code gives the reason for a session's last change of state (RFC 5880 4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Diagnostic(pub u8);

/// A Control packet carries its sender's state and timers (RFC 5880 4.1). Intervals are encoded in
/// whole microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    /// This is why the sender's session last changed state.
    pub diagnostic: Diagnostic,
    /// This is the state of the session at the sender.
    pub state: State,
    /// The P bit asks the receiver to acknowledge new parameters.
    pub is_poll: bool,
    /// The F bit acknowledges a packet that had the P bit.
    pub is_final: bool,
    /// The D bit asks the receiver to stop its periodic packets once both ends are up.
    pub wants_demand: bool,
    /// The receiver declares the session down after this many intervals without a packet.
    pub multiplier: u8,
    /// The sender identifies the session by this value, which is never 0.
    pub my_discriminator: u32,
    /// This is the receiver's discriminator, or 0 if the sender does not know it.
    pub your_discriminator: u32,
    /// The sender would like to transmit at this interval.
    pub desired_tx: Duration,
    /// The sender accepts packets no more often than this. Zero asks for no periodic packets.
    pub required_rx: Duration,
}

/// A received packet must be dropped for this reason. These are the checks of RFC 5880 6.8.6 that
/// need no session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Discard {
    /// The version field is not 1.
    #[error("its version is not 1")]
    Version,
    /// The packet is shorter than 24 bytes, or its length field is below 24 or beyond the datagram.
    #[error("its length is wrong")]
    Length,
    /// The multiplier or My Discriminator is 0, or Your Discriminator is 0 in state Init or Up.
    #[error("its multiplier or a discriminator is 0")]
    Zero,
    /// The M bit is set.
    #[error("it is for a multipoint session")]
    Multipoint,
    /// The A bit is set, and this crate has no authentication.
    #[error("it is authenticated, which this node does not do")]
    Authenticated,
}

const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const AUTHENTICATED: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;

impl Diagnostic {
    /// There is no failure to report.
    pub const NONE: Self = Self(0);
    /// No packet arrived within the detection time.
    pub const EXPIRED: Self = Self(1);
    /// The neighbor reported that its end is down.
    pub const NEIGHBOR_DOWN: Self = Self(3);
    /// The session was shut down on purpose.
    pub const ADMIN_DOWN: Self = Self(7);

    /// Describes the code for an operator. Returns `None` for [`NONE`](Self::NONE) and for codes
    /// that this crate never sends.
    pub fn meaning(self) -> Option<&'static str> {
        match self {
            Self::EXPIRED => Some("nothing came within the detection time"),
            Self::NEIGHBOR_DOWN => Some("the neighbor took the session down"),
            Self::ADMIN_DOWN => Some("it is shut down"),
            _ => None,
        }
    }
}

impl Packet {
    /// A packet without authentication has this many bytes.
    pub const LEN: usize = 24;

    /// Reads a UDP payload. The caller must still check the TTL (RFC 5881 5) and find the session.
    pub fn decode(bytes: &[u8]) -> Result<Self, Discard> {
        let fixed: &[u8; Self::LEN] = bytes.first_chunk().ok_or(Discard::Length)?;
        let ([first, flags, multiplier, len, ..], words) = (*fixed, fixed.as_chunks().0);
        let word = |index: usize| u32::from_be_bytes(words[index]);
        let packet = Self {
            diagnostic: Diagnostic(first & 0x1f),
            state: [State::AdminDown, State::Down, State::Init, State::Up][usize::from(flags >> 6)],
            is_poll: flags & POLL != 0,
            is_final: flags & FINAL != 0,
            wants_demand: flags & DEMAND != 0,
            multiplier,
            my_discriminator: word(1),
            your_discriminator: word(2),
            desired_tx: Duration::from_micros(word(3).into()),
            required_rx: Duration::from_micros(word(4).into()),
        };
        let needs_yours = matches!(packet.state, State::Init | State::Up);
        let checks = [
            (first >> 5 != 1, Discard::Version),
            (!(Self::LEN..=bytes.len()).contains(&len.into()), Discard::Length),
            (flags & MULTIPOINT != 0, Discard::Multipoint),
            (
                multiplier == 0
                    || packet.my_discriminator == 0
                    || needs_yours && packet.your_discriminator == 0,
                Discard::Zero,
            ),
            (flags & AUTHENTICATED != 0, Discard::Authenticated),
        ];
        checks
            .into_iter()
            .find(|(has_failed, _)| *has_failed)
            .map_or(Ok(packet), |(_, reason)| Err(reason))
    }

    /// Returns the UDP payload. An interval that does not fit 32 bits of microseconds is capped.
    pub fn encode(&self) -> [u8; Self::LEN] {
        let flags = [(self.is_poll, POLL), (self.is_final, FINAL), (self.wants_demand, DEMAND)];
        let flags =
            flags.into_iter().fold(
                (self.state as u8) << 6,
                |all, (is_set, flag)| if is_set { all | flag } else { all },
            );
        let micros = |time: Duration| time.as_micros().try_into().unwrap_or(u32::MAX);
        let head = u32::from_be_bytes([
            1 << 5 | self.diagnostic.0,
            flags,
            self.multiplier,
            Self::LEN as u8,
        ]);
        let words = [
            head,
            self.my_discriminator,
            self.your_discriminator,
            micros(self.desired_tx),
            micros(self.required_rx),
            0,
        ];
        std::array::from_fn(|at| words[at / 4].to_be_bytes()[at % 4])
    }
}
