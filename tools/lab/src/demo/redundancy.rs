//! The parts of the demo that lose nothing: hitless restarts, and live-live trees.

use std::io::Write;
use std::path::Path;

use anyhow::Result;
use nix::sys::signal::Signal;
use serde::Serialize;
use treesid_pce::policy::Disjointness;

use super::drawing::draw;
use super::{Leaf, PROBE, summarize};
use crate::Stream;
use crate::appendix::{Dataplane, ROOT, Span, link_name};
use crate::dual_plane::{DualPlaneLab, FIGURE, LEAVES, POLICY};

const PACKETS_BETWEEN_STEPS: u64 = 300;

/// What the leaves got of a stream that ran through some faults.
#[derive(Debug, Serialize)]
pub struct Trial {
    /// What was done under traffic.
    pub events: Vec<String>,
    pub sent: u64,
    pub leaves: Vec<Leaf>,
    /// Every leaf had every packet, once.
    pub exact: bool,
}

/// A stream, and the events that it has gone through.
struct RunningTrial<'a> {
    stream: Stream,
    events: Vec<String>,
    out: &'a mut dyn Write,
}

impl<'a> RunningTrial<'a> {
    fn start(lab: &DualPlaneLab, out: &'a mut dyn Write) -> Result<Self> {
        let stream = lab.network.lab.paced_stream()?;
        stream.advance(PACKETS_BETWEEN_STEPS).map(|()| Self { stream, events: Vec::new(), out })
    }

    /// Prints an event, and lets the stream run on before the next.
    fn record(&mut self, event: String) -> Result<()> {
        writeln!(self.out, "  {event}")?;
        self.events.push(event);
        self.stream.advance(PACKETS_BETWEEN_STEPS)
    }

    fn finish(self) -> Result<Trial> {
        let report = self.stream.finish()?;
        writeln!(self.out)?;
        let leaves = summarize(&report, &LEAVES, self.out)?;
        Ok(Trial { events: self.events, sent: report.sent, leaves, exact: report.is_exact() })
    }
}

/// Returns the trials of the restarts and of live-live.
pub(super) fn show(binary: &Path, out: &mut dyn Write) -> Result<(Option<Trial>, Trial)> {
    writeln!(out, "\n== Hitless restart ==\n")?;
    writeln!(
        out,
        "Five new routers start with `hitless = true`. R2 and R3 each reach both leaves.\n{FIGURE}"
    )?;
    let mut lab =
        DualPlaneLab::start(binary, |router| DualPlaneLab::service(router, Dataplane::Mpls))?;
    lab.create_policy(Dataplane::Mpls, false)?;
    let restarts = match lab.why_restarts_lose()? {
        None => Some(restart(&mut lab, out)?),
        Some(reason) => {
            writeln!(
                out,
                "The restarts are left out, since the tree would stop meanwhile: {reason}."
            )?;
            writeln!(
                out,
                "The demo's links are veths, which can send from XDP only since Linux 6.3."
            )?;
            None
        }
    };
    Ok((restarts, fail_links(&lab, out)?))
}

fn restart(lab: &mut DualPlaneLab, out: &mut dyn Write) -> Result<Trial> {
    let crossings = lab.network.lab.trace(PROBE)?;
    let transit = if crossings.iter().any(|it| it.span == Span::Between(ROOT, 2)) { 2 } else { 3 };
    writeln!(out, "The controller builds one tree, through R{transit}. Under traffic:\n")?;
    let mut trial = RunningTrial::start(lab, out)?;
    for (router, signal) in
        [(ROOT, Signal::SIGKILL), (transit, Signal::SIGTERM), (LEAVES[0], Signal::SIGKILL)]
    {
        lab.restart(router, signal)?;
        trial.record(format!("R{router} ends by {signal}, and a new process takes over"))?;
    }
    trial.finish()
}

fn fail_links(lab: &DualPlaneLab, out: &mut dyn Write) -> Result<Trial> {
    writeln!(out, "\n== Live-live ==\n")?;
    writeln!(
        out,
        "The policy gets a standby path. The root sends each packet on both trees.\nEach receiver is on both, and gets only the copy that comes first.\n\n  R{ROOT}"
    )?;
    let (network, standby) =
        (&lab.network, DualPlaneLab::main_path(Dataplane::Mpls).standby(Disjointness::Node));
    network.change(|client| client.create_path(POLICY, &standby))?;
    lab.wait_redundant()?;
    draw(&network.lab.trace(PROBE)?, ROOT, "", out)?;
    writeln!(out, "\nWith the controller paused, and no BFD. Under traffic:\n")?;
    let mut trial = RunningTrial::start(lab, out)?;
    network.controller.signal(Signal::SIGSTOP)?;
    network.lab.set_black_hole((ROOT, 2), true)?;
    trial.record(format!("{} silently drops every frame", link_name(ROOT, 2)))?;
    network.lab.set_black_hole((ROOT, 2), false)?;
    trial.record("it works again".into())?;
    network.lab.set_link((ROOT, 3), false)?;
    trial.record(format!("{} is cut", link_name(ROOT, 3)))?;
    trial.finish()
}
