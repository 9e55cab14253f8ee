//! Numbering the LANs, and writing what they have joined into the tables.
//!
//! A join makes no unit stale. It is one bit in a table that every delivery looks up. A LAN has a number,
//! and its joins are in that table, only while it is the egress of a service.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use foldhash::HashSet;
use ipnet::{IpNet, Ipv6Net};
use treesid_engine::table::{Lan, LanId};
use treesid_engine::wire::mapped;

use super::Compiler;
use crate::model::{Egress, Intent};
use crate::network::{Memberships, SourceFilter};
use crate::resolve::Resolver;

/// XDP takes a delivery only if the numbers of its LANs are within one block of this size.
const BLOCK: u32 = u32::BITS;

/// Returns prefixes that hold the senders of `prefix` as the tables see them, and none of the other IP
/// version. IPv4 is mapped into ::/64, where no IPv6 sender is.
fn mapped_prefixes(prefix: &IpNet) -> Vec<Ipv6Net> {
    let (network, length) = (mapped(prefix.network()), prefix.prefix_len());
    match prefix {
        IpNet::V4(_) => vec![Ipv6Net::new_assert(network, length + 96)],
        IpNet::V6(_) if network.to_bits() >> 64 != 0 => vec![Ipv6Net::new_assert(network, length)],
        IpNet::V6(_) => (length..64)
            .map(|zeros| Ipv6Net::new_assert(Ipv6Addr::from_bits(1 << 127 >> zeros), zeros + 1))
            .collect(),
    }
}

impl Compiler {
    /// Numbers the new ones among a delivery's LANs: beside the others, or else in a block with room.
    pub(super) fn number_lans(&mut self, lans: &[Egress], joins: &Memberships) {
        let new = Vec::from_iter(lans.iter().filter(|lan| !self.lans.contains_key(lan)));
        if new.is_empty() {
            return;
        }
        let used = BTreeSet::from_iter(self.lans.values().map(|id| id.0));
        let has_room = |block: &u32| {
            let taken = used.range(block * BLOCK..(block + 1) * BLOCK).count();
            taken == 0 || taken + new.len() <= BLOCK as usize
        };
        let beside = lans.iter().find_map(|lan| self.lans.get(lan)).map(|id| id.0 / BLOCK);
        let block = beside.or_else(|| (0..=used.len() as u32).find(has_room)).unwrap_or_default();
        for (&lan, id) in new.into_iter().zip((block * BLOCK..).filter(|id| !used.contains(id))) {
            self.lans.insert(lan, LanId(id));
            self.set_all_joins(lan, joins, true);
        }
    }

    /// Frees the numbers of the LANs that are no service's egress. It may search all services.
    pub(super) fn free_lan_ids(&mut self, intent: &Intent, joins: &Memberships) {
        let mut unused = HashSet::from_iter(self.lans.keys().copied());
        let mut egresses = intent.services.values().flat_map(|service| &service.egress);
        while !unused.is_empty()
            && let Some(egress) = egresses.next()
        {
            unused.remove(egress);
        }
        for lan in unused {
            self.set_all_joins(lan, joins, false);
            self.lans.remove(&lan);
        }
    }

    /// Returns a LAN that has been [numbered](Self::number_lans).
    ///
    /// A VPN's deliveries name their sources, and never one that is on the LAN itself.
    pub(super) fn lan(&self, resolver: &Resolver, lan: Egress, is_vpn: bool) -> Lan {
        let local_sources = if is_vpn { &[] } else { resolver.memberships().local_sources(lan) };
        Lan {
            id: self.lans[&lan],
            local_sources: local_sources.iter().flat_map(mapped_prefixes).collect(),
        }
    }

    fn set_all_joins(&mut self, lan: Egress, joins: &Memberships, is_set: bool) {
        for (group, filter) in joins.filters_on(lan) {
            self.set_filter((lan, group), filter, is_set);
        }
        for (key, upstream) in joins.upstreams_on(lan) {
            self.set_upstream(key, upstream, is_set);
        }
    }

    pub fn change_filter(
        &mut self,
        key: (Egress, IpAddr),
        old: Option<&SourceFilter>,
        new: Option<&SourceFilter>,
    ) {
        old.into_iter().for_each(|filter| self.set_filter(key, filter, false));
        new.into_iter().for_each(|filter| self.set_filter(key, filter, true));
    }

    fn set_filter(&mut self, (lan, group): (Egress, IpAddr), filter: &SourceFilter, is_set: bool) {
        let Some(&id) = self.lans.get(&lan) else { return };
        let any = matches!(filter, SourceFilter::Exclude(_)).then_some(Ipv6Addr::UNSPECIFIED);
        // The unspecified address would invert the whole group, and is the source of no packet.
        let listed = filter.sources().iter().filter(|source| !source.is_unspecified());
        for source in listed.copied().map(mapped).chain(any) {
            self.draft.set_join(id, Ipv6Addr::UNSPECIFIED, (source, mapped(group)), is_set);
        }
    }

    pub fn change_upstream(
        &mut self,
        key: (Egress, IpAddr, IpAddr),
        old: Option<IpAddr>,
        new: Option<IpAddr>,
    ) {
        old.into_iter().for_each(|upstream| self.set_upstream(key, upstream, false));
        new.into_iter().for_each(|upstream| self.set_upstream(key, upstream, true));
    }

    fn set_upstream(
        &mut self,
        (lan, source, group): (Egress, IpAddr, IpAddr),
        upstream: IpAddr,
        is_set: bool,
    ) {
        if let Some(&id) = self.lans.get(&lan) {
            self.draft.set_join(id, mapped(upstream), (mapped(source), mapped(group)), is_set);
        }
    }
}
