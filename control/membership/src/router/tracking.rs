//! Explicit tracking of the hosts in one group, which makes fast leave safe (RFC 9776 A.2).

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use crate::RecordType;

/// A group with more pairs of host and source than this is left by the usual queries.
const MAX_ENTRIES: usize = 32;

struct Entry {
    host: IpAddr,
    /// A host in EXCLUDE mode has no source here, and is taken to want them all.
    source: Option<IpAddr>,
    expires: Instant,
}

#[derive(Default)]
pub struct Tracking {
    entries: Vec<Entry>,
    /// Until then there may be a host that is not among the entries.
    incomplete_until: Option<Instant>,
}

impl Tracking {
    pub fn note(
        &mut self,
        host: IpAddr,
        (kind, sources): (RecordType, &BTreeSet<IpAddr>),
        expires: Instant,
        now: Instant,
    ) {
        self.incomplete_until.take_if(|until| *until <= now);
        let replaces_all = kind.is_exclude() || kind == RecordType::ToInclude;
        self.entries.retain(|entry| {
            let is_named = entry.source.is_some_and(|source| sources.contains(&source));
            entry.expires > now && !(entry.host == host && (replaces_all || is_named))
        });
        match kind {
            RecordType::Block => {}
            _ if kind.is_exclude() => self.add(host, None, expires),
            _ => sources.iter().for_each(|source| self.add(host, Some(*source), expires)),
        }
    }

    fn add(&mut self, host: IpAddr, source: Option<IpAddr>, expires: Instant) {
        // Hosts that report from 0.0.0.0 cannot be told apart.
        if host.is_unspecified() || self.entries.len() >= MAX_ENTRIES {
            self.incomplete_until = Some(expires);
        } else {
            self.entries.reserve_exact(1);
            self.entries.push(Entry { host, source, expires });
        }
    }

    /// Returns whether any host may want `source`, which `leaver` has just said that it does not.
    pub fn may_want(&self, source: IpAddr, leaver: IpAddr) -> bool {
        let wants = |entry: &Entry| entry.source.map_or(entry.host != leaver, |it| it == source);
        self.incomplete_until.is_some() || self.entries.iter().any(wants)
    }

    /// Returns whether any host may want a source for which `is_included` is false.
    pub fn may_want_others(&self, is_included: impl Fn(IpAddr) -> bool) -> bool {
        self.incomplete_until.is_some()
            || self.entries.iter().any(|entry| !entry.source.is_some_and(&is_included))
    }
}
