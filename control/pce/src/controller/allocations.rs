//! The SIDs and the bandwidth that are in use.

use std::hash::Hash;
use std::net::IpAddr;

use foldhash::HashMap;

use super::links::DirectedLink;
use crate::policy::PolicyKey;
use crate::sid::{Dataplane, Sid};

/// These are the resources that one policy's record holds.
#[derive(Clone, Debug, Default)]
pub(super) struct Claims {
    pub sids: Vec<(IpAddr, Sid)>,
    /// These static Tree-SIDs are kept free on every node.
    pub statics: Vec<(Dataplane, u32)>,
    pub bandwidth: Vec<(DirectedLink, u64)>,
    /// This part of `bandwidth` is released when the pending instances take over.
    pub leaving: Vec<(DirectedLink, u64)>,
}

/// A SID is held both by the record that wants it and by the report of the router that has it, so it is
/// free only once it is gone from the network.
#[derive(Clone, Default)]
pub(super) struct Allocations {
    holders: HashMap<(IpAddr, Sid), Vec<PolicyKey>>,
    statics: HashMap<(Dataplane, u32), u64>,
    bandwidth: HashMap<DirectedLink, u64>,
    leaving: HashMap<DirectedLink, u64>,
    has_released: bool,
}

fn subtract<K: Hash + Eq>(totals: &mut HashMap<K, u64>, key: &K, amount: u64) {
    if let Some(total) = totals.get_mut(key) {
        *total -= amount;
        if *total == 0 {
            totals.remove(key);
        }
    }
}

impl Allocations {
    /// Replaces the claims that `key` has `held` with `wanted`.
    pub fn replace_claims(&mut self, key: PolicyKey, held: &mut Claims, wanted: Claims) {
        let before: Vec<_> =
            held.bandwidth.iter().map(|(directed_link, _)| self.reserved(directed_link)).collect();
        self.move_sids(key, &held.sids, &wanted.sids);
        wanted.statics.iter().for_each(|&value| *self.statics.entry(value).or_default() += 1);
        held.statics.iter().for_each(|value| subtract(&mut self.statics, value, 1));
        wanted.bandwidth.iter().for_each(|(directed_link, mbps)| {
            *self.bandwidth.entry(directed_link.clone()).or_default() += mbps
        });
        held.bandwidth
            .iter()
            .for_each(|(directed_link, mbps)| subtract(&mut self.bandwidth, directed_link, *mbps));
        self.has_released |= held
            .bandwidth
            .iter()
            .zip(before)
            .any(|((directed_link, _), before)| self.reserved(directed_link) < before);
        wanted.leaving.iter().for_each(|(directed_link, mbps)| {
            *self.leaving.entry(directed_link.clone()).or_default() += mbps
        });
        held.leaving
            .iter()
            .for_each(|(directed_link, mbps)| subtract(&mut self.leaving, directed_link, *mbps));
        *held = wanted;
    }

    pub fn move_sids(&mut self, key: PolicyKey, old: &[(IpAddr, Sid)], new: &[(IpAddr, Sid)]) {
        new.iter().for_each(|&place| self.holders.entry(place).or_default().push(key));
        for place in old {
            let holders = self.holders.entry(*place).or_default();
            if let Some(index) = holders.iter().position(|&holder| holder == key) {
                holders.swap_remove(index);
            }
            if holders.is_empty() {
                self.holders.remove(place);
                self.has_released = true;
            }
        }
    }

    pub fn holders(&self, node: IpAddr, sid: Sid) -> &[PolicyKey] {
        self.holders.get(&(node, sid)).map_or(&[], Vec::as_slice)
    }

    pub fn is_static(&self, dataplane: Dataplane, value: u32) -> bool {
        self.statics.contains_key(&(dataplane, value))
    }

    pub fn reserved(&self, directed_link: &DirectedLink) -> u64 {
        self.bandwidth.get(directed_link).copied().unwrap_or(0)
    }

    pub fn leaving(&self, directed_link: &DirectedLink) -> u64 {
        self.leaving.get(directed_link).copied().unwrap_or(0)
    }

    pub fn reservations(&self) -> impl Iterator<Item = (&DirectedLink, u64)> {
        self.bandwidth.iter().map(|(directed_link, &mbps)| (directed_link, mbps))
    }

    pub fn take_has_released(&mut self) -> bool {
        std::mem::take(&mut self.has_released)
    }
}
