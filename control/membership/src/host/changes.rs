//! State-Change Records and their retransmission (RFC 9776 5.1).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use crate::{Filter, Record, RecordType};

/// This says how many more reports must carry a group's filter mode, and each changed source.
#[derive(Default)]
struct Retransmissions {
    mode: u8,
    sources: BTreeMap<IpAddr, u8>,
}

/// Each changed group is in one of the three sets. They share one timer, so that retransmissions fill
/// their packets.
#[derive(Default)]
pub struct Changes {
    state: BTreeMap<IpAddr, Retransmissions>,
    unsent: BTreeSet<IpAddr>,
    waiting: BTreeSet<IpAddr>,
    due: BTreeSet<IpAddr>,
    pub timer: Option<Instant>,
}

impl Changes {
    /// Merges the difference between two filters into what is still to be sent (table 3).
    pub fn note(&mut self, group: IpAddr, old: &Filter, new: &Filter, robustness: u8) {
        let state = self.state.entry(group).or_default();
        if old.is_exclude() == new.is_exclude() {
            let changed = old.sources().symmetric_difference(new.sources());
            state.sources.extend(changed.map(|source| (*source, robustness)));
        } else {
            *state = Retransmissions { mode: robustness, sources: BTreeMap::new() };
        }
        self.waiting.remove(&group);
        self.due.remove(&group);
        self.unsent.insert(group);
    }

    pub fn is_ready(&self) -> bool {
        !self.unsent.is_empty() || !self.due.is_empty()
    }

    pub fn needs_timer(&self) -> bool {
        self.timer.is_none() && !self.waiting.is_empty()
    }

    /// Returns the next group to report. A first report goes before any retransmission.
    pub fn pop(&mut self, now: Instant) -> Option<IpAddr> {
        if self.timer.take_if(|due| *due <= now).is_some() {
            self.due.extend(std::mem::take(&mut self.waiting));
        }
        self.unsent.pop_first().or_else(|| self.due.pop_first())
    }

    /// Returns the records for a group that [`Self::pop`] gave, and counts them as sent (table 4).
    pub fn records(&mut self, group: IpAddr, filter: &Filter) -> Vec<Record> {
        let Some(state) = self.state.get_mut(&group) else { return Vec::new() };
        let records = if state.mode > 0 {
            state.mode -= 1;
            let is_exclude = filter.is_exclude();
            let kind = if is_exclude { RecordType::ToExclude } else { RecordType::ToInclude };
            vec![Record { kind, group, sources: filter.sources().iter().copied().collect() }]
        } else {
            let (allowed, blocked): (Vec<_>, Vec<_>) =
                state.sources.keys().partition(|source| filter.wants(**source));
            let lists = [(RecordType::Allow, allowed), (RecordType::Block, blocked)].into_iter();
            let lists = lists.filter(|(_, sources)| !sources.is_empty());
            lists.map(|(kind, sources)| Record { kind, group, sources }).collect()
        };
        state.sources.retain(|_, left| {
            *left -= 1;
            *left > 0
        });
        if state.mode == 0 && state.sources.is_empty() {
            self.state.remove(&group);
        } else {
            self.waiting.insert(group);
        }
        records
    }
}
