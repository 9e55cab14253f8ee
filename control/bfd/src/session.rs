//! The state machine and timers of one session (RFC 5880 6.8).

use std::time::{Duration, Instant};

use crate::{Diagnostic, Packet, State};

/// A session that is not up sends no faster than this (RFC 5880 6.8.3).
const MIN_TX_INTERVAL_UNLESS_UP: Duration = Duration::from_secs(1);

/// These are the locally configured timers of a session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    /// This is advertised as both the desired transmit interval and the minimum receive interval.
    pub interval: Duration,
    /// The neighbor declares the session down after this many intervals without a packet. It must
    /// not be 0.
    pub multiplier: u8,
}

/// A session tracks whether one neighbor is reachable. See the [crate] documentation for the order
/// of calls.
#[derive(Debug)]
pub struct Session {
    timers: Timers,
    discriminator: u32,
    state: State,
    diagnostic: Diagnostic,
    /// This is the last packet and its time of arrival. It is forgotten after the detection time.
    last_received: Option<(Packet, Instant)>,
    /// During a Poll Sequence, the neighbor may still use these old transmit and receive intervals.
    before_poll: Option<(Duration, Duration)>,
    owes_final: bool,
    /// This is when the last periodic packet left, and the jittered fraction of the interval to
    /// wait after it. With `None`, the next packet is due at once.
    last_sent: Option<(Instant, f32)>,
    random: fastrand::Rng,
}

impl Session {
    /// Starts a session in state Down. `discriminator` must not be 0, and must be unique on this
    /// node.
    pub fn new(timers: Timers, discriminator: u32) -> Self {
        let (state, diagnostic, random) =
            (State::Down, Diagnostic::NONE, fastrand::Rng::with_seed(discriminator.into()));
        Self {
            timers,
            discriminator,
            state,
            diagnostic,
            last_received: None,
            before_poll: None,
            owes_final: false,
            last_sent: None,
            random,
        }
    }

    /// Returns the local state. A timeout takes effect only in
    /// [`poll_transmit`](Self::poll_transmit).
    pub fn state(&self) -> State {
        self.state
    }

    /// Returns why the session last went down, or [`Diagnostic::NONE`] if it is up or new.
    pub fn diagnostic(&self) -> Diagnostic {
        self.diagnostic
    }

    /// Returns the local discriminator, which the neighbor echoes as Your Discriminator.
    pub fn discriminator(&self) -> u32 {
        self.discriminator
    }

    /// Returns the neighbor's last packet, until the detection time passes without another.
    pub fn remote(&self) -> Option<&Packet> {
        self.last_received.as_ref().map(|(packet, _)| packet)
    }

    fn desired_tx(&self) -> Duration {
        if self.state == State::Up {
            self.timers.interval
        } else {
            self.timers.interval.max(MIN_TX_INTERVAL_UNLESS_UP)
        }
    }

    /// Returns the negotiated interval between periodic packets, before jitter (RFC 5880 6.8.7).
    pub fn tx_interval(&self) -> Duration {
        let own =
            self.before_poll.map_or(self.desired_tx(), |(before, _)| before.min(self.desired_tx()));
        own.max(self.remote().map_or(Duration::ZERO, |remote| remote.required_rx))
    }

    /// Returns how long the neighbor may be silent (RFC 5880 6.8.4), or `None` without a recent
    /// packet from it.
    pub fn detection_time(&self) -> Option<Duration> {
        let own = self
            .before_poll
            .map_or(self.timers.interval, |(_, before)| before.max(self.timers.interval));
        self.remote().map(|remote| own.max(remote.desired_tx) * remote.multiplier.into())
    }

    /// Changes the timers. If the session is up, a new interval starts a Poll Sequence
    /// (RFC 5880 6.8.3).
    pub fn set_timers(&mut self, timers: Timers) {
        if self.state == State::Up && timers.interval != self.timers.interval {
            self.before_poll.get_or_insert((self.timers.interval, self.timers.interval));
        }
        self.timers = timers;
    }

