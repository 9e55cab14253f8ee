//! Numbering the LANs, and writing what they have joined into the tables.
//!
//! A join makes no unit stale. It is one bit in a table that every delivery looks up.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::{IpNet, Ipv6Net};
use treesid_engine::table::{Lan, LanId};
use treesid_engine::wire::mapped;

use super::Compiler;
use crate::model::{Egress, Intent};
use crate::network::{Memberships, SourceFilter};
use crate::resolve::Resolver;

impl Compiler {
    /// A new LAN gets the lowest free number, since XDP needs those of a service close together.
    fn lan_id(&mut self, lan: Egress) -> LanId {
        if let Some(&id) = self.lans.get(&lan) {
            return id;
        }
        let mut used = Vec::from_iter(self.lans.values().map(|id| id.0));
        used.sort_unstable();
        let id = LanId((0..).zip(used).take_while(|(free, used)| free == used).count() as u32);
        self.lans.insert(lan, id);
        id
    }

    /// Frees the numbers of the LANs that have no join left, and no delivery that could follow one.
    pub(super) fn free_lan_ids(&mut self, intent: &Intent, joins: &Memberships) {
        self.lans
            .retain(|&lan, _| intent.interfaces.contains_key(&lan.interface) || joins.has_any(lan));
    }

    /// A VPN's deliveries name their sources, and never one that is on the LAN itself.
    pub(super) fn lan(&mut self, resolver: &Resolver, lan: Egress, is_vpn: bool) -> Lan {
        let local_sources = if is_vpn { &[] } else { resolver.local_sources(lan) };
        let in_ipv6 = |prefix: &IpNet| {
            let length = prefix.prefix_len() + (Ipv6Addr::BITS as u8 - prefix.max_prefix_len());
            Ipv6Net::new(mapped(prefix.network()), length).ok()
        };
        Lan {
            id: self.lan_id(lan),
            local_sources: local_sources.iter().filter_map(in_ipv6).collect(),
        }
    }

    pub fn change_filter(
        &mut self,
        (lan, group): (Egress, IpAddr),
        old: Option<&SourceFilter>,
        new: Option<&SourceFilter>,
    ) {
        let id = self.lan_id(lan);
        for (filter, is_set) in [(old, false), (new, true)] {
            let Some(filter) = filter else { continue };
            let any = matches!(filter, SourceFilter::Exclude(_)).then_some(Ipv6Addr::UNSPECIFIED);
            // The unspecified address would invert the whole group, and is the source of no packet.
            let listed = filter.sources().iter().filter(|source| !source.is_unspecified());
            for source in listed.copied().map(mapped).chain(any) {
                self.draft.set_join(id, Ipv6Addr::UNSPECIFIED, (source, mapped(group)), is_set);
            }
        }
    }

    pub fn change_upstream(
        &mut self,
        (lan, source, group): (Egress, IpAddr, IpAddr),
        old: Option<IpAddr>,
        new: Option<IpAddr>,
    ) {
        let id = self.lan_id(lan);
        for (upstream, is_set) in [(old, false), (new, true)] {
            if let Some(upstream) = upstream {
                self.draft.set_join(id, mapped(upstream), (mapped(source), mapped(group)), is_set);
            }
        }
    }
}
