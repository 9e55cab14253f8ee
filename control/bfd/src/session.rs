//! One session (RFC 5880 6.8). Its owner gives it packets, takes what it has to send, and wakes by its
//! deadline.

use std::time::{Duration, Instant};

use crate::{Diagnostic, Packet, State};

/// The least interval while a session is not up (6.8.3).
const MIN_TX_INTERVAL_UNLESS_UP: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timers {
    /// Both the desired interval for sending, and the least for receiving.
    pub interval: Duration,
    pub multiplier: u8,
}

#[derive(Debug)]
pub struct Session {
    timers: Timers,
    discriminator: u32,
    state: State,
    diagnostic: Diagnostic,
    /// The last packet, and when it came. It is forgotten after the detection time.
    last_received: Option<(Packet, Instant)>,
    /// While a Poll Sequence runs, the intervals that the neighbor may still go by: for sending, and receiving.
    before_poll: Option<(Duration, Duration)>,
    owes_final: bool,
    /// When the last periodic packet left, and the part of the interval to wait. None sends at once.
    last_sent: Option<(Instant, f32)>,
    random: fastrand::Rng,
}

impl Session {
    /// `discriminator` is not 0, and no other session of the node has it.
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

    pub fn state(&self) -> State {
        self.state
    }

    pub fn diagnostic(&self) -> Diagnostic {
        self.diagnostic
    }

    pub fn discriminator(&self) -> u32 {
        self.discriminator
    }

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

    /// Before jitter.
    pub fn tx_interval(&self) -> Duration {
        let own =
            self.before_poll.map_or(self.desired_tx(), |(before, _)| before.min(self.desired_tx()));
        own.max(self.remote().map_or(Duration::ZERO, |remote| remote.required_rx))
    }

    pub fn detection_time(&self) -> Option<Duration> {
        let own = self
            .before_poll
            .map_or(self.timers.interval, |(_, before)| before.max(self.timers.interval));
        self.remote().map(|remote| own.max(remote.desired_tx) * remote.multiplier.into())
    }

    pub fn set_timers(&mut self, timers: Timers) {
        if self.state == State::Up && timers.interval != self.timers.interval {
            self.before_poll.get_or_insert((self.timers.interval, self.timers.interval));
        }
        self.timers = timers;
    }

    /// The neighbor is told that this is no failure.
    pub fn shut_down(&mut self) {
        self.enter(State::AdminDown, Diagnostic::ADMIN_DOWN);
    }

    /// This node did not run for a while, and perhaps a neighbor on the same host did not either. It gets
    /// one more interval to be heard in.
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

    /// For a packet that has been matched to this session.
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

    /// None if the neighbor wants no periodic packets (6.8.7).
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

    /// When [`poll_transmit`](Self::poll_transmit) is next due.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        [self.expiry(), self.next_send(now), self.owes_final.then_some(now)]
            .into_iter()
            .flatten()
            .min()
    }

    /// Acts on the time. Call it until it gives nothing.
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
