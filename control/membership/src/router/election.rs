//! The querier election and the General Queries (RFC 9776 6.6.2).
//!
//! Only the querier delivers, and the RFC notices its loss after 255 seconds. So a querier that knows
//! of another router also sends a keepalive each second. That is an ordinary Group Specific Query for
//! the all-systems group, which no host answers, and whose Max Response Time says how long to wait for
//! the next. Other implementations ignore it, and their own loss is noticed as the RFC says.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use super::config::Timers;
use crate::{Family, Query, Version};

/// A starting router waits this long for a querier to answer its first query.
const STARTUP_WAIT: Duration = Duration::from_millis(50);
/// The first General Query has this Max Response Time, so that the groups are soon known.
const STARTUP_RESPONSE: Duration = Duration::from_secs(1);
/// Other routers are answered at most this often, which is still within their `STARTUP_WAIT`.
const ANSWER_INTERVAL: Duration = Duration::from_millis(25);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(1);
const HOLD_TIME: Duration = Duration::from_secs(3);
/// The last keepalive of a router that stops has the shortest time that IGMPv2 can express.
pub const LAST_HOLD_TIME: Duration = Duration::from_millis(100);
const MAX_OTHER_QUERIERS: usize = 8;

/// A router's part in the election.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The router has not started, or its link is down.
    Down,
    /// The router has sent its first query, and waits briefly to learn of a better querier.
    Starting,
    /// The router is the querier.
    Querier,
    /// The router with this address is the querier.
    NonQuerier(IpAddr),
}

/// A query that the election needs, with its Max Response Time.
pub enum Due {
    General(Duration),
    Keepalive(Duration),
}

struct OtherQuerier {
    expires: Instant,
    sends_keepalives: bool,
}

pub struct Election {
    pub address: IpAddr,
    /// These routers have lower addresses than ours.
    others: BTreeMap<IpAddr, OtherQuerier>,
    /// These are the QRV and QQI of the last query from one of them.
    adopted: (u8, Duration),
    starting_until: Option<Instant>,
    general_queries_sent: u8,
    next_general: Instant,
    next_keepalive: Option<Instant>,
    /// Another router is owed a General Query if we are the querier, and otherwise one keepalive.
    next_answer: Option<Instant>,
    last_answer: Option<Instant>,
    has_heard_router: bool,
}

impl Election {
    pub fn new(address: IpAddr, now: Instant) -> Self {
        Self {
            address,
            others: BTreeMap::new(),
            adopted: (0, Duration::ZERO),
            starting_until: Some(now + STARTUP_WAIT),
            general_queries_sent: 0,
            next_general: now,
            next_keepalive: None,
            next_answer: None,
            last_answer: None,
            has_heard_router: false,
        }
    }

    pub fn role(&self) -> Role {
        match self.others.keys().next() {
            Some(querier) => Role::NonQuerier(*querier),
            None if self.starting_until.is_some() => Role::Starting,
            None => Role::Querier,
        }
    }

    pub fn sends_queries(&self) -> bool {
        self.others.is_empty()
    }

    pub fn hears_keepalives(&self) -> bool {
        self.others.values().next().is_some_and(|querier| querier.sends_keepalives)
    }

    /// Returns whether another router may be waiting to take over.
    pub fn has_successor(&self) -> bool {
        self.sends_queries() && self.has_heard_router
    }

    pub fn timers(&self, mut own: Timers) -> Timers {
        let (robustness, interval) = self.adopted;
        if !self.sends_queries() && robustness != 0 {
            own.robustness = robustness;
        }
        if !self.sends_queries() && !interval.is_zero() {
            own.query = interval;
        }
        own
    }

    /// Starts the startup queries again, so that every host soon reports.
    pub fn query_again(&mut self, now: Instant) {
        (self.general_queries_sent, self.next_general) = (0, now);
    }

