//! The intent, with indices that find an item by its SID, tree or flow.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::net::Ipv6Addr;

use ipnet::IpNet;
use prefix_trie::joint::JointPrefixSet;
use smallvec::{SmallVec, smallvec};

use crate::index::Index;
use crate::model::{
    Change, Intent, Key, Label, LocalSid, Payload, Policy, PolicyId, PrefixFlow, Segment,
    SegmentId, Service, ServiceName, Sid, SrPolicyId, TreeId, UnicastLabel,
};
use crate::slab_map::SlabMap;

/// An identifier that an item uses, and by which the catalog finds it. Validation reports items
/// whose claims conflict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Claim {
    Sid(Sid),
    /// A service accepts this service label on top of the stack.
    PhpLabel(Label),
    /// A service is on this tree, with this context. `None` sorts first, so it starts the range of
    /// the tree's services.
    Context(PolicyId, Option<Sid>),
    Flow {
        flow: PrefixFlow,
        ethernet: bool,
    },
}

/// The item that gives a SID its meaning on this node.
#[derive(Clone, Copy)]
pub enum SidOwner<'a> {
    Label(&'a UnicastLabel),
    LocalSid(&'a LocalSid),
    Segment(SegmentId, &'a Segment),
    /// The SID is the Binding SID of an SR P2MP Policy.
    Binding(TreeId, &'a Policy),
    /// The SID is the Binding SID of a point-to-point SR Policy.
    SrBinding(SrPolicyId),
}

#[derive(Default)]
pub struct Catalog {
    intent: Intent,
    /// A claim may have several holders in the middle of a transaction, or in one that is refused.
    claims: Index<Claim, Key>,
    /// The first holder of each SID, which is left out of `claims`. Nearly every claim is one of these,
    /// and takes less than half the memory here.
    sids: SlabMap<Sid, Key>,
    route_prefixes: JointPrefixSet<IpNet>,
}

impl Catalog {
    /// Gives a catalog its first segments. They stay in their map, since there may be a million.
    pub fn set_first_segments(&mut self, segments: BTreeMap<SegmentId, Segment>) {
        self.sids.reserve(segments.len());
        for (&id, segment) in &segments {
            self.claim(Claim::Sid(segment.sid), Key::Segment(id));
        }
        // Inserting in order leaves a map's nodes half empty, and collecting fills them.
        self.intent.segments = segments.into_iter().collect();
    }

    pub fn into_intent(self) -> Intent {
        self.intent
    }

    pub fn intent(&self) -> &Intent {
        &self.intent
    }

    /// Makes a change, and returns the one that undoes it.
    pub fn apply(&mut self, change: Change) -> Change {
        let (key, new_claims) = (change.key(), claims_of(&change));
        if let Change::Route(prefix, via) = &change {
            match via {
                Some(_) => self.route_prefixes.insert(*prefix),
                None => self.route_prefixes.remove(prefix),
            };
        }
        let undo = self.intent.apply(change);
        claims_of(&undo).into_iter().for_each(|claim| self.release(claim, &key));
        new_claims.into_iter().for_each(|claim| self.claim(claim, key.clone()));
        undo
    }

    fn claim(&mut self, claim: Claim, mut key: Key) {
        if let Claim::Sid(sid) = claim {
            let (_, first) = self.sids.get_or_insert_with(sid, || key.clone());
            match key.cmp(first) {
                Ordering::Equal => return,
                Ordering::Less => std::mem::swap(first, &mut key),
                Ordering::Greater => {}
            }
        }
        self.claims.set(claim, key, true);
    }

    fn release(&mut self, claim: Claim, key: &Key) {
        if let Claim::Sid(sid) = claim
            && let Some(first) = self.sids.get_mut(&sid).filter(|first| *first == key)
        {
            let Some(next) = self.claims.get(claim).next().cloned() else {
                return drop(self.sids.remove(&sid));
            };
            *first = next.clone();
            self.claims.set(claim, next, false);
        } else {
            self.claims.set(claim, key.clone(), false);
        }
    }

    /// Returns the items that make `claim`, in order.
    pub fn holders(&self, claim: Claim) -> impl Iterator<Item = &Key> {
        let first = if let Claim::Sid(sid) = claim { self.sids.get(&sid) } else { None };
        first.into_iter().chain(self.claims.get(claim))
    }

    pub fn owner(&self, sid: Sid) -> Option<SidOwner<'_>> {
        // A policy sorts after a segment, so a Binding SID that is also a Tree-SID follows the policy.
        match self.holders(Claim::Sid(sid)).last()? {
            Key::Label(label) => self.intent.labels.get(label).map(SidOwner::Label),
            Key::LocalSid(sid) => self.intent.local_sids.get(sid).map(SidOwner::LocalSid),
            Key::SrPolicy(id) => Some(SidOwner::SrBinding(*id)),
            Key::Segment(id) => {
                self.intent.segments.get(id).map(|segment| SidOwner::Segment(*id, segment))
            }
            Key::Policy(id) => {
                self.intent.policies.get(id).map(|policy| SidOwner::Binding(*id, policy))
            }
            _ => None,
        }
    }

    pub fn service_of(&self, key: &Key) -> Option<(&ServiceName, &Service)> {
        let (Key::Service(name) | Key::ServiceOptions(name)) = key else { return None };
        self.intent.services.get_key_value(name)
    }

    pub fn services_on(&self, tree: PolicyId) -> impl Iterator<Item = (&ServiceName, &Service)> {
        let claims = self.claims.starting_at(Claim::Context(tree, None));
        let on_tree = claims.take_while(
            move |(claim, _)| matches!(claim, Claim::Context(found, _) if *found == tree),
        );
        on_tree.filter_map(|(_, key)| self.service_of(key))
    }

    /// Returns the service that gets packets with `label` on top. There is none if several services
    /// claim the label, or if it is also an item's SID.
    pub fn php_service(&self, label: Label) -> Option<(&ServiceName, &Service)> {
        let mut holders = self.holders(Claim::PhpLabel(label));
        let service = self.service_of(holders.next()?)?;
        (holders.next().is_none() && self.owner(Sid::Label(label)).is_none()).then_some(service)
    }

    pub fn instances_of(&self, tree: PolicyId) -> impl Iterator<Item = (&SegmentId, &Segment)> {
        self.intent.segments_of(tree)
    }

    /// Returns the identifier that a policy rooted at this node has.
    pub fn own_policy(&self, tree_id: TreeId) -> PolicyId {
        PolicyId::new(self.intent.node.address, tree_id)
    }

    pub fn is_rooted_here(&self, tree: PolicyId) -> bool {
        tree.root() == self.intent.node.address && !tree.is_shared()
    }

    pub fn longest_route(&self, destination: IpNet) -> Option<IpNet> {
        self.route_prefixes.get_lpm(&destination)
    }

    pub fn srv6_source(&self) -> Option<Ipv6Addr> {
        self.intent.node.srv6_source
    }
}

/// Returns the claims of the item that `change` sets. A removal has none.
pub fn claims_of(change: &Change) -> SmallVec<[Claim; 1]> {
    match change {
        Change::Label(label, Some(_)) => smallvec![Claim::Sid(Sid::Label(*label))],
        Change::LocalSid(sid, Some(_)) => smallvec![Claim::Sid(Sid::Srv6(*sid))],
        Change::Segment(_, Some(segment)) => smallvec![Claim::Sid(segment.sid)],
        Change::Policy(_, Some(policy)) => policy.binding_sid.map(Claim::Sid).into_iter().collect(),
        Change::SrPolicy(_, Some(policy)) => {
            policy.binding_sid.map(Claim::Sid).into_iter().collect()
        }
        Change::Service(_, Some(service)) => {
            let ethernet = service.payload == Payload::Ethernet;
            let popped = service
                .context
                .and_then(Sid::label)
                .filter(|_| service.php && !service.egress.is_empty());
            let flows =
                service.ingress.iter().map(|&flow| Claim::Flow { flow: flow.into(), ethernet });
            flows
                .chain(popped.map(Claim::PhpLabel))
                .chain([Claim::Context(service.tree, service.context)])
                .collect()
        }
        Change::ServiceOptions(_, Some(options)) => {
            options.ingress.iter().map(|&flow| Claim::Flow { flow, ethernet: false }).collect()
        }
        _ => SmallVec::new(),
    }
}
