//! All that XDP needs for one tree: a record for each variant, and the selectors that lead to them.
//!
//! A packet is selected first by its service, then by the LANs that have joined it, then by its flow, and
//! last by what has failed.

use std::sync::Arc;

use treesid_bpf::{MAX_GUARDS, TreeSpec};

use super::fallback::FallbackReason;
use super::flows::Partition;
use super::joins;
use super::qualify::{self, Conditions};
use super::tree_ref::{Joined, TreeRef, Variant};
use crate::table::{Context, JoinFilter, Leaf, Monitor, Selector};

/// A tree with more monitors would need too many records, so the workers forward it during a
/// failure.
const MAX_BACKUP_RECORDS: usize = 8;
/// The most variants that a tree may have without its backups, and with them.
const MAX_VARIANTS: usize = 4000;
const MAX_RECORDS: usize = 4 * MAX_VARIANTS;

#[derive(Hash)]
pub enum Plan<'a> {
    /// The packets have no copy, so a worker names the reason.
    Worker,
    Tree {
        variant: Variant,
        spec: TreeSpec<'a>,
        /// What the packets take while each monitor has failed.
        backups: Vec<(Monitor, Self)>,
    },
    ByFlow {
        partition: Arc<Partition>,
        hash_seed: u64,
        classes: [u8; 64],
        /// There is one for each part of the flows.
        parts: Vec<Self>,
    },
    ByJoins {
        filter: &'a JoinFilter,
        variants: Vec<(Joined, Self)>,
    },
    ByContext {
        services: Vec<(Option<[u8; 16]>, Self)>,
        otherwise: Box<Self>,
    },
}

impl<'a> Plan<'a> {
    /// Plans the tree, or says why it stays with the workers.
    pub fn of(tree_ref: &'a TreeRef, conditions: &Conditions<'a>) -> Result<Self, FallbackReason> {
        if tree_ref.monitors().len() > MAX_GUARDS {
            return Err(FallbackReason::Tree("too many of its branches are protected"));
        }
        let leaf =
            if let TreeRef::Transit(tree, _) = tree_ref { tree.leaf.as_deref() } else { None };
        let partition = tree_ref.branches().and_then(Partition::of).map(Arc::new);
        let of_service = |index: usize| {
            let filter =
                tree_ref.delivery(Some(index as u16)).and_then(|it| it.egress.join_filter());
            filter.map_or(1, |filter| filter.lans.len() + 2)
        };
        let services = 0..leaf.map_or(1, |leaf| leaf.services().len().max(1));
        let variants = services.map(of_service).sum::<usize>()
            * partition.as_ref().map_or(1, |partition| partition.parts.len());
        if variants > MAX_VARIANTS {
            return Err(FallbackReason::Tree("it has too many services and shares of flows"));
        }
        let monitors = tree_ref.monitors().len();
        let has_backups =
            monitors <= MAX_BACKUP_RECORDS && variants * (1 + monitors) <= MAX_RECORDS;
        let planner = Planner { tree_ref, conditions, partition, has_backups };
        let plan = match (tree_ref, leaf) {
            (_, Some(leaf)) => planner.by_context(leaf)?,
            (TreeRef::Transit(..), None) => planner.by_joins(None)?,
            (TreeRef::Root(ingress), _) => planner.by_joins(ingress.local.as_ref().map(|_| 0))?,
            (TreeRef::Delivery(_), _) => planner.by_joins(Some(0))?,
        };
        match plan.has_tree() {
            true => Ok(plan),
            false if leaf.is_some_and(|leaf| leaf.services().is_empty()) => {
                Err(FallbackReason::Tree("the leaf has no service"))
            }
            false => Err(FallbackReason::Tree("it has no output that is up")),
        }
    }

    fn has_tree(&self) -> bool {
        match self {
            Self::Worker => false,
            Self::Tree { .. } => true,
            Self::ByFlow { parts, .. } => parts.iter().any(Self::has_tree),
            Self::ByJoins { variants, .. } => variants.iter().any(|(_, plan)| plan.has_tree()),
            Self::ByContext { services, otherwise } => {
                otherwise.has_tree() || services.iter().any(|(_, plan)| plan.has_tree())
            }
        }
    }
}

struct Planner<'a, 'b> {
    tree_ref: &'a TreeRef,
    conditions: &'b Conditions<'a>,
    partition: Option<Arc<Partition>>,
    has_backups: bool,
}

impl<'a> Planner<'a, '_> {
    fn by_context(&self, leaf: &Leaf) -> Result<Plan<'a>, FallbackReason> {
        let srv6 = self.tree_ref.is_srv6();
        let can_arrive = |context: Context| match context {
            Context::None => true,
            Context::Label(_) => !srv6,
            Context::Sid(_) => srv6,
        };
        let mut services = Vec::new();
        for (index, &(context, _)) in (0..).zip(leaf.services()).filter(|(_, it)| can_arrive(it.0))
        {
            services.push((qualify::context_bytes(context), self.by_joins(Some(index))?));
        }
        // A tree whose one service has no context carries no other. At the end of a shared segment,
        // any other packet may be one of another tree.
        let passes_others_on = !leaf.shared && !matches!(services[..], [(None, _)]);
        let otherwise = if passes_others_on { self.by_joins(None)? } else { Plan::Worker };
        Ok(match services.len() {
            0 => otherwise,
            1 if !otherwise.has_tree() => services.remove(0).1,
            _ => Plan::ByContext { services, otherwise: otherwise.into() },
        })
    }

    fn by_joins(&self, service: Option<u16>) -> Result<Plan<'a>, FallbackReason> {
        let filter = self.tree_ref.delivery(service).and_then(|it| it.egress.join_filter());
        let Some(filter) = filter else { return self.by_flow(service, Joined::All) };
        let variants = joins::variants(filter)?.into_iter();
        let variants = variants.map(|joined| Ok((joined, self.by_flow(service, joined)?)));
        Ok(Plan::ByJoins { filter, variants: variants.collect::<Result<_, _>>()? })
    }

    fn by_flow(&self, service: Option<u16>, joined: Joined) -> Result<Plan<'a>, FallbackReason> {
        let tree = |selector| self.tree(Variant { service, joined, selector, failed: None });
        let Some(partition) = self.partition.clone() else { return tree(Selector::ANY) };
        let node = self.conditions.node;
        let classes = match self.tree_ref {
            _ if !partition.by_class => [0; _],
            TreeRef::Transit(..) if !self.tree_ref.is_srv6() => {
                std::array::from_fn(|tc| node.classes.of_tc(tc as u8) & 7)
            }
            _ => node.classes.by_dscp.map(|class| class & 7),
        };
        let parts = partition.parts.iter().copied().map(tree).collect::<Result<_, _>>()?;
        Ok(Plan::ByFlow { partition, hash_seed: node.hash_seed, classes, parts })
    }

    fn tree(&self, variant: Variant) -> Result<Plan<'a>, FallbackReason> {
        let spec = qualify::describe(self.tree_ref, variant, self.conditions)?;
        if spec.outputs.is_empty() && !spec.is_not_joined {
            return Ok(Plan::Worker);
        }
        let backup = |&monitor: &Monitor| {
            let plan =
                self.has_backups.then(|| self.tree(Variant { failed: Some(monitor), ..variant }));
            (monitor, plan.and_then(Result::ok).unwrap_or(Plan::Worker))
        };
        let monitors = if variant.failed.is_none() { self.tree_ref.monitors() } else { &[] };
        Ok(Plan::Tree { variant, spec, backups: monitors.iter().map(backup).collect() })
    }
}
