//! The kernel's links, and how they are stacked.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::net::IpAddr;

use treesid_engine::live::{DeviceSpec, MemberState};
use treesid_policy::Router;
use treesid_policy::model::{InterfaceName, NextHop};
use treesid_policy::network::UpperDevice;

use crate::addresses::interface_addresses;
use crate::messages::{BondMode, LinkInfo, LinkKind, LinkMessage, NeighborInfo};
use crate::socket::Netlink;

/// A table of the kernel's links, by ifindex and by name. The default is empty.
#[derive(Default)]
pub struct Links {
    by_index: HashMap<u32, LinkInfo>,
    /// Each link by its name, and by each of its alternative names.
    by_name: HashMap<InterfaceName, u32>,
    /// The alternative names of the links that have any.
    altnames: HashMap<u32, Vec<InterfaceName>>,
    /// The names that the router has for its ports.
    port_names: BTreeSet<InterfaceName>,
}

/// What a message has done to the table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LinkUpdate {
    Added,
    /// The link's names have changed, or something that makes the kernel remove or revive routes
    /// and neighbors without sending an event.
    NewState,
    SameState,
}

impl Links {
    pub(crate) fn read(requests: &mut Netlink) -> io::Result<Self> {
        let mut links = Self::default();
        let all =
            requests.dump(libc::RTM_GETLINK, &[0; LinkInfo::HEADER_LEN], LinkMessage::parse)?;
        all.into_iter().for_each(|message| _ = links.insert(message));
        Ok(links)
    }

    /// Takes the links of `new`, and keeps the names of the router's ports.
    pub(crate) fn replace(&mut self, new: Self) {
        *self = Self { port_names: std::mem::take(&mut self.port_names), ..new };
    }

    /// Adds or replaces a link.
    pub(crate) fn insert(&mut self, LinkMessage { link, altnames }: LinkMessage) -> LinkUpdate {
        let state = |it: &LinkInfo| (it.name, it.admin_up, it.carrier, it.oper_up);
        let update = match self.with_index(link.index) {
            None => LinkUpdate::Added,
            Some(old) if state(old) == state(&link) && self.altnames_of(link.index) == altnames => {
                LinkUpdate::SameState
            }
            Some(_) => LinkUpdate::NewState,
        };
        self.remove(link.index);
        self.by_name.extend(link.name.iter().chain(&altnames).map(|&name| (name, link.index)));
        self.by_index.insert(link.index, link);
        if !altnames.is_empty() {
            self.altnames.insert(link.index, altnames);
        }
        update
    }

    pub(crate) fn remove(&mut self, index: u32) {
        let name = self.by_index.remove(&index).and_then(|link| link.name);
        for name in self.altnames.remove(&index).into_iter().flatten().chain(name) {
            if self.by_name.get(&name) == Some(&index) {
                self.by_name.remove(&name);
            }
        }
    }

    /// Notes what the router calls its ports. Returns whether that may change what
    /// [`name_of`](Self::name_of) says of any link.
    pub(crate) fn set_port_names(&mut self, names: BTreeSet<InterfaceName>) -> bool {
        let old = std::mem::replace(&mut self.port_names, names);
        old.symmetric_difference(&self.port_names)
            .any(|&name| self.named(name).is_some_and(|link| link.name != Some(name)))
    }

    fn altnames_of(&self, index: u32) -> &[InterfaceName] {
        self.altnames.get(&index).map_or(&[], Vec::as_slice)
    }

    /// Returns the name of the link that has this ifindex, and then its alternative names.
    pub fn names_of(&self, index: u32) -> impl Iterator<Item = InterfaceName> {
        let name = self.with_index(index).and_then(|link| link.name);
        name.into_iter().chain(self.altnames_of(index).iter().copied())
    }

    /// Returns the link that has this name or alternative name, if there is one.
    pub fn named(&self, name: InterfaceName) -> Option<&LinkInfo> {
        self.by_index.get(self.by_name.get(&name)?)
    }

    /// Returns the link that has this ifindex, if there is one.
    pub fn with_index(&self, index: u32) -> Option<&LinkInfo> {
        self.by_index.get(&index)
    }

    /// Returns the name of the link that has this ifindex, or `None` if there is no such link or
    /// its name is not a valid [`InterfaceName`]. If the router has the link as a port under an
    /// alternative name, it returns that one.
    pub fn name_of(&self, index: u32) -> Option<InterfaceName> {
        let of_port = self.names_of(index).find(|name| self.port_names.contains(name));
        of_port.or_else(|| self.names_of(index).next())
    }

