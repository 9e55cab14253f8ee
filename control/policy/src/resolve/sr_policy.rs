//! Resolving a copy through an SR Policy: selecting the active path, and sharing flows among its
//! lists.

use std::borrow::Borrow;
use std::collections::BTreeMap;

use smallvec::smallvec;
use treesid_engine::table::{Encapsulation, Share};

use super::protection::first_not_held;
use super::{DownReason, Input, Plan, ResolvedPath, Resolver};
use crate::model::{ExplicitPath, SegmentList, Sid, SrPath, SrPolicy, SrPolicyId};

/// The SIDs that a copy still carries after those of the SR Policy.
#[derive(Clone, Copy)]
pub struct InnerSids<'a> {
    pub encapsulation: Encapsulation,
    pub segments: &'a [Sid],
    pub sid: Option<Sid>,
}

/// A resolved candidate path of an SR Policy.
pub struct CandidatePlan {
    /// The plan of each segment list by itself. A reverse list has an empty plan.
    pub lists: Vec<Plan>,
    /// The index of each list that carries traffic, with its share of that traffic.
    pub shares: Vec<(usize, Share)>,
}

impl CandidatePlan {
    fn is_held(&self) -> bool {
        self.shares.iter().all(|&(index, _)| self.lists[index].is_held())
    }

    /// Selects the active path. `ranked` gives a policy's paths best first, each with its index.
    pub fn choose<S: Borrow<Self>>(ranked: impl Iterator<Item = (usize, S)>) -> Option<(usize, S)> {
        first_not_held(
            ranked.filter(|(_, candidate_plan)| !candidate_plan.borrow().shares.is_empty()),
            |(_, candidate_plan)| candidate_plan.borrow().is_held(),
        )
    }
}

impl Resolver<'_> {
    pub fn via_sr_policy(&mut self, id: SrPolicyId, inner: InnerSids) -> Plan {
        self.record_input(Input::SrPolicy(id));
        let Some(policy) = self.catalog.intent().sr_policies.get(&id) else {
            return Plan::down(DownReason::NoSrPolicy(id));
        };
        self.nested(|resolver| {
            let candidate_plans = policy
                .ranked_paths()
                .into_iter()
                .map(|(index, path)| (index, resolver.candidate_plan(path, inner)));
            let Some((_, CandidatePlan { lists, shares })) = CandidatePlan::choose(candidate_plans)
            else {
                return Plan::down(DownReason::SrPolicyDown(id));
            };
            let paths = shares.into_iter().flat_map(|(index, share)| {
                lists[index].copies[0].iter().filter_map(move |path| path.clone().within(share))
            });
            Plan { copies: smallvec![paths.collect::<Vec<ResolvedPath>>()], ..Plan::default() }
        })
    }

    /// Returns a policy's data plane, judged by its Binding SID or its first SID, or else by a
    /// constituent policy.
    pub fn dataplane_of(&self, policy: &SrPolicy) -> Encapsulation {
        let own = |policy: &SrPolicy| {
            policy
                .binding_sid
                .or_else(|| policy.forward_paths().find_map(|path| path.segments.first().copied()))
        };
        let constituent = |policy: &SrPolicy| {
            policy
                .forward_paths()
                .find_map(|path| self.catalog.intent().sr_policies.get(&path.policy?))
        };
        let mut family = std::iter::successors(Some(policy), |policy| constituent(policy))
            .take(super::MAX_DEPTH);
        family.find_map(own).map_or(Encapsulation::Mpls, Sid::encapsulation)
    }

    /// Records the next hops of every candidate path, so that those on standby stay resolved too.
    pub fn track_sr_policy_next_hops(&mut self, id: SrPolicyId) {
        if let Some(policy) = self.catalog.intent().sr_policies.get(&id) {
            self.record_input(Input::SrPolicy(id));
            self.candidate_plans(policy);
        }
    }

    /// Resolves every candidate path with no inner SIDs, in the order of the policy.
    pub fn candidate_plans(&mut self, policy: &SrPolicy) -> Vec<CandidatePlan> {
        let inner =
            InnerSids { encapsulation: self.dataplane_of(policy), segments: &[], sid: None };
        policy.candidate_paths.iter().map(|path| self.candidate_plan(path, inner)).collect()
    }

    fn candidate_plan(&mut self, path: &SrPath, inner: InnerSids) -> CandidatePlan {
        let lists: Vec<_> = path.lists.iter().map(|list| self.list(list, inner)).collect();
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
        CandidatePlan { lists, shares }
    }

    fn list(&mut self, list: &SegmentList, inner: InnerSids) -> Plan {
        if list.is_reverse {
            return Plan::default();
        }
        let path =
            ExplicitPath { segments: [&list.way.segments, inner.segments].concat(), ..list.way };
        match self.explicit_path(inner.encapsulation, inner.sid, &path) {
            _ if list.weight == 0 => Plan::down(DownReason::NoWeight),
            plan if plan.copies.len() > 1 || !plan.leaves.is_empty() => {
                Plan::down(DownReason::NotUnicast)
            }
            plan => plan,
        }
    }
}
