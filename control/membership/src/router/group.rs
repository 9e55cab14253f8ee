//! The state of one group on one LAN (RFC 9776 6.2 to 6.6).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use super::config::Timers;
use super::tracking::Tracking;
use crate::{Filter, RecordType, Version};

/// What a record is handled with.
pub struct Context {
    pub now: Instant,
    pub timers: Timers,
    pub reporter: IpAddr,
    /// A non-querier leaves its timers alone until it hears the querier's specific query.
    pub sends_queries: bool,
    pub fast_leave: bool,
    /// The group may have this many source records.
    pub max_sources: usize,
}

/// A specific query that is due: its S flag, and its sources if it has any.
pub type SpecificQuery = (bool, Vec<IpAddr>);

pub struct Group {
    /// The Group Timer runs exactly while the filter mode is EXCLUDE.
    timer: Option<Instant>,
    /// A source whose timer does not run is excluded.
    sources: BTreeMap<IpAddr, Option<Instant>>,
    /// These are the IGMPv1 and IGMPv2 Host Present timers.
    older_hosts: [Option<Instant>; 2],
    tracking: Tracking,
    group_queries_left: u8,
    source_queries_left: BTreeMap<IpAddr, u8>,
    next_query: Option<Instant>,
    /// This counts changes of the filter, so that a caller need not compare two source lists.
    pub revision: u64,
    pub last_reporter: IpAddr,
    pub created: Instant,
}

impl Group {
    pub fn new(reporter: IpAddr, now: Instant) -> Self {
        Self {
            timer: None,
            sources: BTreeMap::new(),
            older_hosts: [None; 2],
            tracking: Tracking::default(),
            group_queries_left: 0,
            source_queries_left: BTreeMap::new(),
            next_query: None,
            revision: 0,
            last_reporter: reporter,
            created: now,
        }
    }

    pub fn is_joined(&self) -> bool {
        self.timer.is_some() || !self.sources.is_empty()
    }

    pub fn source_count(&self) -> usize {
        self.sources.len()
    }

    /// Returns what to forward (table 7).
    pub fn filter(&self) -> Option<Filter> {
        let listed = self.sources.iter().filter(|(_, it)| it.is_some() != self.timer.is_some());
        let listed = listed.map(|(source, _)| *source).collect();
        let filter = if self.timer.is_some() { Filter::Exclude } else { Filter::Include };
        filter(listed).non_empty()
    }

    /// Returns the Group Compatibility Mode (table 12).
    pub fn version(&self, now: Instant) -> Version {
        Version::oldest_present(self.older_hosts, now)
    }

    pub fn note_older_host(&mut self, version: Version, until: Instant) {
        self.older_hosts[usize::from(version != Version::V1)] = Some(until);
    }

    fn timers(&self) -> impl Iterator<Item = Instant> {
        self.sources.values().flatten().copied().chain(self.timer)
    }

    /// Returns when the membership ends, unless a host reports.
    pub fn expires(&self) -> Option<Instant> {
        self.timers().max()
    }

    /// A group without a deadline has no state left.
    pub fn deadline(&self) -> Option<Instant> {
        self.timers().chain(self.next_query).min()
    }

    /// Acts on a record by tables 8 and 9. Returns whether there was room for all its sources.
    pub fn handle_record(
        &mut self,
        kind: RecordType,
        named: &BTreeSet<IpAddr>,
        cx: &Context,
    ) -> bool {
        let renewed = cx.now + cx.timers.group_membership();
        self.tracking.note(cx.reporter, (kind, named), renewed, cx.now);
        if kind != RecordType::Block && (kind.is_exclude() || !named.is_empty()) {
            self.last_reporter = cx.reporter;
        }
        let mut fits = true;
        match kind {
            RecordType::IsInclude | RecordType::Allow | RecordType::ToInclude => {
                for source in named {
                    fits &= self.add_source(*source, Some(renewed), cx);
                    if let Some(timer) = self.sources.get_mut(source) {
                        self.revision += u64::from(timer.replace(renewed).is_none());
                    }
                }
                if kind == RecordType::ToInclude {
                    let others = self.sources.keys().filter(|source| !named.contains(source));
                    self.query_sources(&others.copied().collect(), cx);
                    self.query_group(cx);
                }
            }
            RecordType::Block => {
                if self.timer.is_some() {
                    named.iter().for_each(|it| fits &= self.add_source(*it, self.timer, cx));
                }
                self.query_sources(named, cx);
            }
            RecordType::IsExclude | RecordType::ToExclude => {
                self.revision += u64::from(self.timer.is_none());
                self.sources.retain(|source, timer| {
                    self.revision += u64::from(timer.is_none() && !named.contains(source));
                    named.contains(source)
                });
                // In INCLUDE mode no host wanted the new sources, so they are excluded at once.
                let is_change = kind == RecordType::ToExclude;
                let initial = self.timer.map(|timer| if is_change { timer } else { renewed });
                self.timer = Some(renewed);
                named.iter().for_each(|source| fits &= self.add_source(*source, initial, cx));
                if is_change {
                    self.query_sources(named, cx);
                }
            }
        }
        self.expire(cx.now);
        fits
    }

