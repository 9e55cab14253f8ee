//! Traceroute, which discovers a tree instance by sending echo requests with increasing TTLs
//! (RFC 6425 4.3).

use std::net::IpAddr;

use anyhow::Result;
use serde::Serialize;
use treesid_oam::message::{Downstream, TreeInstance, code};
use treesid_oam::{Probe, Reply};

use crate::client::Client;

/// A node that does not answer may still forward, so the search ends only after this many rounds
/// without a reply.
const MAX_SILENT_ROUNDS: u8 = 2;

/// The tree that [`traceroute()`] discovered.
#[derive(Debug, Serialize)]
pub struct Trace {
    /// The tree instance that was traced. In JSON, its fields appear directly in the trace.
    #[serde(flatten)]
    pub instance: TreeInstance,
    /// The nodes of the tree. The first is the probing router, and every hop comes after its
    /// parent.
    pub hops: Vec<Hop>,
    /// The expected leaves that did not answer as an egress.
    pub missing_leaves: Vec<IpAddr>,
}

/// One node of a [`Trace`], or the end of a branch where no node answered.
#[derive(Debug, Serialize)]
pub struct Hop {
    /// The index of the upstream hop in [`Trace::hops`]. It is `None` for the first hop, and for a
    /// node whose parent could not be determined.
    pub parent: Option<usize>,
    /// The TTL that reaches this hop. It is 0 for the probing router.
    pub ttl: u8,
    /// The address that the node replied from, or `None` if nothing answered on this branch.
    pub address: Option<IpAddr>,
    /// The next hop that the parent uses for this branch, or `None` if it is not known.
    pub next_hop: Option<IpAddr>,
    /// The labels that the parent sends on this branch, outermost first. Label 3 (implicit null)
    /// means that the parent pops the Tree-SID.
    pub labels: Vec<u32>,
    /// Whether the node is an egress of the tree, that is, a leaf or a bud.
    pub leaf: bool,
    /// The round-trip time in milliseconds. It is `None` for the probing router, and if nothing
    /// answered.
    pub milliseconds: Option<f64>,
    /// A description of what is wrong at this hop, or `None` if it is healthy.
    pub fault: Option<String>,
    /// Whether the parent reported a working branch from which no reply has come yet.
    #[serde(skip)]
    is_pending: bool,
}

impl Hop {
    fn at(ttl: u8) -> Self {
        Self {
            parent: None,
            ttl,
            address: None,
            next_hop: None,
            labels: Vec::new(),
            leaf: false,
            milliseconds: None,
            fault: None,
            is_pending: false,
        }
    }

    /// Returns whether `reply` comes from the end of this branch. It compares the last steering
    /// label with the responder's node SIDs or, if there is no such label, the next hop with its
    /// addresses.
    fn leads_to(&self, reply: &Reply) -> bool {
        match self.labels[..] {
            [.., steering, _] => reply.identity.node_sids.contains(&steering),
            _ => self.next_hop.is_some_and(|next_hop| reply.identity.addresses.contains(&next_hop)),
        }
    }
}

impl Trace {
    fn add_branches(&mut self, parent: usize, branches: Vec<Downstream>) {
        let ttl = self.hops[parent].ttl.saturating_add(1);
        self.hops.extend(branches.into_iter().map(
            |Downstream { next_hop, code, labels, .. }| {
                let is_pending = code != code::NOT_FORWARDED;
                let fault =
                    Some(if is_pending { "no answer" } else { "the branch is down" }.into());
                Hop { parent: Some(parent), next_hop, labels, fault, is_pending, ..Hop::at(ttl) }
            },
        ));
    }

    /// Fills in the hop at `index` from `reply`, and adds its branches unless the node was seen
    /// before.
    fn record_reply(&mut self, index: usize, reply: Reply) {
        let is_known = |hop: &Hop| hop.address == Some(reply.from);
        let duplicate =
            self.hops.iter().any(is_known).then(|| "it is reached more than once".into());
        let (hop, is_new) = (&mut self.hops[index], duplicate.is_none());
        (hop.address, hop.leaf, hop.milliseconds) =
            (Some(reply.from), reply.code == code::EGRESS, Some(reply.milliseconds));
        (hop.fault, hop.is_pending) = (code::fault(reply.code).or(duplicate), false);
        if is_new {
            self.add_branches(index, reply.downstream);
        }
    }

    /// Returns the indexes of the hops at `ttl` that have not replied.
    fn pending(&self, ttl: u8) -> Vec<usize> {
        (0..self.hops.len())
            .filter(|&index| self.hops[index].is_pending && self.hops[index].ttl == ttl)
            .collect()
    }

