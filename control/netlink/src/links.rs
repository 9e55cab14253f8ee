//! The kernel's links, and how they are stacked.

use std::collections::HashMap;
use std::io;

use treesid_engine::live::{DeviceSpec, MemberState};
use treesid_policy::Router;
use treesid_policy::model::{InterfaceName, NextHop};

use crate::messages::{BondMode, LinkInfo, LinkKind, NeighborInfo};
use crate::socket::Netlink;

/// A table of the kernel's links, by ifindex and by name. The default is empty.
#[derive(Default)]
pub struct Links {
    by_index: HashMap<u32, LinkInfo>,
    by_name: HashMap<InterfaceName, u32>,
}

impl Links {
    pub(crate) fn read(requests: &mut Netlink) -> io::Result<Self> {
        let mut links = Self::default();
        let all = requests.dump(libc::RTM_GETLINK, &[0; LinkInfo::HEADER_LEN], LinkInfo::parse)?;
        all.into_iter().for_each(|link| _ = links.insert(link));
        Ok(links)
    }

    /// Adds or replaces a link, and returns its previous state.
    pub(crate) fn insert(&mut self, link: LinkInfo) -> Option<LinkInfo> {
        let old = self.remove(link.index);
        self.by_name.extend(link.name.map(|name| (name, link.index)));
        self.by_index.insert(link.index, link);
        old
    }

    pub(crate) fn remove(&mut self, index: u32) -> Option<LinkInfo> {
        let old = self.by_index.remove(&index)?;
        if let Some(name) = old.name.filter(|name| self.by_name.get(name) == Some(&index)) {
            self.by_name.remove(&name);
        }
        Some(old)
    }

    /// Returns the link that has this name, if there is one.
    pub fn named(&self, name: InterfaceName) -> Option<&LinkInfo> {
        self.by_index.get(self.by_name.get(&name)?)
    }

    /// Returns the link that has this ifindex, if there is one.
    pub fn with_index(&self, index: u32) -> Option<&LinkInfo> {
        self.by_index.get(&index)
    }

    /// Returns the name of the link that has this ifindex, or `None` if there is no such link or
    /// its name is not a valid [`InterfaceName`].
    pub fn name_of(&self, index: u32) -> Option<InterfaceName> {
        self.by_index.get(&index)?.name
    }

    /// Returns whether `next_hop` is worth waiting for: its link has a carrier, and `router` has no
    /// MAC address for it yet.
    pub fn may_resolve(&self, next_hop: &NextHop, router: &Router) -> bool {
        self.named(next_hop.interface).is_some_and(|link| link.carrier)
            && router.neighbor(next_hop).is_none()
    }

    pub(crate) fn next_hop(&self, neighbor: &NeighborInfo) -> Option<NextHop> {
        Some(NextHop { interface: self.name_of(neighbor.link)?, address: neighbor.address })
    }

    /// Returns the members of a bond, sorted by ifindex.
    fn members(&self, bond: &LinkInfo) -> Vec<&LinkInfo> {
        let mut members =
            Vec::from_iter(self.by_index.values().filter(|link| link.master == Some(bond.index)));
        members.sort_by_key(|link| link.index);
        members
    }

    /// Returns the links that the fast path attaches to for `port`. These are its members if it [is
    /// used by members](LinkInfo::is_used_by_members), and otherwise the port itself.
    pub fn devices<'a>(&'a self, port: &'a LinkInfo) -> Vec<&'a LinkInfo> {
        if port.is_used_by_members() { self.members(port) } else { vec![port] }
    }

    /// Returns whether any VLAN subinterface is stacked directly on `link`.
    pub fn has_vlans(&self, link: &LinkInfo) -> bool {
        self.by_index.values().any(|it| it.kind == LinkKind::Vlan && it.lower == Some(link.index))
    }

    /// Returns the link under a VLAN subinterface and any others that it is stacked on, with their
    /// tags, innermost first. The link is `None` if it is in another namespace. Any other link is
    /// under itself, with no tag.
    pub fn under_vlans<'a>(&'a self, link: &'a LinkInfo) -> (Option<&'a LinkInfo>, Vec<[u8; 4]>) {
        let (mut lowest, mut tags) = (Some(link), Vec::new());
        while let Some(&LinkInfo { vlan_tag: Some(tag), lower, .. }) = lowest
            // A table that is halfway through a change could have a loop.
            && tags.len() < self.by_index.len()
        {
            tags.push(tag);
            lowest = lower.and_then(|index| self.with_index(index));
        }
        (lowest, tags)
    }

    /// Returns the description that the fast path needs to attach to `link`.
    pub fn spec(&self, link: &LinkInfo) -> DeviceSpec {
        let stacked = self.by_index.values().filter(|upper| upper.lower == Some(link.index));
        DeviceSpec {
            name: link.name.map(|name| name.to_string()).unwrap_or_default(),
            ifindex: link.index,
            is_virtual: link.is_virtual,
            max_queues: link.max_queues,
            // A bond passes a native program to its members, whose packets its own sockets cannot get.
            needs_generic_xdp: matches!(link.kind, LinkKind::Bond(_)),
            uppers: stacked.map(|upper| upper.index).chain(link.master).collect(),
        }
    }

    /// Returns whether each bond member receives and sends, by ifindex. It covers only the bonds
    /// that the fast path uses through their members.
    pub fn member_states(&self) -> Vec<(u32, MemberState)> {
        let bonds = self.by_index.values().filter(|link| link.is_used_by_members());
        bonds.flat_map(|bond| member_states(bond, &self.members(bond))).collect()
    }
}

impl LinkInfo {
    /// Returns whether the link is a bond that the fast path uses through its members, which its
    /// mode decides.
    pub fn is_used_by_members(&self) -> bool {
        matches!(self.kind, LinkKind::Bond(BondMode::ActiveBackup | BondMode::Hashed))
    }

    /// Returns the fields whose change makes the kernel remove or revive routes and neighbors
    /// without sending an event.
    pub(crate) fn state(&self) -> (Option<InterfaceName>, bool, bool, bool) {
        (self.name, self.admin_up, self.carrier, self.oper_up)
    }
}

fn member_states(bond: &LinkInfo, members: &[&LinkInfo]) -> Vec<(u32, MemberState)> {
    let is_active = |link: &LinkInfo| link.bond_member.is_some_and(|member| member.is_active);
    let aggregator = |link: &LinkInfo| link.bond_member?.aggregator;
    let working = members.iter().find(|link| is_active(link) && link.carrier);
    // The kernel sees a lost carrier only at its next `miimon`, so the backup is taken before it does.
    let only = working.or(members.iter().find(|link| link.carrier)).map(|link| link.index);
    let state = |link: &LinkInfo| match bond.kind {
        LinkKind::Bond(BondMode::ActiveBackup) => {
            MemberState { receives: only == Some(link.index), sends: only == Some(link.index) }
        }
        // Under LACP, a member starts collecting shortly before it starts distributing.
        _ => MemberState {
            receives: is_active(link)
                || aggregator(link).is_some()
                    && aggregator(link) == working.and_then(|it| aggregator(it)),
            sends: is_active(link) && link.carrier,
        },
    };
    members.iter().map(|link| (link.index, state(link))).collect()
}
