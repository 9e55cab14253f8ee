//! Which leaves of a tree instance answer.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use treesid_oam::message::{TreeInstance, code};
use treesid_oam::{Probe, ProbeResult};

use crate::client::Client;

#[derive(Debug, Serialize)]
pub struct PingReport {
    #[serde(flatten)]
    pub instance: TreeInstance,
    pub sent: u32,
    pub leaves: Vec<LeafReport>,
}

#[derive(Debug, Serialize)]
pub struct LeafReport {
    pub address: IpAddr,
    /// The policy lists it.
    pub expected: bool,
    /// The requests that it answered as an egress.
    pub answered: u32,
    pub duplicates: u32,
    /// For the quickest reply.
    pub milliseconds: Option<f64>,
    /// What is wrong, if anything.
    pub fault: Option<String>,
}

pub fn ping(
    client: &Client,
    mut probe: Probe,
    count: u32,
    interval: Duration,
) -> Result<PingReport> {
    let mut leaves = BTreeMap::new();
    let new_report = |address, expected| LeafReport {
        address,
        expected,
        answered: 0,
        duplicates: 0,
        milliseconds: None,
        fault: None,
    };
    let instance = loop {
        probe.sequence += 1;
        let ProbeResult { instance, node, is_leaf, leaves: expected, replies, .. } =
            client.probe(probe.clone())?;
        expected
            .into_iter()
            .for_each(|leaf| _ = leaves.entry(leaf).or_insert(new_report(leaf, true)));
        let own = (is_leaf && probe.responder.is_none_or(|only| only == node)).then_some((
            node,
            code::EGRESS,
            0.0,
        ));
        let mut seen = BTreeSet::new();
        for (from, code, milliseconds) in
            replies.iter().map(|reply| (reply.from, reply.code, reply.milliseconds)).chain(own)
        {
            let leaf = leaves.entry(from).or_insert(new_report(from, false));
            leaf.milliseconds =
                Some(leaf.milliseconds.map_or(milliseconds, |best| best.min(milliseconds)));
            match code {
                code::EGRESS if seen.insert(from) => leaf.answered += 1,
                code::EGRESS => leaf.duplicates += 1,
                _ => {
                    leaf.fault = code::fault(code)
                        .or(Some("the TTL ran out there, so the tree may have a loop".into()))
                }
            }
        }
        if probe.sequence >= count {
            break instance;
        }
        probe.instance_id = Some(instance.instance_id);
        std::thread::sleep(interval);
    };
    let reports = leaves.into_values().map(|mut leaf| {
        let fault = match (leaf.answered, leaf.duplicates) {
            (0, _) => Some("no answer"),
            (_, 1..) => Some("it gets more than one copy"),
            (answered, _) => (answered < probe.sequence).then_some("some requests got no answer"),
        };
        leaf.fault = leaf.fault.or(fault.map(Into::into));
        leaf
    });
    Ok(PingReport { instance, sent: probe.sequence, leaves: reports.collect() })
}
