//! The hold-down timer, which keeps traffic off a link or a neighbor for a while after it recovers.

use std::time::{Duration, Instant};

use treesid_engine::table::Monitor;
use treesid_policy::network::Health;

pub struct HoldDown {
    pub monitor: Monitor,
    pub health: Health,
    /// Whether the target has ever worked. Until then it cannot fail, so a link that comes up for
    /// the first time is not held.
    has_worked: bool,
    pub held_until: Option<Instant>,
}

impl HoldDown {
    pub fn new(monitor: Monitor) -> Self {
        Self { monitor, health: Health::Up, has_worked: false, held_until: None }
    }

    /// Records whether the target works now, and returns whether its health has changed.
    pub fn update(&mut self, works: bool, hold: Duration, now: Instant) -> bool {
        self.has_worked |= works;
        self.held_until = match self.health {
            Health::Failed => Some(now + hold),
            _ => self.held_until,
        }
        .filter(|&until| works && now < until);
        let health = match self.held_until {
            Some(_) => Health::Held,
            None if works || !self.has_worked => Health::Up,
            None => Health::Failed,
        };
        std::mem::replace(&mut self.health, health) != health
    }
}
