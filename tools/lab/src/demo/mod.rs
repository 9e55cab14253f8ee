//! `treesid demo`: the appendix's tree under traffic, over MPLS and over SRv6.

mod stage;

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use serde::Serialize;

use self::stage::Stage;
use crate::appendix::{
    CHANNEL, Crossing, Dataplane, FIGURE, LEAVES, LiveLab, MemoryLab, ROOT, Scenario, Shape, Span,
};
use crate::{Namespace, Received, describe};

const SWITCHOVERS: usize = 100;
const PACKETS_BETWEEN_SWITCHES: u64 = 150;
const PROBE: &[u8] = b"treesid demo: where does this go?";

pub const MEMORY_NOTICE: &str = "Not running as root, so the routers run in memory: the same forwarding code, without namespaces, XDP or sockets.";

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

/// Runs the routers as `binary`, and tells the story to `out` as it goes.
pub fn run(binary: &Path, out: &mut dyn Write) -> Result<Report> {
    writeln!(
        out,
        "The seven routers of RFC 9960 appendix A. R1 is the root; R2, R6 and R7 are leaves.\n{FIGURE}"
    )?;
    let scenarios = [Dataplane::Mpls, Dataplane::Srv6].map(|dataplane| Scenario {
        dataplane,
        shapes: vec![Shape::NonAdjacent, Shape::Adjacent],
        active: 1,
    });
    let (mode, mut stage): (_, Box<dyn Stage>) = if Namespace::is_permitted() {
        let lab = LiveLab::start(binary, |router| scenarios[0].config(router))?;
        let view = lab.router(ROOT).client().interfaces()?;
        let modes = view
            .interfaces
            .iter()
            .find_map(|port| port.xdp_mode.clone().zip(port.socket_mode.clone()));
        let ((xdp, sockets), core) =
            (modes.unwrap_or_default(), view.workers.first().map_or(0, |worker| worker.core));
        writeln!(
            out,
            "Each runs in its own network namespace: {xdp} XDP, AF_XDP in {sockets} mode, a worker on core {core}."
        )?;
        (Mode::Namespaces, Box::new(lab))
    } else {
        writeln!(out, "{MEMORY_NOTICE}")?;
        (Mode::Memory, Box::new(MemoryLab::new(|router| scenarios[0].config_for_replay(router))?))
    };
    let runs = scenarios
        .iter()
        .map(|scenario| run_dataplane(stage.as_mut(), scenario, out))
        .collect::<Result<_>>()?;
    Ok(Report { mode, runs })
}

fn run_dataplane(stage: &mut dyn Stage, scenario: &Scenario, out: &mut dyn Write) -> Result<Run> {
    let with_active = |active| Scenario { active, ..scenario.clone() };
    writeln!(
        out,
        "\n== {} ==",
        if scenario.dataplane == Dataplane::Mpls { "SR-MPLS" } else { "SRv6" }
    )?;
    stage.program(scenario)?;
    for (instance, shape) in (1..).zip(&scenario.shapes) {
        stage.activate(&with_active(instance))?;
        writeln!(
            out,
            "\nInstance {instance} ({}): one packet, as seen on each link\n\n  R{ROOT}",
            shape.citation()
        )?;
        draw(&stage.trace(PROBE)?, ROOT, "", out)?;
    }

    writeln!(
        out,
        "\nStreaming UDP to {}, and switching instance {SWITCHOVERS} times\n",
        CHANNEL.0
    )?;
    let switches: Vec<_> = (0..SWITCHOVERS).map(|switch| with_active(1 + switch % 2)).collect();
    let report = stage.stream(&switches, PACKETS_BETWEEN_SWITCHES)?;
    let leaves: Vec<_> = LEAVES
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
    Ok(Run {
        dataplane: scenario.dataplane,
        programmed_by: "file",
        sent: report.sent,
        switchovers: SWITCHOVERS,
        leaves,
        exact: report.is_exact(),
    })
}

/// The tree below `router`, with each copy's headers beside the node that gets it.
fn draw(crossings: &[Crossing], router: u8, indent: &str, out: &mut dyn Write) -> Result<()> {
    let leaves_here = |crossing: &&Crossing| matches!(crossing.span, Span::Between(from, _) | Span::ToReceiver(from) if from == router);
    let (mut copies, others): (Vec<_>, Vec<_>) = crossings.iter().partition(leaves_here);
    copies.sort_by_key(|crossing| matches!(crossing.span, Span::Between(..)));
    // Without this router's own, so that even a loop is drawn once.
    let others: Vec<_> = others.into_iter().cloned().collect();
    for (index, Crossing { span, frame }) in copies.iter().enumerate() {
        let (corner, below) =
            if index + 1 == copies.len() { ("`- ", "   ") } else { ("|- ", "|  ") };
        let name =
            if let Span::Between(_, to) = span { format!("R{to}") } else { "receiver".into() };
        writeln!(out, "  {:<22}{}", format!("{indent}{corner}{name}"), describe(frame))?;
        if let Span::Between(_, to) = span {
            draw(&others, *to, &format!("{indent}{below}"), out)?;
        }
    }
    Ok(())
}
