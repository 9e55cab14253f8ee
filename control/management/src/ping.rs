//! Ping, which finds the leaves of a tree instance that answer echo requests.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use treesid_oam::message::{TreeInstance, code};
use treesid_oam::{Probe, ProbeResult};

use crate::client::Client;

/// The result of [`ping()`].
#[derive(Debug, Serialize)]
pub struct PingReport {
    /// The tree instance that was tested. In JSON, its fields appear directly in the report.
    #[serde(flatten)]
    pub instance: TreeInstance,
    /// The number of echo requests that were sent.
    pub sent: u32,
    /// One entry for each expected leaf and each other node that replied, in order of address.
    pub leaves: Vec<LeafReport>,
}

/// How one node answered the requests of a ping.
#[derive(Debug, Serialize)]
pub struct LeafReport {
    /// The address that the node replied from, or was expected to reply from.
    pub address: IpAddr,
    /// Whether the policy lists the node as a leaf, or the probe names it as the only responder.
    pub expected: bool,
    /// The number of requests that the node answered as an egress.
    pub answered: u32,
    /// The number of extra replies to requests that the node had already answered.
    pub duplicates: u32,
    /// The shortest round-trip time in milliseconds, or `None` if the node never replied. It is 0
    /// for the probing router itself.
    pub milliseconds: Option<f64>,
    /// A description of what is wrong, or `None` if the node answered each request exactly once, as
    /// an egress.
    pub fault: Option<String>,
}

/// Sends echo requests down a tree instance, and reports how each leaf answered.
///
/// The requests are numbered from `probe.sequence + 1` to `count`, and at least one is always sent.
/// The function sleeps for `interval` between them. They all test the same instance, even if
/// another becomes active meanwhile.
///
/// # Errors
///
/// The function fails if [`Client::probe`] does. A leaf that does not answer is not an error: see
/// [`LeafReport::fault`].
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
