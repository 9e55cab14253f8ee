//! The desired state of a policy, as the database stores it. A change to the serialized form of
//! these types needs a migration.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::allocations::Claims;
use super::links::{DirectedLink, Span};
use super::network::Network;
use super::reported::Reported;
use super::runtime::Runtime;
use super::segment_map::SegmentMap;
use crate::compute::{Constraint, Tree, Unreached};
use crate::policy::{BindingSid, PathSpec, PolicyKey};
use crate::sid::Sid;
use crate::topology::{Graph, NodeIx};

/// A record remembers this many identifiers, and any more that are in use, requested or reported.
const MAX_OWNED_IDS: usize = 64;
/// It remembers this many while a router has not reported, since that may have any of them.
const MAX_OWNED_IDS_WHILE_UNREPORTED: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    /// CC-IDs and discriminators both come from this counter.
    pub last_id: u32,
    /// The last label and the last SRv6 function that were given out.
    pub last_sids: [u32; 2],
    /// This is incremented whenever the network changes in a way that may call for other trees.
    pub generation: u64,
    /// Routers are absent or links have failed. Which ones is not stored.
    pub is_degraded: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PolicyRecord {
    /// The policy was created through the API. Otherwise it lasts as long as its root has a path
    /// for it.
    pub(super) is_provisioned: bool,
    pub(super) name: Option<String>,
    /// The root's own configuration may add further leaves.
    pub(super) leaves: BTreeSet<IpAddr>,
    pub(super) binding_sid: Option<BindingSid>,
    pub(super) paths: Vec<PathRecord>,
    pub(super) last_instance_id: u16,
    /// The controller made or adopted the paths and segments with these discriminators and CC-IDs,
    /// so it may remove them. The oldest is first. They outlast the policy until its parts are gone.
    #[serde(default)]
    pub(super) owned: Vec<u32>,
    /// The root has acknowledged `leaves`.
    #[serde(skip)]
    pub(super) are_leaves_acknowledged: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct PathRecord {
    /// This is also the path's discriminator, unless the root configured the path.
    pub id: u32,
    /// The symbolic name of a path that the root has delegated.
    pub name_at_root: Option<Vec<u8>>,
    /// The path was adopted with this instance, which stays until a computed one takes over.
    pub inherited: Option<u16>,
    pub spec: PathSpec,
    pub active: Option<Instance>,
    /// This will replace `active`. If it has the same CC-ID, it is that instance with other leaves.
    pub pending: Option<Instance>,
    /// This is `active` as it was before its last change, while some nodes may still have that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous: Option<Box<Instance>>,
    /// The path waits for a long search.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub search: Option<Goal>,
    #[serde(skip)]
    pub progress: Progress,
}

/// This says for what a search may move a tree. The second includes the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Goal {
    /// Two trees would reach more leaves, or share less.
    Protection,
    Best,
}

