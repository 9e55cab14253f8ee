//! Finding what a route, a join, a tree or a timer may affect.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use treesid_bgp::{Leaf, McastVpnRoute, Nlri, RouteKey, SPmsi};
use treesid_policy::model::{Egress, TreeId};

use super::{SourceGroup, Vrf, lan};
use crate::changes::Context;

const FIRST_ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

#[derive(Default)]
pub struct Stale {
    pub discovery: bool,
    pub prefixes: bool,
    pub all_streams: bool,
    pub groups: BTreeSet<IpAddr>,
    /// The prefixes whose sources may have another upstream router.
    pub sources: BTreeSet<IpNet>,
    /// They are taken in turn, so that a few that keep changing cannot starve the others.
    queue: VecDeque<SourceGroup>,
    queued: HashSet<SourceGroup>,
}

impl Stale {
    pub fn is_empty(&self) -> bool {
        !(self.discovery || self.prefixes || self.all_streams)
            && self.groups.is_empty()
            && self.sources.is_empty()
            && self.queue.is_empty()
    }

    pub fn push_streams(&mut self, keys: impl IntoIterator<Item = SourceGroup>) {
        self.queue.extend(keys.into_iter().filter(|key| self.queued.insert(*key)));
    }

    pub fn pop_stream(&mut self) -> Option<SourceGroup> {
        self.queue.pop_front().inspect(|key| {
            self.queued.remove(key);
        })
    }
}

impl Vrf {
    pub(super) fn mark_readers_of(&mut self, nlri: &Nlri) {
        let stale = &mut self.stale;
        match *nlri {
            Nlri::Vpn(route) => {
                stale.sources.insert(route.prefix);
            }
            Nlri::McastVpn(_, McastVpnRoute::SPmsi(route))
            | Nlri::McastVpn(_, McastVpnRoute::Leaf(Leaf { key: RouteKey::SPmsi(route), .. })) => {
                match route {
                    SPmsi { source: Some(source), group: Some(group), .. } => {
                        stale.push_streams(SourceGroup::new(source, group));
                    }
                    _ => stale.all_streams = true,
                }
            }
            Nlri::McastVpn(_, McastVpnRoute::SourceTreeJoin(join)) => {
                stale.push_streams(SourceGroup::new(join.source, join.group));
            }
            Nlri::McastVpn(_, McastVpnRoute::SourceActive(active)) => {
                stale.groups.insert(active.group);
            }
            _ => (stale.discovery, stale.all_streams) = (true, true),
        }
    }

    pub fn note_join(&mut self, joined_on: Egress, group: IpAddr) {
        if self.settings.interfaces.iter().any(|&interface| lan(interface) == joined_on) {
            self.stale.groups.insert(group);
        }
    }

    /// Learns that a policy of this router may have gained or lost its active path.
    pub fn note_policy(&mut self, id: TreeId) {
        self.stale.discovery |= id == self.discovery.tree_id;
        self.stale.push_streams(self.selective.get(&id).copied());
    }

    /// Queues the streams that the stale groups and prefixes stand for, and those whose timers are due.
    pub(super) fn mark_due(&mut self, context: &Context) {
        let mut due = Vec::new();
        while let Some(&(_, key)) = self.timers.first().filter(|(time, _)| *time <= context.now) {
            self.timers.pop_first();
            due.push(key);
        }
        for group in std::mem::take(&mut self.stale.groups) {
            let known = self.by_group.range((group, FIRST_ADDRESS)..);
            let known = known.map_while(|&(other, source)| (other == group).then_some(source));
            let lans = self.settings.interfaces.iter().map(|&interface| lan(interface));
            let listed = lans.filter_map(|lan| context.router.joined(lan, group));
            let listed = listed.flat_map(|filter| filter.sources()).copied();
            let sources = known.chain(listed).chain(self.active_sources(group));
            due.extend(sources.filter_map(|source| SourceGroup::new(source, group)));
        }
        let prefixes = IpNet::aggregate(&Vec::from_iter(std::mem::take(&mut self.stale.sources)));
        for prefix in prefixes {
            let first = SourceGroup { source: prefix.network(), group: FIRST_ADDRESS };
            let keys = self.streams.range(first..).map(|(key, _)| *key);
            due.extend(keys.take_while(|key| prefix.contains(&key.source)));
        }
        if std::mem::take(&mut self.stale.all_streams) {
            due.extend(self.streams.keys());
        }
        self.stale.push_streams(due);
    }
}
