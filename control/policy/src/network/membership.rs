//! What the receivers on each LAN have joined, and what the VPNs have made of that.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use foldhash::HashMap;
use ipnet::IpNet;

use crate::model::{Egress, PolicyId, PrefixFlow};

/// The sources of a group that a LAN wants (RFC 9776 6.3).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SourceFilter {
    /// It wants only these.
    Include(BTreeSet<IpAddr>),
    /// It wants all but these. With none, this is (*,G).
    Exclude(BTreeSet<IpAddr>),
}

impl SourceFilter {
    /// Returns the sources in the list, whichever kind it is.
    pub fn sources(&self) -> &BTreeSet<IpAddr> {
        let (Self::Include(sources) | Self::Exclude(sources)) = self;
        sources
    }

    /// Returns whether the LAN wants `source`.
    pub fn admits(&self, source: IpAddr) -> bool {
        self.sources().contains(&source) == matches!(self, Self::Include(_))
    }
}

const FIRST_ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

#[derive(Default)]
pub(crate) struct Memberships {
    /// The filter of each group on each LAN.
    pub filters: BTreeMap<(Egress, IpAddr), SourceFilter>,
    /// The keys of `filters` that have changed since they were last taken. It is `None` until they first are.
    pub changed: Option<BTreeSet<(Egress, IpAddr)>>,
    pub local_sources: HashMap<Egress, Vec<IpNet>>,
    /// The root from which a VPN delivers each source and group on each LAN.
    pub upstreams: BTreeMap<(Egress, IpAddr, IpAddr), IpAddr>,
    /// The tree that each of the VPNs' flows enters.
    pub vpn_flows: HashMap<PrefixFlow, PolicyId>,
}

impl Memberships {
    pub fn local_sources(&self, lan: Egress) -> &[IpNet] {
        self.local_sources.get(&lan).map_or(&[], Vec::as_slice)
    }

    pub fn filters_on(&self, lan: Egress) -> impl Iterator<Item = (IpAddr, &SourceFilter)> {
        let all = self.filters.range((lan, FIRST_ADDRESS)..);
        all.map_while(move |(&(other, group), filter)| (other == lan).then_some((group, filter)))
    }

    pub fn upstreams_on(
        &self,
        lan: Egress,
    ) -> impl Iterator<Item = ((Egress, IpAddr, IpAddr), IpAddr)> {
        let all = self.upstreams.range((lan, FIRST_ADDRESS, FIRST_ADDRESS)..);
        all.map_while(move |(&key, &upstream)| (key.0 == lan).then_some((key, upstream)))
    }
}