    pub fn handle_query(&mut self, from: IpAddr, query: &Query, own: Timers, now: Instant) {
        // Snooping switches query from 0.0.0.0, and deliver nothing (RFC 4541 2.1.1).
        if from.is_unspecified() || from == self.address {
            return;
        }
        let is_general = query.group.is_none();
        let is_keepalive = query.group == Some(Family::of(from).all_systems())
            && [HOLD_TIME, LAST_HOLD_TIME].contains(&query.max_response);
        if is_keepalive && query.max_response == LAST_HOLD_TIME {
            return self.forget(|address, _| address == from, now);
        }
        let is_lower = from < self.address || self.address.is_unspecified();
        if is_lower && query.version == Version::V3 {
            self.adopted = (query.robustness, query.interval);
        }
        if !is_general && !is_keepalive {
            return;
        }
        self.has_heard_router = true;
        if is_lower {
            // A querier that has restarted no longer knows of us.
            if self.sends_queries() || (is_general && query.max_response == STARTUP_RESPONSE) {
                self.answer(now);
            }
            self.yield_to(from, is_keepalive, own, now);
        } else if self.sends_queries() {
            self.next_keepalive.get_or_insert(now);
            if is_general {
                self.answer(now);
            }
        }
    }

    fn yield_to(&mut self, querier: IpAddr, is_keepalive: bool, own: Timers, now: Instant) {
        let known = self.others.get(&querier);
        let sends_keepalives = is_keepalive || known.is_some_and(|it| it.sends_keepalives);
        self.others.insert(querier, OtherQuerier { expires: now + HOLD_TIME, sends_keepalives });
        // The other querier's timers apply only once it is listed, so its timeout is set afterwards.
        if !sends_keepalives {
            let expires = now + self.timers(own).other_querier_present();
            self.others.insert(querier, OtherQuerier { expires, sends_keepalives });
        }
        if self.others.len() > MAX_OTHER_QUERIERS {
            self.others.pop_last();
        }
        (self.starting_until, self.next_keepalive) = (None, None);
    }

    fn answer(&mut self, now: Instant) {
        self.next_answer =
            Some(self.last_answer.map_or(now, |last| now.max(last + ANSWER_INTERVAL)));
    }

    /// Forgets the routers that are gone, and takes over if none is left.
    fn forget(&mut self, is_gone: impl Fn(IpAddr, &OtherQuerier) -> bool, now: Instant) {
        let was_querier = self.sends_queries();
        self.others.retain(|address, other| !is_gone(*address, other));
        if self.sends_queries() && !was_querier {
            self.query_again(now);
            (self.next_keepalive, self.next_answer) = (Some(now), None);
        }
    }

    /// Runs the timers, and returns the next query that is due.
    pub fn poll(&mut self, own: Timers, now: Instant) -> Option<Due> {
        self.forget(|_, other| other.expires <= now, now);
        if self.sends_queries() && self.next_general <= now {
            let is_first = self.general_queries_sent == 0;
            self.general_queries_sent = self.general_queries_sent.saturating_add(1);
            let is_startup = self.general_queries_sent < own.robustness;
            self.next_general = now + if is_startup { own.query / 4 } else { own.query };
            // The wait runs from when the query leaves, however late that is.
            self.starting_until = self.starting_until.map(|_| now + STARTUP_WAIT);
            let limit = if is_first { STARTUP_RESPONSE } else { Duration::MAX };
            return Some(Due::General(own.response.min(limit)));
        }
        self.starting_until.take_if(|until| *until <= now);
        if self.next_answer.take_if(|due| *due <= now).is_some() {
            self.last_answer = Some(now);
            let is_querier = self.sends_queries();
            return Some(if is_querier {
                Due::General(own.response)
            } else {
                Due::Keepalive(HOLD_TIME)
            });
        }
        self.next_keepalive.take_if(|due| *due <= now)?;
        self.next_keepalive = Some(now + KEEPALIVE_INTERVAL);
        Some(Due::Keepalive(HOLD_TIME))
    }

    pub fn deadline(&self) -> Option<Instant> {
        let general = self.sends_queries().then_some(self.next_general);
        let own = [general, self.starting_until, self.next_answer, self.next_keepalive];
        own.into_iter().flatten().chain(self.others.values().map(|other| other.expires)).min()
    }
}