    /// Enters AdminDown for good. Keep polling for a while, so that the neighbor learns that this
    /// is not a failure.
    pub fn shut_down(&mut self) {
        self.enter(State::AdminDown, Diagnostic::ADMIN_DOWN);
    }

    /// Gives the neighbor at least one more interval before the session expires. Call it when this
    /// process has been paused, since a neighbor on the same host may have been paused too.
    pub fn extend_after_pause(&mut self, now: Instant) {
        if let (Some(time), Some((remote, when))) = (self.detection_time(), &mut self.last_received)
        {
            *when = (*when)
                .max((now + time / remote.multiplier.into()).checked_sub(time).unwrap_or(*when));
        }
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn excuse_pause(&mut self, now: Instant) {
        self.extend_after_pause(now)
    }

    fn enter(&mut self, state: State, diagnostic: Diagnostic) {
        let before = (self.desired_tx(), self.timers.interval);
        (self.state, self.diagnostic, self.last_sent) = (state, diagnostic, None);
        self.before_poll = (state == State::Up && self.desired_tx() != before.0).then_some(before);
    }

    /// Runs the state machine on a packet that the caller has matched to this session
    /// (RFC 5880 6.8.6). Call [`poll_transmit`](Self::poll_transmit) next, since a reply may be due
    /// at once.
    pub fn handle_packet(&mut self, packet: Packet, now: Instant) {
        self.last_received = Some((packet, now));
        self.before_poll.take_if(|_| packet.is_final);
        match (self.state, packet.state) {
            (State::AdminDown, _) => return,
            (State::Init | State::Up, State::AdminDown) | (State::Up, State::Down) => {
                self.enter(State::Down, Diagnostic::NEIGHBOR_DOWN)
            }
            (State::Down, State::Down) => self.enter(State::Init, self.diagnostic),
            (State::Down, State::Init) | (State::Init, State::Init | State::Up) => {
                self.enter(State::Up, Diagnostic::NONE)
            }
            _ => {}
        }
        self.owes_final |= packet.is_poll;
    }

    fn expiry(&self) -> Option<Instant> {
        Some(self.last_received?.1 + self.detection_time()?)
    }

    /// Returns `None` if the neighbor wants no periodic packets (RFC 5880 6.8.7).
    fn next_send(&self, now: Instant) -> Option<Instant> {
        let Some((when, jitter)) = self.last_sent else { return Some(now) };
        let is_demanded = |remote: &Packet| {
            remote.wants_demand && remote.state == State::Up && self.state == State::Up
        };
        let is_unwanted = |remote: &Packet| {
            remote.required_rx.is_zero() || is_demanded(remote) && self.before_poll.is_none()
        };
        (!self.remote().is_some_and(is_unwanted)).then(|| when + self.tx_interval().mul_f32(jitter))
    }

    /// Returns when to call [`poll_transmit`](Self::poll_transmit) next, or `None` if only a packet
    /// can cause work.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        [self.expiry(), self.next_send(now), self.owes_final.then_some(now)]
            .into_iter()
            .flatten()
            .min()
    }

    /// Expires the session if the detection time has passed, and returns the next packet that is
    /// due. Call it until it returns `None`.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Packet> {
        if self.expiry().is_some_and(|expiry| now >= expiry) {
            self.last_received = None;
            if matches!(self.state, State::Init | State::Up) {
                self.enter(State::Down, Diagnostic::EXPIRED);
            }
        }
        let is_final = std::mem::take(&mut self.owes_final);
        if !is_final {
            self.next_send(now).filter(|&when| now >= when)?;
            let max_fraction = if self.timers.multiplier == 1 { 0.9 } else { 1.0 };
            self.last_sent = Some((now, 0.75 + (max_fraction - 0.75) * self.random.f32()));
        }
        Some(Packet {
            diagnostic: self.diagnostic,
            state: self.state,
            is_poll: !is_final && self.before_poll.is_some(),
            is_final,
            wants_demand: false,
            multiplier: self.timers.multiplier,
            my_discriminator: self.discriminator,
            your_discriminator: self.remote().map_or(0, |remote| remote.my_discriminator),
            desired_tx: self.desired_tx(),
            required_rx: self.timers.interval,
        })
    }
}
