//! The tree that an instance's packets take, found by requests of rising TTL (RFC 6425 4.3).

use std::net::IpAddr;

use anyhow::Result;
use serde::Serialize;
use treesid_oam::message::{Downstream, TreeInstance, code};
use treesid_oam::{Probe, Reply};

use crate::client::Client;

/// A node that does not answer may still forward, so the search goes on for so many silent rounds.
const SILENT_ROUNDS: u8 = 2;

#[derive(Debug, Serialize)]
pub struct Trace {
    #[serde(flatten)]
    pub instance: TreeInstance,
    /// The first is the node that probed. Each comes after its parent.
    pub hops: Vec<Hop>,
    /// The policy's leaves that were not found.
    pub missing_leaves: Vec<IpAddr>,
}

#[derive(Debug, Serialize)]
pub struct Hop {
    /// Its place in the list. None for the first, and for a node whose parent could not be told.
    pub parent: Option<usize>,
    pub ttl: u8,
    /// None if nothing answered at the end of this branch.
    pub address: Option<IpAddr>,
    /// How the parent sends to it.
    pub next_hop: Option<IpAddr>,
    pub labels: Vec<u32>,
    pub leaf: bool,
    pub milliseconds: Option<f64>,
    pub fault: Option<String>,
    #[serde(skip)]
    is_awaited: bool,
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
            is_awaited: false,
        }
    }

    /// By the last label that steers there, or else by the next hop.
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
                let is_awaited = code != code::NOT_FORWARDED;
                let fault =
                    Some(if is_awaited { "no answer" } else { "the branch is down" }.into());
                Hop { parent: Some(parent), next_hop, labels, fault, is_awaited, ..Hop::at(ttl) }
            },
        ));
    }

    fn settle(&mut self, place: usize, reply: Reply) {
        let is_known = |hop: &Hop| hop.address == Some(reply.from);
        let again = self.hops.iter().any(is_known).then(|| "it is reached more than once".into());
        let (hop, is_new) = (&mut self.hops[place], again.is_none());
        (hop.address, hop.leaf, hop.milliseconds) =
            (Some(reply.from), reply.code == code::EGRESS, Some(reply.milliseconds));
        (hop.fault, hop.is_awaited) = (code::fault(reply.code).or(again), false);
        if is_new {
            self.add_branches(place, reply.downstream);
        }
    }

    fn awaited(&self, ttl: u8) -> Vec<usize> {
        (0..self.hops.len())
            .filter(|&place| self.hops[place].is_awaited && self.hops[place].ttl == ttl)
            .collect()
    }

    fn add_round(&mut self, ttl: u8, replies: Vec<Reply>) {
        let (mut open, mut strangers) = (self.awaited(ttl), Vec::new());
        for reply in replies {
            // Branches on different links may have the same link-local next hop.
            let mut fitting =
                (0..open.len()).filter(|&index| self.hops[open[index]].leads_to(&reply));
            match fitting.next().filter(|_| fitting.next().is_none()) {
                Some(found) => self.settle(open.remove(found), reply),
                // A leaf that gets no label cannot see the TTL, and answers every round.
                None if self.hops.iter().any(|hop| {
                    hop.address == Some(reply.from) && hop.labels.last() == Some(&3)
                }) => {}
                None => strangers.push(reply),
            }
        }
        // What names itself by nothing that is known can only be placed where there is one choice.
        if let (&[place], 1) = (&open[..], strangers.len()) {
            return self.settle(place, strangers.remove(0));
        }
        let mut silent = (0..self.hops.len())
            .filter(|&place| self.hops[place].is_awaited && self.hops[place].ttl < ttl);
        let first_parent = open.first().and_then(|&place| self.hops[place].parent);
        let parent = match (open.is_empty(), silent.next(), silent.next()) {
            (true, only, None) => only,
            (false, None, _) => first_parent
                .filter(|_| open.iter().all(|&place| self.hops[place].parent == first_parent)),
            _ => None,
        };
        let is_all_answered = parent.is_some() && open.len() == strangers.len();
        for reply in strangers {
            let place = if is_all_answered { open.remove(0) } else { self.hops.len() };
            self.hops.resize_with(self.hops.len().max(place + 1), || Hop::at(ttl));
            self.hops[place] = Hop { parent, ..Hop::at(ttl) };
            self.settle(place, reply);
        }
    }

    pub fn is_sound(&self) -> bool {
        self.missing_leaves.is_empty() && self.hops.iter().all(|hop| hop.fault.is_none())
    }
}

pub fn traceroute(client: &Client, mut probe: Probe, most_hops: u8) -> Result<Trace> {
    let mut round = |ttl: u8, replies| {
        (probe.sequence, probe.trace) = (ttl.into(), Some((ttl, replies)));
        client
            .probe(probe.clone())
            .inspect(|probed| probe.instance_id = Some(probed.instance.instance_id))
    };
    let start = round(0, 0)?;
    let own = Hop { address: Some(start.node), leaf: start.is_leaf, ..Hop::at(0) };
    let (mut trace, mut silent_rounds) =
        (Trace { instance: start.instance, hops: vec![own], missing_leaves: start.leaves }, 0);
    trace.add_branches(0, start.downstream);
    for ttl in 1..=most_hops {
        let awaited = trace.awaited(ttl).len();
        let has_silent = trace.hops.iter().any(|hop| hop.is_awaited && hop.ttl < ttl);
        if awaited == 0 && (!has_silent || silent_rounds >= SILENT_ROUNDS) {
            break;
        }
        let unlabelled = trace
            .hops
            .iter()
            .filter(|hop| hop.address.is_some() && hop.labels.last() == Some(&3))
            .count();
        let replies =
            round(ttl, if has_silent { usize::MAX } else { awaited + unlabelled })?.replies;
        silent_rounds = if replies.len() > unlabelled { 0 } else { silent_rounds + 1 };
        trace.add_round(ttl, replies);
    }
    let beyond = trace.hops.iter_mut().filter(|hop| hop.is_awaited && hop.ttl > most_hops);
    beyond.for_each(|hop| hop.fault = Some("it is beyond --max-ttl".into()));
    let found: std::collections::BTreeSet<_> =
        trace.hops.iter().filter(|hop| hop.leaf).filter_map(|hop| hop.address).collect();
    trace.missing_leaves.retain(|leaf| !found.contains(leaf));
    Ok(trace)
}
