//! `treesid demo`: the appendix's tree under traffic, over MPLS and over SRv6.

mod drawing;
mod joins;
mod keep;
mod redundancy;
mod repair;
mod stage;

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use self::drawing::draw;
pub use self::joins::Joins;
pub use self::keep::keep;
pub use self::redundancy::Trial;
pub use self::repair::Repair;
use self::stage::{DemoNetwork, InMemory};
use crate::appendix::{CHANNEL, ControlledLab, Dataplane, FIGURE, LEAVES, ROOT, ROUTERS, Shape};
use crate::{Namespace, Received, StreamReport};

/// The lab's packets are through in far less, and the tree moves many times a second.
const CONTROLLER: &str = "[trees]\nfunctions = [0xfa, 0xfff]\ndrain_milliseconds = 400\n";
const ROUTER: &str = "[protection]\nhold_milliseconds = 100\n";
const DATAPLANES: [Dataplane; 2] = [Dataplane::Mpls, Dataplane::Srv6];
const PACKETS_BETWEEN_SWITCHES: u64 = 150;
const PROBE: &[u8] = b"treesid demo: where does this go?";

/// How often [`run`] moves the tree under traffic, on each data plane.
pub const SWITCHOVERS: usize = 100;
pub const MEMORY_NOTICE: &str = "Not running as root, so the routers run in memory: the same forwarding code, without namespaces, XDP, sockets or the controller.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Namespaces,
    Memory,
}

#[derive(Debug, Serialize)]
pub struct Report {
    pub mode: Mode,
    pub runs: Vec<Run>,
    /// None in memory, where there is no link to cut.
    pub repairs: Vec<Repair>,
    /// None in memory, where there are no hosts to join.
    pub joins: Option<Joins>,
    /// None in memory, where there is no process to restart, and on a kernel whose veth cannot send from XDP.
    pub restarts: Option<Trial>,
    /// None in memory.
    pub live_live: Option<Trial>,
}

impl Report {
    /// Nothing was doubled, and nothing lost but what was on its way over a link that was cut.
    pub fn is_faultless(&self) -> bool {
        self.runs.iter().all(|run| run.exact)
            && self.repairs.iter().all(|repair| repair.repaired)
            && self.joins.iter().all(|joins| joins.exact)
            && self.restarts.iter().chain(&self.live_live).all(|trial| trial.exact)
    }
}

#[derive(Debug, Serialize)]
pub struct Run {
    pub dataplane: Dataplane,
    pub programmed_by: &'static str,
    pub sent: u64,
    pub switchovers: usize,
    pub leaves: Vec<Leaf>,
    /// Every leaf had every packet, once.
    pub exact: bool,
}

#[derive(Debug, Serialize)]
pub struct Leaf {
    pub name: String,
    #[serde(flatten)]
    pub counts: Received,
}

/// Runs the routers as `binary`, and tells the story to `out` as it goes. The lab lasts until it is dropped.
pub fn run(binary: &Path, out: &mut dyn Write) -> Result<(Report, Option<ControlledLab>)> {
    run_with(binary, SWITCHOVERS, out)
}

/// Does what [`run`] does, but moves the tree `switchovers` times.
pub fn run_with(
    binary: &Path,
    switchovers: usize,
    out: &mut dyn Write,
) -> Result<(Report, Option<ControlledLab>)> {
    writeln!(
        out,
        "The seven routers of RFC 9960 appendix A. R1 is the root; R2, R6 and R7 are leaves.\n{FIGURE}"
    )?;
    if !Namespace::is_permitted() {
        writeln!(out, "{MEMORY_NOTICE}")?;
        return Ok((
            Report {
                mode: Mode::Memory,
                runs: run_both(&mut InMemory::new()?, switchovers, out)?,
                repairs: Vec::new(),
                joins: None,
                restarts: None,
                live_live: None,
            },
            None,
        ));
    }
    let mut lab = ControlledLab::start(binary, CONTROLLER, |_| ROUTER.into())?;
    lab.wait_sessions(ROUTERS.count())?;
    let view = lab.lab.router(ROOT).client().interfaces()?;
    let modes =
        view.interfaces.iter().find_map(|port| port.xdp_mode.clone().zip(port.socket_mode.clone()));
    let ((xdp, sockets), core) =
        (modes.unwrap_or_default(), view.workers.first().map_or(0, |worker| worker.core));
    writeln!(
        out,
        "Each runs in its own network namespace: {xdp} XDP, AF_XDP in {sockets} mode, a worker on core {core}."
    )?;
    writeln!(
        out,
        "A controller, `treesid pce`, computes their trees and programs them over PCEP."
    )?;
    let runs = run_both(&mut lab, switchovers, out)?;
    let repairs = DATAPLANES
        .into_iter()
        .map(|dataplane| repair::show(&mut lab, dataplane, out))
        .collect::<Result<_>>()?;
    let joins = Some(joins::show(binary, out)?);
    let (restarts, live_live) = redundancy::show(binary, out)?;
    let live_live = Some(live_live);
    Ok((Report { mode: Mode::Namespaces, runs, repairs, joins, restarts, live_live }, Some(lab)))
}

fn run_both(
    stage: &mut dyn DemoNetwork,
    switchovers: usize,
    out: &mut dyn Write,
) -> Result<Vec<Run>> {
    DATAPLANES
        .into_iter()
        .map(|dataplane| run_dataplane(stage, dataplane, switchovers, out))
        .collect()
}

fn run_dataplane(
    stage: &mut dyn DemoNetwork,
    dataplane: Dataplane,
    switchovers: usize,
    out: &mut dyn Write,
) -> Result<Run> {
    writeln!(out, "\n== {} ==", title(dataplane))?;
    for shape in [Shape::NonAdjacent, Shape::Adjacent] {
        stage.program(dataplane, shape)?;
        writeln!(
            out,
            "\nThe tree of {}: one packet, as seen on each link\n\n  R{ROOT}",
            shape.citation()
        )?;
        draw(&stage.trace(PROBE)?, ROOT, "", out)?;
    }
    writeln!(
        out,
        "\nStreaming UDP to {}, and {} {switchovers} times\n",
        CHANNEL.0,
        stage.switch()
    )?;
    let report = stage.stream(switchovers, PACKETS_BETWEEN_SWITCHES)?;
    let leaves = summarize(&report, &LEAVES, out)?;
    Ok(Run {
        dataplane,
        programmed_by: stage.programmed_by(),
        sent: report.sent,
        switchovers,
        leaves,
        exact: report.is_exact(),
    })
}

fn title(dataplane: Dataplane) -> &'static str {
    if dataplane == Dataplane::Mpls { "SR-MPLS" } else { "SRv6" }
}

fn summarize(report: &StreamReport, leaves: &[u8], out: &mut dyn Write) -> Result<Vec<Leaf>> {
    let leaves: Vec<_> = leaves
        .iter()
        .zip(&report.leaves)
        .map(|(leaf, &counts)| Leaf { name: format!("R{leaf}"), counts })
        .collect();
    writeln!(out, "  leaf      sent  received  duplicates")?;
    for Leaf { name, counts } in &leaves {
        writeln!(
            out,
            "  {name:<4}{:>10}{:>10}{:>12}",
            report.sent, counts.received, counts.duplicates
        )?;
    }
    Ok(leaves)
}