    /// Returns whether `next_hop` is worth waiting for: its link has a carrier, and `router` has no
    /// MAC address for it yet.
    pub fn may_resolve(&self, next_hop: &NextHop, router: &Router) -> bool {
        self.named(next_hop.interface).is_some_and(|link| link.carrier)
            && router.neighbor(next_hop).is_none()
    }

    /// Returns a neighbor under each name of its link, since a new file may use any of them.
    pub(crate) fn next_hops(&self, neighbor: NeighborInfo) -> impl Iterator<Item = NextHop> {
        self.names_of(neighbor.link)
            .map(move |interface| NextHop { interface, address: neighbor.address })
    }

    /// Returns the members of a bond, a bridge or any other master, sorted by ifindex.
    pub fn members(&self, master: &LinkInfo) -> Vec<&LinkInfo> {
        let mut members =
            Vec::from_iter(self.by_index.values().filter(|link| link.master == Some(master.index)));
        members.sort_by_key(|link| link.index);
        members
    }

    /// Returns the links that the fast path attaches to for `port`. These are its members if it [is
    /// used by members](LinkInfo::is_used_by_members), and otherwise the port itself.
    pub fn devices<'a>(&'a self, port: &'a LinkInfo) -> Vec<&'a LinkInfo> {
        if port.is_used_by_members() { self.members(port) } else { vec![port] }
    }

    /// Returns the links through which `link` receives: its members or its parent, and theirs.
    pub fn lower_devices<'a>(&'a self, link: &'a LinkInfo) -> Vec<&'a LinkInfo> {
        let (mut all, mut next) = (vec![link], 0);
        while let Some(&upper) = all.get(next) {
            // The two ends of a pair, such as a netkit, each name the other.
            let parent = upper.lower.and_then(|index| self.with_index(index));
            let parent = parent.filter(|parent| parent.lower != Some(upper.index));
            for lower in parent.into_iter().chain(self.members(upper)) {
                if all.iter().all(|known| known.index != lower.index) {
                    all.push(lower);
                }
            }
            next += 1;
        }
        all.split_off(1)
    }

    /// Returns the device on top of `link` on which the kernel has its addresses and neighbors.
    ///
    /// That is the topmost bridge, bond or team that the link is a member of. It is also a macvlan,
    /// if that has an address and its parent has none. The members of a VRF keep their own.
    pub fn upper_device(&self, link: &LinkInfo) -> Option<UpperDevice> {
        use LinkKind::{Bond, Bridge, MacVlan, OpenVswitch, Team};
        let master_of = |link: &LinkInfo| {
            let master = self.with_index(link.master?)?;
            matches!(master.kind, Bond(_) | Bridge | OpenVswitch | Team).then_some(master)
        };
        // A table that is halfway through a change could have a loop.
        let masters = std::iter::successors(master_of(link), |it| master_of(it));
        let upper = masters.take(self.by_index.len()).last().or_else(|| {
            let is_stacked = |it: &&LinkInfo| it.kind == MacVlan && it.lower == Some(link.index);
            let macvlans = Vec::from_iter(self.by_index.values().filter(is_stacked));
            if macvlans.is_empty() || has_own_address(link) {
                return None;
            }
            macvlans.into_iter().filter(|it| has_own_address(it)).min_by_key(|it| it.index)
        })?;
        match upper.kind {
            OpenVswitch => Some(UpperDevice::OpenVswitch),
            _ => upper.name.map(UpperDevice::Named),
        }
    }

    /// Returns whether any VLAN subinterface is stacked directly on `link`.
    pub fn has_vlans(&self, link: &LinkInfo) -> bool {
        self.by_index.values().any(|it| it.kind == LinkKind::Vlan && it.lower == Some(link.index))
    }

    /// Returns the VLAN subinterface with this ID that is stacked directly on `link`.
    pub fn vlan(&self, link: &LinkInfo, id: u16) -> Option<&LinkInfo> {
        let has_id = |[_, _, high, low]: [u8; 4]| u16::from_be_bytes([high, low]) & 0xfff == id;
        let mut stacked = self.by_index.values().filter(|it| it.lower == Some(link.index));
        stacked.find(|it| it.vlan_tag.is_some_and(has_id))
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
}

/// Returns whether the link has an address other than the IPv6 link-local one that any link gets.
fn has_own_address(link: &LinkInfo) -> bool {
    let is_automatic = |it| matches!(it, IpAddr::V6(address) if address.is_unicast_link_local());
    link.name.into_iter().flat_map(interface_addresses).any(|address| !is_automatic(address))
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