/// A search has found this tree for the other fields.
#[derive(Clone, Debug)]
pub(super) struct Proposal {
    pub spans: Vec<Span>,
    pub spec: PathSpec,
    pub leaves: BTreeSet<IpAddr>,
    pub generation: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Instance {
    pub id: u16,
    /// The instance's segment has this CC-ID on every node.
    pub cc_id: u32,
    /// The label or function at the root, and wherever else it was free.
    pub tree_sid: u32,
    pub sids: BTreeMap<IpAddr, Sid>,
    #[serde(rename = "outline")]
    pub segment_map: SegmentMap,
    /// The tree that it was made from, with the nodes that got no segment.
    pub spans: Vec<Span>,
    /// The instance reserves this many Mbit/s on each link.
    pub reserved: Vec<(DirectedLink, u64)>,
    /// The instance was computed for this specification, in the following generation of the
    /// network.
    pub spec: PathSpec,
    pub generation: u64,
    /// The nodes that may still have their branches from before the last change of leaves.
    pub unconfirmed: BTreeSet<IpAddr>,
}

/// This is a path's planning state. It is not stored, because a restart works it out again.
#[derive(Clone, Debug, Default)]
pub(super) struct Progress {
    /// The generation of the network for which the path is planned.
    pub planned: Option<u64>,
    /// The generation in which a better tree was last looked for.
    pub optimized: u64,
    pub unreached: Vec<Unreached>,
    /// This says why the path lacks the tree that it should have, if `unreached` does not.
    pub blocked_by: Option<String>,
    /// It waits for SIDs or segments that are in use to go.
    pub is_waiting: bool,
    /// It waits for another path of the policy to be planned.
    pub is_deferred: bool,
    /// A router rejects its segment of the active instance, so the path needs a new instance.
    pub must_move: bool,
    /// A search that the path has asked for is running.
    pub is_searching: bool,
    /// The path has asked for another since that one started.
    pub has_asked_again: bool,
    pub proposal: Option<Proposal>,
    pub install_failures: BTreeMap<IpAddr, InstallFailures>,
}

/// This counts the instances that one router has rejected in its present session.
#[derive(Clone, Debug, Default)]
pub(super) struct InstallFailures {
    pub count: u8,
    pub last: String,
    /// The router may have rejected these SIDs as such. They are avoided until `is_final`.
    pub sids: Vec<Sid>,
    /// The router is avoided until the next retry.
    pub is_final: bool,
}

impl Default for Counters {
    /// A controller that has lost its database must not take the old one's segments for its own.
    fn default() -> Self {
        Self {
            last_id: fastrand::u32(..1 << 30),
            last_sids: [0; 2],
            generation: 1,
            is_degraded: false,
        }
    }
}

impl Counters {
    /// Skips the identifiers that a later copy of this database would have given out next.
    pub(super) fn skip_ids(&mut self) {
        self.last_id = self.last_id.wrapping_add(fastrand::u32(..1 << 20));
    }

    /// 0 and all ones are reserved (RFC 9050 7.3).
    pub(super) fn next_id(&mut self) -> u32 {
        self.last_id = self.last_id % (u32::MAX - 1) + 1;
        self.last_id
    }
}

impl PolicyRecord {
    pub fn exists(&self) -> bool {
        self.is_provisioned || !self.paths.is_empty()
    }

    pub fn must_be_stored(&self) -> bool {
        self.exists() || !self.owned.is_empty()
    }

    pub(super) fn owns(&self, id: u32) -> bool {
        self.owned.iter().rev().any(|&owned| owned == id)
    }

    /// Adds the identifiers that are in use to `owned`. To make room, it drops old ones that no
    /// router has or is about to have.
    pub(super) fn update_owned(
        &mut self,
        reported: &Reported,
        runtime: &Runtime,
        network: &Network,
    ) {
        let paths = self.paths.iter().filter(|path| !path.is_from_root()).map(|path| path.id);
        let in_use: Vec<_> = paths.chain(self.instances().map(|instance| instance.cc_id)).collect();
        let count = self.owned.len();
        for &id in &in_use {
            if !self.owns(id) {
                self.owned.push(id);
            }
        }
        if self.owned.len() <= count.max(MAX_OWNED_IDS) {
            return;
        }
        let kept = match network.have_all_reported() {
            true => MAX_OWNED_IDS,
            false => MAX_OWNED_IDS_WHILE_UNREPORTED,
        };
        let live = in_use.into_iter().chain(reported.ids()).chain(runtime.requested_ids());
        let (live, old) = (BTreeSet::from_iter(live), ..self.owned.len().saturating_sub(kept));
        self.owned.extract_if(old, |id| !live.contains(id)).for_each(drop);
    }

    pub(super) fn instances(&self) -> impl Iterator<Item = &Instance> {
        self.paths.iter().flat_map(PathRecord::instances)
    }

    pub(super) fn path_named(&self, name: &str) -> Option<&PathRecord> {
        self.paths.iter().find(|path| path.spec.name == name)
    }

    pub(super) fn replan(&mut self) {
        self.paths.iter_mut().for_each(|path| path.progress.planned = None);
    }