    /// Matches the replies to the request with this TTL to the branches that they came by.
    fn add_round(&mut self, ttl: u8, replies: Vec<Reply>) {
        let (mut open, mut unmatched) = (self.pending(ttl), Vec::new());
        for reply in replies {
            // Branches on different links may have the same link-local next hop.
            let mut matching =
                (0..open.len()).filter(|&position| self.hops[open[position]].leads_to(&reply));
            match matching.next().filter(|_| matching.next().is_none()) {
                Some(found) => self.record_reply(open.remove(found), reply),
                // A leaf that gets no label cannot see the TTL, and answers every round.
                None if self.hops.iter().any(|hop| {
                    hop.address == Some(reply.from) && hop.labels.last() == Some(&3)
                }) => {}
                None => unmatched.push(reply),
            }
        }
        // A reply that matches no branch can be placed only if there is a single candidate.
        if let (&[index], 1) = (&open[..], unmatched.len()) {
            return self.record_reply(index, unmatched.remove(0));
        }
        let mut silent = (0..self.hops.len())
            .filter(|&index| self.hops[index].is_pending && self.hops[index].ttl < ttl);
        let first_parent = open.first().and_then(|&index| self.hops[index].parent);
        let parent = match (open.is_empty(), silent.next(), silent.next()) {
            (true, only, None) => only,
            (false, None, _) => first_parent
                .filter(|_| open.iter().all(|&index| self.hops[index].parent == first_parent)),
            _ => None,
        };
        let is_all_answered = parent.is_some() && open.len() == unmatched.len();
        for reply in unmatched {
            let index = if is_all_answered { open.remove(0) } else { self.hops.len() };
            self.hops.resize_with(self.hops.len().max(index + 1), || Hop::at(ttl));
            self.hops[index] = Hop { parent, ..Hop::at(ttl) };
            self.record_reply(index, reply);
        }
    }

    /// Returns whether every expected leaf was found and no hop has a fault.
    pub fn is_healthy(&self) -> bool {
        self.missing_leaves.is_empty() && self.hops.iter().all(|hop| hop.fault.is_none())
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn is_sound(&self) -> bool {
        self.is_healthy()
    }
}

/// Discovers the tree that an instance's packets take from the router, to a depth of `max_ttl`
/// hops. It sets the `sequence` and `trace` fields of `probe` itself.
///
/// # Errors
///
/// The function fails if [`Client::probe`] does. A broken tree is not an error: see
/// [`Trace::is_healthy`].
pub fn traceroute(client: &Client, mut probe: Probe, max_ttl: u8) -> Result<Trace> {
    let mut round = |ttl: u8, replies| {
        (probe.sequence, probe.trace) = (ttl.into(), Some((ttl, replies)));
        client
            .probe(probe.clone())
            .inspect(|result| probe.instance_id = Some(result.instance.instance_id))
    };
    let start = round(0, 0)?;
    let own = Hop { address: Some(start.node), leaf: start.is_leaf, ..Hop::at(0) };
    let (mut trace, mut silent_rounds) =
        (Trace { instance: start.instance, hops: vec![own], missing_leaves: start.leaves }, 0);
    trace.add_branches(0, start.downstream);
    for ttl in 1..=max_ttl {
        let pending = trace.pending(ttl).len();
        let has_silent = trace.hops.iter().any(|hop| hop.is_pending && hop.ttl < ttl);
        if pending == 0 && (!has_silent || silent_rounds >= MAX_SILENT_ROUNDS) {
            break;
        }
        let unlabelled = trace
            .hops
            .iter()
            .filter(|hop| hop.address.is_some() && hop.labels.last() == Some(&3))
            .count();
        let replies =
            round(ttl, if has_silent { usize::MAX } else { pending + unlabelled })?.replies;
        silent_rounds = if replies.len() > unlabelled { 0 } else { silent_rounds + 1 };
        trace.add_round(ttl, replies);
    }
    let beyond = trace.hops.iter_mut().filter(|hop| hop.is_pending && hop.ttl > max_ttl);
    beyond.for_each(|hop| hop.fault = Some("it is beyond --max-ttl".into()));
    let found: std::collections::BTreeSet<_> =
        trace.hops.iter().filter(|hop| hop.leaf).filter_map(|hop| hop.address).collect();
    trace.missing_leaves.retain(|leaf| !found.contains(leaf));
    Ok(trace)
}
