//! Which members of each bond carry its traffic. The kernel's bonding driver decides, and this follows.

use std::io;
use std::num::NonZeroU32;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};

use foldhash::HashMap;
use treesid_bpf::{DeviceId, MemberMap, Membership};

use crate::wire::ethernet::{self, Ethernet};
use crate::wire::flow_hash;
use crate::wire::ip::{Ip, Version};

/// It differs from any node's seed for ECMP, so that the flows of one next hop still use every member.
const HASH_SEED: u64 = 0x626f_6e64;

/// What a bond does with one of its members now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct MemberState {
    /// Whether frames that arrive on the member are forwarded.
    pub receives: bool,
    /// Whether the member gets a share of the bond's outgoing flows.
    pub sends: bool,
}

/// The members of all bonds. The control thread records which are attached, and the thread that
/// watches links records their states. The workers read it without a lock.
pub(super) struct Members {
    sends: [AtomicBool; DeviceId::COUNT],
    in_xdp: MemberMap,
    table: Mutex<MemberTable>,
}

type Member = (DeviceId, Membership);

/// Both maps are keyed by ifindex.
#[derive(Default)]
struct MemberTable {
    attached: HashMap<u32, Member>,
    states: HashMap<u32, MemberState>,
    /// How many members have ever been attached.
    memberships: u32,
}

impl Members {
    pub fn new(in_xdp: MemberMap) -> Self {
        let sends = [const { AtomicBool::new(false) }; _];
        Self { sends, in_xdp, table: Mutex::default() }
    }

    #[inline]
    pub fn sends(&self, member: DeviceId) -> bool {
        self.sends[member.index()].load(Relaxed)
    }

    fn table(&self) -> MutexGuard<'_, MemberTable> {
        self.table.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn state(&self, ifindex: u32) -> MemberState {
        self.table().states.get(&ifindex).copied().unwrap_or_default()
    }

    fn write(&self, (id, membership): Member, state: MemberState) -> io::Result<()> {
        self.sends[id.index()].store(state.sends, Relaxed);
        self.in_xdp.set(id, state.receives, state.sends.then_some(membership))
    }

    pub fn add(&self, ifindex: u32, id: DeviceId) -> io::Result<Membership> {
        let mut table = self.table();
        table.memberships = table.memberships.wrapping_add(1);
        let membership = Membership(NonZeroU32::new(table.memberships).unwrap_or(NonZeroU32::MAX));
        table.attached.insert(ifindex, (id, membership));
        let state = table.states.get(&ifindex).copied().unwrap_or_default();
        self.write((id, membership), state).map(|()| membership)
    }

    pub fn remove(&self, ifindex: u32) -> io::Result<()> {
        let member = self.table().attached.remove(&ifindex);
        member.map_or(Ok(()), |member| self.write(member, MemberState::default()))
    }

    pub fn set_states(&self, states: HashMap<u32, MemberState>) -> io::Result<()> {
        let mut table = self.table();
        if table.states == states {
            return Ok(());
        }
        table.states = states;
        let state = |ifindex| table.states.get(ifindex).copied().unwrap_or_default();
        let mut all =
            Vec::from_iter(table.attached.iter().map(|(ifindex, &id)| (id, state(ifindex))));
        // The old member stops receiving before the new one starts, so a flooded frame is never doubled.
        all.sort_by_key(|(_, state)| state.receives);
        // But the new one starts sending before the old one stops. XDP gives the workers what comes in between.
        for ((id, _), _) in all.iter().filter(|(_, state)| state.sends) {
            self.sends[id.index()].store(true, Relaxed);
        }
        all.into_iter().try_for_each(|(member, state)| self.write(member, state))
    }
}

/// Returns which of `count` members sends `frame`. All frames of a flow get the same member.
pub(super) fn choose_member(frame: &[u8], count: usize) -> usize {
    let of_tree = Ethernet::parse(frame).ok().and_then(|link| {
        let packet = &frame[link.header_len()..];
        match link.ethertype {
            ethernet::MPLS => Some(flow_hash::of_mpls(HASH_SEED, packet)),
            ethernet::IPV6 => Ip::parse(packet, Version::V6)
                .ok()
                .map(|ip| flow_hash::of_srv6(HASH_SEED, packet, &ip)),
            _ => None,
        }
    });
    let hash = of_tree.unwrap_or_else(|| flow_hash::of_ethernet(HASH_SEED, frame));
    flow_hash::index_below(hash, count)
}