    /// Marks the paths that lack bandwidth or SIDs to be planned again. Returns whether there are
    /// any.
    pub(super) fn replan_starved(&mut self) -> bool {
        let is_starved = |path: &&mut PathRecord| {
            let lacks_bandwidth =
                path.progress.unreached.iter().any(|leaf| leaf.constraint == Constraint::Bandwidth);
            lacks_bandwidth || path.progress.is_waiting || path.missing_static_sid().is_some()
        };
        self.paths.iter_mut().filter(is_starved).map(|path| path.progress.planned = None).count()
            > 0
    }

    pub(super) fn claims(&self, key: PolicyKey) -> Claims {
        let binding = if let Some(BindingSid::Given(sid)) = self.binding_sid {
            Some((key.root, sid))
        } else {
            None
        };
        let sids =
            self.instances().flat_map(|instance| &instance.sids).map(|(&node, &sid)| (node, sid));
        let refused = self
            .paths
            .iter()
            .flat_map(|path| &path.progress.install_failures)
            .filter(|(_, failures)| !failures.is_final)
            .flat_map(|(&node, failures)| failures.sids.iter().map(move |&sid| (node, sid)));
        Claims {
            sids: sids.chain(binding).chain(refused).collect(),
            statics: self
                .paths
                .iter()
                .filter_map(|path| Some((path.spec.dataplane(), path.spec.tree_sid?)))
                .collect(),
            leaving: self.paths.iter().flat_map(PathRecord::leaving).collect(),
            bandwidth: self
                .paths
                .iter()
                .flat_map(PathRecord::reserved)
                .map(|(directed_link, mbps)| (directed_link.clone(), mbps))
                .collect(),
        }
    }
}

impl PathRecord {
    pub fn new(id: u32, spec: PathSpec) -> Self {
        Self {
            id,
            name_at_root: None,
            inherited: None,
            spec,
            active: None,
            pending: None,
            previous: None,
            search: None,
            progress: Progress::default(),
        }
    }

    pub fn is_from_root(&self) -> bool {
        self.name_at_root.is_some()
    }

    pub fn instances(&self) -> impl Iterator<Item = &Instance> {
        self.active.iter().chain(&self.pending)
    }

    /// Only one of its instances carries traffic, so they share their bandwidth.
    pub fn reserved(&self) -> foldhash::HashMap<&DirectedLink, u64> {
        let mut largest = foldhash::HashMap::default();
        for (directed_link, mbps) in self.instances().flat_map(|instance| &instance.reserved) {
            largest
                .entry(directed_link)
                .and_modify(|known: &mut u64| *known = (*known).max(*mbps))
                .or_insert(*mbps);
        }
        largest
    }

    /// Returns the bandwidth that is released once the pending instance has taken over.
    fn leaving(&self) -> Vec<(DirectedLink, u64)> {
        let Some(pending) = &self.pending else { return Vec::new() };
        let kept: foldhash::HashMap<_, _> =
            pending.reserved.iter().map(|(directed_link, mbps)| (directed_link, *mbps)).collect();
        self.reserved()
            .into_iter()
            .map(|(directed_link, mbps)| {
                (directed_link.clone(), mbps - kept.get(directed_link).unwrap_or(&0))
            })
            .filter(|(_, mbps)| *mbps > 0)
            .collect()
    }

    /// The static Tree-SID, while the active instance has another.
    pub fn missing_static_sid(&self) -> Option<u32> {
        self.spec
            .tree_sid
            .filter(|&wanted| self.active.as_ref().is_some_and(|active| active.tree_sid != wanted))
    }
}

impl Instance {
    pub fn tree(&self, root: NodeIx, graph: &Graph) -> Tree {
        Span::tree(&self.spans, root, graph)
    }

    /// Whether `spec` asks for the same tree as the one that it was computed for.
    pub fn is_for(&self, spec: &PathSpec) -> bool {
        PathSpec { preference: spec.preference, tree_sid: spec.tree_sid, ..self.spec.clone() }
            == *spec
    }
}
