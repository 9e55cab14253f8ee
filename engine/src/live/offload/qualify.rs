//! Which trees XDP can replicate exactly, and their compiled headers in the form that it reads.

use std::collections::BTreeMap;
use std::sync::Arc;

use treesid_bpf::{FRAME_META_LEN, MAX_GUARDS, MAX_HEADER_LEN, OutputSpec, TreeCounts, TreeSpec};

use crate::counters::Traffic;
use crate::live::port::AttachedPort;
use crate::table::{
    Context, Delivery, Encapsulation, Failures, Fanout, Ingress, Monitor, Output, Payload, PortId,
    Selector, Tree,
};
use crate::wire::ethernet::{HEADER_LEN, TAG_LEN};
use crate::wire::mpls::ENTRY_LEN;

/// An SRH with one SID.
const CONTEXT_SRH_LEN: usize = 24;

/// The forwarding state of a tree on this node, at its root or further down.
#[derive(Clone, Debug)]
pub enum TreeRef {
    Transit(Arc<Tree>, Encapsulation),
    Root(Arc<Ingress>),
}

/// Why a tree stays with the workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FallbackReason {
    Port(PortId, &'static str),
    Tree(&'static str),
}

pub struct Conditions<'a> {
    pub ports: &'a BTreeMap<PortId, AttachedPort>,
    pub allow_zero_copy: bool,
    pub hash_seed: u64,
}

impl TreeRef {
    pub fn is_same(&self, other: &Self) -> bool {
        std::ptr::eq(self.branches(), other.branches())
    }

    fn branches(&self) -> &Fanout {
        match self {
            Self::Transit(tree, _) => &tree.branches,
            Self::Root(ingress) => &ingress.branches,
        }
    }

    /// Returns the monitors whose failure the tree has backups for.
    pub fn monitors(&self) -> &[Monitor] {
        self.branches().repair.as_ref().map_or(&[], |repair| &repair.monitors)
    }

    /// Adds what XDP has counted to the counters that the workers would have used. `failed` is the
    /// failure that XDP's record is for.
    pub fn add_xdp_counts(
        &self,
        TreeCounts { packets, bytes, body_bytes }: TreeCounts,
        failed: Option<Monitor>,
    ) {
        let (input, failures) = (Traffic { packets, bytes }, Failures::from_iter(failed));
        let branches = self.branches().under(&failures);
        let sent = |output: &Output| match branches.selects(output, Selector::ANY, &failures) {
            true => Traffic { packets, bytes: body_bytes + packets * output.header.len() as u64 },
            false => Traffic::default(),
        };
        branches
            .stats
            .add_xdp_counts(std::iter::once(input).chain(branches.runs().map(|run| sent(&run[0]))));
        if let Self::Transit(tree, _) = self {
            tree.leaf
                .iter()
                .flat_map(|leaf| leaf.services())
                .for_each(|(_, delivery)| delivery.egress.stats.add_xdp_counts([input]));
        }
    }

    /// Describes the tree for XDP as it is while only `failed` has failed, or says why XDP cannot
    /// replicate it.
    pub fn qualify<'a>(
        &'a self,
        conditions: &Conditions,
        failed: Option<Monitor>,
    ) -> Result<TreeSpec<'a>, FallbackReason> {
        let failures = Failures::from_iter(failed);
        let branches = self.branches().under(&failures);
        if branches.hashed {
            return Err(FallbackReason::Tree("a branch shares its flows among next hops"));
        }
        let outputs: Vec<_> = branches.selected(Selector::ANY, &failures).collect();
        let min_header_len = outputs.iter().map(|output| output.header.len()).min();
        let mut spec = TreeSpec {
            // Any more could exceed a port's MTU, which the kernel checks before the header is written.
            front: min_header_len.unwrap_or(0).clamp(FRAME_META_LEN, MAX_HEADER_LEN) as u8,
            room: outputs
                .iter()
                .filter_map(|output| output.room.try_into().ok())
                .min()
                .unwrap_or(u16::MAX),
            hash_seed: conditions.hash_seed,
            ..TreeSpec::default()
        };
        add_outputs(&mut spec, (outputs, branches.down), false, conditions)?;
        if self.monitors().len() > MAX_GUARDS {
            return Err(FallbackReason::Tree("too many of its branches are protected"));
        }
        match self {
            Self::Root(ingress) => describe_root(&mut spec, ingress, branches)?,
            Self::Transit(tree, encapsulation) => {
                spec.srv6 = *encapsulation == Encapsulation::Srv6;
                (spec.ttl, spec.exposes) = (tree.hop_limit_threshold.max(2), branches.exposes_body);
                match tree.leaf.as_ref().map(|leaf| leaf.services()) {
                    None => {}
                    Some([(context, delivery)]) => {
                        describe_leaf(&mut spec, *context, delivery, conditions)?
                    }
                    Some([]) => return Err(FallbackReason::Tree("the leaf has no service")),
                    Some(_) => return Err(FallbackReason::Tree("the leaf has several services")),
                }
            }
        }
        if spec.outputs.is_empty() {
            Err(FallbackReason::Tree("it has no output that is up"))
        } else {
            Ok(spec)
        }
    }
}

