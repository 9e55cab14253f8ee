//! The pending responses to queries (RFC 9776 5.2).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::Bound;
use std::time::Instant;

use crate::{Filter, Record, RecordType};

/// Queries for more sources of one group are answered as a query for the group (RFC 9776 9.1).
const MAX_QUERIED_SOURCES: usize = 256;

#[derive(Default)]
pub struct Responses {
    interface_timer: Option<Instant>,
    /// The response to a General Query is under way, and goes on from here.
    cursor: Option<Bound<IpAddr>>,
    /// A group's source list is empty if the whole group was queried.
    queried: BTreeMap<IpAddr, (Instant, BTreeSet<IpAddr>)>,
    group_timers: BTreeSet<(Instant, IpAddr)>,
}

impl Responses {
    pub fn schedule_general(&mut self, at: Instant) {
        self.interface_timer = Some(self.interface_timer.map_or(at, |pending| pending.min(at)));
    }

    /// Unlike rule 1, this never relies on a pending general response, which pacing may delay beyond
    /// the time that a specific query allows.
    pub fn schedule_specific(&mut self, group: IpAddr, sources: &[IpAddr], at: Instant) {
        let is_new = !self.queried.contains_key(&group);
        let (due, recorded) = self.queried.entry(group).or_insert((at, BTreeSet::new()));
        if is_new || !recorded.is_empty() {
            recorded.extend(sources);
        }
        if sources.is_empty() || recorded.len() > MAX_QUERIED_SOURCES {
            recorded.clear();
        }
        self.group_timers.remove(&(*due, group));
        *due = at.min(*due);
        self.group_timers.insert((*due, group));
    }

    pub fn is_ready(&self) -> bool {
        self.cursor.is_some()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.group_timers.first().map(|(due, _)| *due).into_iter().chain(self.interface_timer).min()
    }

    /// Returns the next record that answers a specific query (table 5).
    pub fn pop_specific(
        &mut self,
        groups: &BTreeMap<IpAddr, Filter>,
        now: Instant,
    ) -> Option<Record> {
        while self.group_timers.first()?.0 <= now {
            let (_, group) = self.group_timers.pop_first()?;
            let (_, queried) = self.queried.remove(&group)?;
            let Some(filter) = groups.get(&group) else { continue };
            if queried.is_empty() {
                return Some(current_state(group, filter));
            }
            let sources = Vec::from_iter(queried.into_iter().filter(|it| filter.wants(*it)));
            if !sources.is_empty() {
                return Some(Record { kind: RecordType::IsInclude, group, sources });
            }
        }
        None
    }

    /// Returns the next record that answers a General Query.
    pub fn pop_general(
        &mut self,
        groups: &BTreeMap<IpAddr, Filter>,
        now: Instant,
    ) -> Option<Record> {
        loop {
            let from = match self.cursor.take() {
                Some(from) => from,
                None => {
                    self.interface_timer.take_if(|due| *due <= now).map(|_| Bound::Unbounded)?
                }
            };
            if let Some((group, filter)) = groups.range((from, Bound::Unbounded)).next() {
                self.cursor = Some(Bound::Excluded(*group));
                return Some(current_state(*group, filter));
            }
        }
    }
}

fn current_state(group: IpAddr, filter: &Filter) -> Record {
    let kind = if filter.is_exclude() { RecordType::IsExclude } else { RecordType::IsInclude };
    Record { kind, group, sources: filter.sources().iter().copied().collect() }
}
