//! The Control packet (RFC 5880 4.1).

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum State {
    AdminDown,
    Down,
    Init,
    Up,
}

/// Why a session last left a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Diagnostic(pub u8);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    pub diagnostic: Diagnostic,
    pub state: State,
    pub is_poll: bool,
    pub is_final: bool,
    pub wants_demand: bool,
    pub multiplier: u8,
    pub my_discriminator: u32,
    pub your_discriminator: u32,
    pub desired_tx: Duration,
    pub required_rx: Duration,
}

/// The checks of 6.8.6 that need no session.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Discard {
    #[error("its version is not 1")]
    Version,
    #[error("its length is wrong")]
    Length,
    #[error("its multiplier or a discriminator is 0")]
    Zero,
    #[error("it is for a multipoint session")]
    Multipoint,
    #[error("it is authenticated, which this node does not do")]
    Authenticated,
}

const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const AUTHENTICATED: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;

impl Diagnostic {
    pub const NONE: Self = Self(0);
    pub const EXPIRED: Self = Self(1);
    pub const NEIGHBOR_DOWN: Self = Self(3);
    pub const ADMIN_DOWN: Self = Self(7);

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
    pub const LEN: usize = 24;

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
