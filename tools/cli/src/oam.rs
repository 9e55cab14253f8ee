//! `treesid ping` and `treesid traceroute`.

use std::net::IpAddr;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, value_parser};
use treesid_management::{Client, PingReport, Trace};
use treesid_oam::Probe;

use crate::output::Output;
use crate::tables::{joined, or_dash, row, table};

#[derive(Args)]
struct Target {
    /// The tree
    tree_id: u32,
    /// The instance, which need not be the active one
    #[arg(long, value_name = "ID")]
    instance: Option<u16>,
    /// The tree's root, to test the part of another node's tree that lies beyond this one
    #[arg(long, value_name = "ADDRESS")]
    root: Option<IpAddr>,
    /// The address of this host that replies go to, if not the node's
    #[arg(long, value_name = "ADDRESS")]
    source: Option<IpAddr>,
    /// Pad each request's IP packet to this length
    #[arg(long, value_name = "BYTES", default_value_t = 0, value_parser = value_parser!(u16).range(..=9216))]
    size: u16,
    /// How long to wait for the replies to each request
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u64).range(1..=60_000))]
    timeout_milliseconds: u64,
}

#[derive(Args)]
pub struct PingArguments {
    #[command(flatten)]
    target: Target,
    /// How many requests to send
    #[arg(long, short, value_name = "N", default_value_t = 3, value_parser = value_parser!(u32).range(1..))]
    count: u32,
    /// Ask only this leaf
    #[arg(long, value_name = "ADDRESS")]
    leaf: Option<IpAddr>,
}

#[derive(Args)]
pub struct TracerouteArguments {
    #[command(flatten)]
    target: Target,
    /// The most replication nodes to go through
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = value_parser!(u8).range(1..))]
    max_ttl: u8,
}

/// It keeps a long run within the responders' default rate.
const INTERVAL: Duration = Duration::from_millis(100);

impl Target {
    fn probe(self) -> Probe {
        let Self { tree_id, instance, root, source, size, timeout_milliseconds } = self;
        Probe {
            root,
            tree_id,
            instance_id: instance,
            source,
            size,
            timeout: Duration::from_millis(timeout_milliseconds),
            ..Probe::default()
        }
    }
}

fn time(milliseconds: Option<f64>) -> String {
    or_dash(milliseconds.map(|time| format!("{time:.2} ms")))
}

impl PingArguments {
    pub fn run(self, client: &Client, output: Output) -> Result<()> {
        let report = treesid_management::ping(
            client,
            Probe { responder: self.leaf, ..self.target.probe() },
            self.count,
            INTERVAL,
        )?;
        output.result(&report, |PingReport { instance, sent, leaves }| {
            let rows = leaves.iter().map(|leaf| {
                let stranger = (!leaf.expected && leaves.iter().any(|other| other.expected))
                    .then_some("the policy does not list it");
                row![
                    leaf.address,
                    format!("{}/{sent}", leaf.answered),
                    time(leaf.milliseconds),
                    joined(leaf.fault.as_deref().into_iter().chain(stranger), "; ")
                ]
            });
            format!(
                "Instance {instance}\n{}",
                table(&["LEAF", ">ANSWERED", ">TIME", "DETAIL"], rows)
            )
        })?;
        let faulty = report.leaves.iter().filter(|leaf| leaf.fault.is_some()).count();
        ensure!(!report.leaves.is_empty(), "no leaf answered");
        ensure!(
            faulty == 0,
            "leaves with a fault: {faulty} of {}; `treesid traceroute` shows where the tree ends",
            report.leaves.len()
        );
        Ok(())
    }
}

impl TracerouteArguments {
    pub fn run(self, client: &Client, output: Output) -> Result<()> {
        let trace = treesid_management::traceroute(client, self.target.probe(), self.max_ttl)?;
        output.result(&trace, drawing)?;
        ensure!(trace.is_healthy(), "the tree has a fault");
        Ok(())
    }
}

fn drawing(trace: &Trace) -> String {
    let mut children = vec![Vec::new(); trace.hops.len()];
    trace.hops.iter().enumerate().for_each(|(place, hop)| {
        hop.parent.into_iter().for_each(|parent| children[parent].push(place))
    });
    let tops = (0..trace.hops.len()).rev().filter(|&place| trace.hops[place].parent.is_none());
    // Each with what goes in front of it, and in front of what is under it.
    let mut pending: Vec<_> = tops
        .map(|place| {
            (
                place,
                if place == 0 { "" } else { "?─ " }.to_owned(),
                if place == 0 { "" } else { "   " }.to_owned(),
            )
        })
        .collect();
    let mut rows = Vec::new();
    while let Some((place, lead, indent)) = pending.pop() {
        let hop = &trace.hops[place];
        let labels = (!hop.labels.is_empty()).then(|| format!("<{}>", joined(&hop.labels, ", ")));
        let path = joined(
            labels.into_iter().chain(hop.next_hop.map(|next_hop| format!("to {next_hop}"))),
            " ",
        );
        let detail =
            joined(hop.leaf.then_some("leaf").into_iter().chain(hop.fault.as_deref()), "; ");
        rows.push(row![
            format!("{lead}{}", hop.address.map_or("*".into(), |address| address.to_string())),
            path,
            time(hop.milliseconds),
            detail
        ]);
        pending.extend(children[place].iter().rev().enumerate().map(|(from_end, &child)| {
            let (corner, rail) =
                if from_end == 0 { ("└─ ", "   ") } else { ("├─ ", "│  ") };
            (child, format!("{indent}{corner}"), format!("{indent}{rail}"))
        }));
    }
    let missing = (!trace.missing_leaves.is_empty())
        .then(|| format!("\nLeaves not found: {}", joined(&trace.missing_leaves, ", ")));
    format!(
        "Instance {}\n{}{}",
        trace.instance,
        table(&["NODE", "SENT AS", ">TIME", "DETAIL"], rows),
        missing.unwrap_or_default()
    )
}
