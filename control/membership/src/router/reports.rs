//! What a record goes through before the state tables: the source map, the SSM rules, the
//! compatibility modes and the limits.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use super::group::{Context, Group};
use super::{Ignored, IgnoredJoin, Router};
use crate::{Record, RecordType, Version, is_routable};

impl Router {
    /// Acts on one record. A message of an older `version` comes as its equivalent in table 13.
    pub(super) fn handle_record(
        &mut self,
        reporter: IpAddr,
        version: Version,
        record: &Record,
        now: Instant,
    ) {
        let group = record.group;
        let is_bad = |source: &IpAddr| source.is_multicast() || source.is_unspecified();
        if !group.is_multicast() || record.sources.iter().any(is_bad) {
            return self.ignored.count(Ignored::BadAddress);
        }
        if !is_routable(group) {
            return;
        }
        // A timer that is overdue must not be taken for one that runs.
        if self.table.earliest().is_some_and(|(due, _)| due <= now) {
            self.table.update(group, |state| state.expire(now));
        }
        match self.admit(reporter, version, record, now) {
            Ok(()) => self.ignored.forget(group, reporter),
            Err(cause) => {
                let expires = now + self.timers().group_membership();
                self.ignored.remember(IgnoredJoin { group, reporter, cause, expires });
            }
        }
    }

    fn admit(
        &mut self,
        reporter: IpAddr,
        version: Version,
        record: &Record,
        now: Instant,
    ) -> Result<(), Ignored> {
        let (group, mut kind) = (record.group, record.kind);
        let mut sources = BTreeSet::from_iter(record.sources.iter().copied());
        let is_older_report = version != Version::V3 && kind.is_exclude();
        let mapped = self.config.mapped_sources(group);
        match mapped {
            Some(mapped) if kind.is_exclude() => {
                (kind, sources) = (RecordType::Allow, mapped - &sources)
            }
            None if self.config.is_ssm(group) && kind.is_exclude() => {
                return Err(Ignored::AnySourceInSsmRange);
            }
            None if self.config.is_ssm(group) && version != Version::V3 => return Ok(()),
            _ => {}
        }

        // These are the rules of RFC 9776 7.3.2. A mapped group has only sources, so it needs BLOCK.
        let known = self.table.groups().get(&group).filter(|state| state.is_joined());
        match (known.map_or(Version::V3, |state| state.version(now)), kind) {
            (Version::V1, RecordType::Block) => return Ok(()),
            (Version::V2, RecordType::Block) if mapped.is_none() => return Ok(()),
            // The sources still count, or a host would wait for a query to get them.
            (Version::V1, RecordType::ToInclude) => kind = RecordType::Allow,
            (Version::V1 | Version::V2, RecordType::ToExclude) => sources.clear(),
            _ => {}
        }

        if known.is_none() {
            if kind == RecordType::Block || (!kind.is_exclude() && sources.is_empty()) {
                return Ok(());
            }
            if self.table.quota.groups() >= self.config.max_groups {
                return Err(Ignored::GroupLimit);
            }
        }
        let free = self.config.max_sources.saturating_sub(self.table.quota.sources());
        let own = known.map_or(0, Group::source_count);
        let cx = Context {
            now,
            timers: self.timers(),
            reporter,
            sends_queries: self.sends_queries() && self.config.version != Version::V1,
            fast_leave: self.config.fast_leave,
            max_sources: own.saturating_add(free).min(self.config.max_sources_per_group),
        };
        self.table.ensure(group, reporter, now);
        let fits = self.table.update(group, |state| {
            if is_older_report {
                state.note_older_host(version, now + cx.timers.older_host_present());
            }
            state.handle_record(kind, &sources, &cx)
        });
        self.run_group_timers(group, now);
        if fits == Some(false) { Err(Ignored::SourceLimit) } else { Ok(()) }
    }
}
