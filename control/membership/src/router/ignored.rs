//! The joins that a router has ignored, kept so that it can say why a receiver gets nothing.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

const MAX_REMEMBERED: usize = 256;

/// A record was ignored for this reason. Its name in snake case serves as a counter's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Ignored {
    /// The join names no source, and its group is in the SSM range (RFC 4604 3).
    AnySourceInSsmRange,
    /// The group is new, and the limit on groups is reached.
    GroupLimit,
    /// Some of the record's sources are beyond a limit on sources. The others were accepted.
    SourceLimit,
    /// The group is not a multicast address, or a source is not a unicast address.
    BadAddress,
}

/// The latest join of one group that was ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IgnoredJoin {
    /// This is the group.
    pub group: IpAddr,
    /// This host asked for it.
    pub reporter: IpAddr,
    /// This is why it was ignored.
    pub cause: Ignored,
    /// It is forgotten then, unless the host asks again.
    pub expires: Instant,
}

#[derive(Default)]
pub(super) struct IgnoredJoins {
    pub latest: BTreeMap<IpAddr, IgnoredJoin>,
    pub counts: BTreeMap<Ignored, u64>,
}

impl IgnoredJoins {
    pub fn count(&mut self, cause: Ignored) {
        *self.counts.entry(cause).or_default() += 1;
    }

    pub fn remember(&mut self, join: IgnoredJoin) {
        self.count(join.cause);
        // Any entry may make room, since a host that still wants its group asks again.
        if self.latest.len() >= MAX_REMEMBERED && !self.latest.contains_key(&join.group) {
            self.latest.pop_last();
        }
        self.latest.insert(join.group, join);
    }

    /// Forgets a join once its host has sent a record that was not ignored.
    pub fn forget(&mut self, group: IpAddr, reporter: IpAddr) {
        if self.latest.get(&group).is_some_and(|join| join.reporter == reporter) {
            self.latest.remove(&group);
        }
    }
}