    /// Makes a record for `source` unless it has one. Returns whether it has one now.
    fn add_source(&mut self, source: IpAddr, timer: Option<Instant>, cx: &Context) -> bool {
        if self.sources.contains_key(&source) {
            return true;
        }
        let has_room = self.sources.len() < cx.max_sources;
        if has_room {
            self.sources.insert(source, timer);
            self.revision += u64::from(timer.is_some() != self.timer.is_some());
        }
        has_room
    }

    /// Takes the action "Send Q(G)" (6.6.3.1). Fast leave sends the query too, since other routers need
    /// it, and so does an older host whose report was suppressed.
    fn query_group(&mut self, cx: &Context) {
        let Some(timer) = self.timer.as_mut().filter(|_| cx.sends_queries) else { return };
        let lowered = cx.now + cx.timers.last_member_query_time();
        // A host repeats its leave, and that must not start the queries again.
        if *timer > lowered {
            *timer = lowered;
            (self.group_queries_left, self.next_query) = (cx.timers.robustness, Some(cx.now));
        }
        let is_included = |source| matches!(self.sources.get(&source), Some(Some(_)));
        if cx.fast_leave && !self.tracking.may_want_others(is_included) {
            *timer = cx.now;
        }
    }

    /// Takes the action "Send Q(G,A)" for those of `sources` that are forwarded (6.6.3.2).
    fn query_sources(&mut self, sources: &BTreeSet<IpAddr>, cx: &Context) {
        let lowered = cx.now + cx.timers.last_member_query_time();
        for source in sources.iter().filter(|_| cx.sends_queries) {
            let Some(Some(timer)) = self.sources.get_mut(source) else { continue };
            if *timer > lowered {
                *timer = lowered;
                self.source_queries_left.insert(*source, cx.timers.robustness);
                self.next_query = Some(cx.now);
            }
            if cx.fast_leave && !self.tracking.may_want(*source, cx.reporter) {
                *timer = cx.now;
            }
        }
    }

    /// Acts on another router's specific query (table 10).
    pub fn lower_timers(&mut self, sources: &[IpAddr], to: Instant) {
        if sources.is_empty() {
            self.timer = self.timer.map(|timer| timer.min(to));
        }
        for source in sources {
            if let Some(Some(timer)) = self.sources.get_mut(source) {
                *timer = to.min(*timer);
            }
        }
    }

    /// Acts on the timers that have run out (6.3 and 6.5).
    pub fn expire(&mut self, now: Instant) {
        for timer in self.sources.values_mut().chain([&mut self.timer]) {
            self.revision += u64::from(timer.take_if(|expires| *expires <= now).is_some());
        }
        if self.timer.is_none() {
            self.sources.retain(|_, timer| timer.is_some());
        }
        if !self.is_joined() {
            (self.older_hosts, self.tracking) = Default::default();
        }
    }

    /// Returns the specific queries that are due, and schedules their retransmission (6.6.3).
    pub fn due_queries(&mut self, timers: Timers, now: Instant) -> Vec<SpecificQuery> {
        if self.next_query.take_if(|due| *due <= now).is_none() {
            return Vec::new();
        }
        let is_renewed = |timer: Instant| timer > now + timers.last_member_query_time();
        let mut queries = Vec::new();
        if self.group_queries_left > 0 {
            self.group_queries_left -= 1;
            queries.push((self.timer.is_some_and(is_renewed), Vec::new()));
        }
        let (renewed, lowered): (Vec<_>, Vec<_>) =
            self.source_queries_left.keys().partition(|source| {
                self.sources.get(source).copied().flatten().is_some_and(is_renewed)
            });
        queries
            .extend([(true, renewed), (false, lowered)].into_iter().filter(|it| !it.1.is_empty()));
        self.source_queries_left.retain(|_, left| {
            *left -= 1;
            *left > 0
        });
        if self.group_queries_left > 0 || !self.source_queries_left.is_empty() {
            self.next_query = Some(now + timers.last_member);
        }
        queries
    }
}