fn add_outputs<'a>(
    spec: &mut TreeSpec<'a>,
    (outputs, down): (impl IntoIterator<Item = &'a Output>, u32),
    delivers: bool,
    conditions: &Conditions,
) -> Result<(), FallbackReason> {
    for Output { port, header, .. } in outputs {
        let refuse = |why| Err(FallbackReason::Port(*port, why));
        let attached = match conditions.ports.get(port) {
            Some(attached) if attached.is_bond => return refuse("is a bond"),
            Some(attached) if attached.takes_xdp_frames => attached,
            _ => return refuse("cannot take XDP frames"),
        };
        spec.cpu_limit = spec.cpu_limit.into_iter().chain(attached.xdp_cpu_limit).min();
        if attached.status.zero_copy && !conditions.allow_zero_copy {
            return refuse("is zero-copy, which suits the workers");
        }
        if spec.outputs.iter().any(|other| other.port == port.0) {
            return refuse("gets more than one copy");
        }
        if header.len() > MAX_HEADER_LEN {
            return refuse("needs a header of more than 150 bytes");
        }
        if header.outer_ipv6() != HEADER_LEN {
            return refuse("carries SRv6 on a labelled route");
        }
        let (ifindex, inner) = (attached.status.ifindex, header.inner_ipv6() as u8);
        spec.outputs.push(OutputSpec {
            ifindex,
            port: port.0,
            header: header.bytes(),
            inner,
            delivers,
        });
    }
    let down = u16::try_from(u32::from(spec.down) + down);
    spec.down = down.or(Err(FallbackReason::Tree("too many of its copies are down")))?;
    Ok(())
}

fn describe_root(
    spec: &mut TreeSpec,
    ingress: &Ingress,
    branches: &Fanout,
) -> Result<(), FallbackReason> {
    (spec.root, spec.srv6) = (true, ingress.encapsulation == Encapsulation::Srv6);
    (spec.ethernet, spec.ttl, spec.uniform) =
        (ingress.payload == Payload::Ethernet, ingress.ttl.value, ingress.ttl.uniform);
    if ingress.local.is_some() {
        return Err(FallbackReason::Tree("the root is also a leaf"));
    }
    if spec.ethernet && branches.exposes_body {
        return Err(FallbackReason::Tree("a branch pushes no label on an Ethernet payload"));
    }
    Ok(())
}

fn describe_leaf<'a>(
    spec: &mut TreeSpec<'a>,
    context: Context,
    delivery: &'a Delivery,
    conditions: &Conditions,
) -> Result<(), FallbackReason> {
    if delivery.payload == Payload::Ethernet {
        return Err(FallbackReason::Tree("the leaf delivers Ethernet frames"));
    }
    let (bytes, context_len) = match context {
        Context::None => (None, 0),
        Context::Label(label) if !spec.srv6 => {
            (Some((u128::from(label.value()) << 96).to_be_bytes()), ENTRY_LEN)
        }
        Context::Sid(sid) if spec.srv6 => (Some(sid.octets()), CONTEXT_SRH_LEN),
        _ => return Err(FallbackReason::Tree("the service's context is of the other kind")),
    };
    // A bud's frame still has its context, and room for a branch's header, when the MTU is checked.
    let overhead = if spec.outputs.is_empty() { 0 } else { context_len };
    let payload_room = delivery.egress.min_room.try_into().unwrap_or(u16::MAX);
    (spec.context, spec.uniform, spec.payload_room) = (bytes, delivery.uniform_ttl, payload_room);
    if let Some(tightest) = delivery.egress.outputs.iter().min_by_key(|output| output.room) {
        let allowed =
            (tightest.room as usize + HEADER_LEN + TAG_LEN).saturating_sub(spec.front.into());
        if allowed < usize::from(spec.room).min(tightest.room as usize + overhead) {
            return Err(FallbackReason::Port(
                tightest.port,
                "has too small an MTU for the encapsulated frame",
            ));
        }
        spec.room = spec.room.min(allowed.try_into().unwrap_or(u16::MAX));
    }
    add_outputs(spec, (&delivery.egress.outputs, delivery.egress.down), true, conditions)
}
