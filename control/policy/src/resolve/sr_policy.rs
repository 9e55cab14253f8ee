//! Carrying a copy through an SR Policy: its active path, and that path's share of flows for each list.

use std::borrow::Borrow;
use std::collections::BTreeMap;

use treesid_engine::table::{Encapsulation, Share};

use super::protection::first_settled;
use super::{Down, Input, Path, Plan, Resolver};
use crate::model::{SegmentList, Sid, SrPath, SrPolicy, SrPolicyId, Way};

/// What a policy's SIDs go in front of.
#[derive(Clone, Copy)]
pub struct Load<'a> {
    pub encapsulation: Encapsulation,
    pub segments: &'a [Sid],
    pub sid: Option<Sid>,
}

/// One candidate path.
pub struct Spread {
    /// For each of its lists, what it alone would do. A reverse one has an empty plan.
    pub lists: Vec<Plan>,
    /// Each list that carries traffic, by its index, with a part of that traffic.
    pub shares: Vec<(usize, Share)>,
}

impl Spread {
    fn is_held(&self) -> bool {
        self.shares.iter().all(|&(index, _)| self.lists[index].is_held())
    }

    /// The active one among a policy's paths, which are given best first, each with its index.
    pub fn choose<S: Borrow<Self>>(ranked: impl Iterator<Item = (usize, S)>) -> Option<(usize, S)> {
        first_settled(
            ranked.filter(|(_, spread)| !spread.borrow().shares.is_empty()),
            |(_, spread)| spread.borrow().is_held(),
        )
    }
}

impl Resolver<'_> {
    pub fn through(&mut self, id: SrPolicyId, load: Load) -> Plan {
        self.note(Input::SrPolicy(id));
        let Some(policy) = self.catalog.intent().sr_policies.get(&id) else {
            return Plan::down(Down::NoSrPolicy(id));
        };
        self.nested(|resolver| {
            let spreads = policy
                .ranked_paths()
                .into_iter()
                .map(|(index, path)| (index, resolver.spread(path, load)));
            let Some((_, Spread { lists, shares })) = Spread::choose(spreads) else {
                return Plan::down(Down::SrPolicyDown(id));
            };
            let paths = shares.into_iter().flat_map(|(index, share)| {
                lists[index].copies[0].iter().filter_map(move |path| path.clone().within(share))
            });
            Plan { copies: vec![paths.collect::<Vec<Path>>()], ..Plan::default() }
        })
    }

    /// By its Binding SID or its first SID, and else by a policy that it is made of.
    pub fn dataplane_of(&self, policy: &SrPolicy) -> Encapsulation {
        let own = |policy: &SrPolicy| {
            policy
                .binding_sid
                .or_else(|| policy.forward_ways().find_map(|way| way.segments.first().copied()))
        };
        let constituent = |policy: &SrPolicy| {
            policy
                .forward_ways()
                .find_map(|way| self.catalog.intent().sr_policies.get(&way.policy?))
        };
        let mut family = std::iter::successors(Some(policy), |policy| constituent(policy))
            .take(super::MAX_DEPTH);
        family.find_map(own).map_or(Encapsulation::Mpls, Sid::encapsulation)
    }

    pub fn keep_paths_ready(&mut self, id: SrPolicyId) {
        if let Some(policy) = self.catalog.intent().sr_policies.get(&id) {
            self.note(Input::SrPolicy(id));
            self.spreads(policy);
        }
    }

    /// Every path, by itself, in the order of the policy.
    pub fn spreads(&mut self, policy: &SrPolicy) -> Vec<Spread> {
        let load = Load { encapsulation: self.dataplane_of(policy), segments: &[], sid: None };
        policy.candidate_paths.iter().map(|path| self.spread(path, load)).collect()
    }

    fn spread(&mut self, path: &SrPath, load: Load) -> Spread {
        let lists: Vec<_> = path.lists.iter().map(|list| self.list(list, load)).collect();
        let mut by_class: BTreeMap<Option<u8>, Vec<usize>> = BTreeMap::new();
        for (index, list) in
            path.lists.iter().enumerate().filter(|(index, _)| lists[*index].is_usable())
        {
            let class = list.class.map(|class| class.number(&self.catalog.intent().node.classes));
            by_class.entry(class).or_default().push(index);
        }
        // A class with no valid list goes with those that have no class, or else with the lowest (RFC 9256 8.6).
        let unmatched =
            by_class.keys().flatten().fold(u8::MAX, |classes, class| classes & !(1 << class));
        let mut shares = Vec::new();
        for (rank, (class, mut members)) in by_class.into_iter().enumerate() {
            if !members.iter().all(|&index| lists[index].is_held()) {
                members.retain(|&index| !lists[index].is_held());
            }
            let classes = Share::of_classes(
                class.map_or(0, |class| 1 << class) | if rank == 0 { unmatched } else { 0 },
            );
            let weights: Vec<_> = members.iter().map(|&index| path.lists[index].weight).collect();
            shares.extend(
                members
                    .iter()
                    .zip(Share::divide(&weights))
                    .filter_map(|(&index, share)| Some((index, share?.within(classes)?))),
            );
        }
        Spread { lists, shares }
    }

    fn list(&mut self, list: &SegmentList, load: Load) -> Plan {
        if list.is_reverse {
            return Plan::default();
        }
        let way = Way { segments: [&list.way.segments, load.segments].concat(), ..list.way };
        match self.way(load.encapsulation, load.sid, &way) {
            _ if list.weight == 0 => Plan::down(Down::NoWeight),
            plan if plan.copies.len() > 1 || !plan.leaves.is_empty() => {
                Plan::down(Down::NotUnicast)
            }
            plan => plan,
        }
    }
}
