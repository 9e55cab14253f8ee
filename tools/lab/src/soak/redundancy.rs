//! The soak's second stage: one fault at a time, in a network that must lose nothing by any of them.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;
use nix::sys::signal::Signal;
use serde::Serialize;
use strum::VariantArray;
use treesid_pce::topology::LinkPatch;

use crate::appendix::{Dataplane, link_name};
use crate::dual_plane::{DualPlaneLab, LINKS};
use crate::pause;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display, VariantArray,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Fault {
    LinkCut,
    BlackHole,
    RouterKilled,
    RouterRestarted,
    MetricChanged,
}

/// What hitless routers with a live-live service have been through, and what that has cost.
#[derive(Debug, Default, Serialize)]
pub struct Redundancy {
    pub faults: BTreeMap<Fault, u64>,
    pub sent: u64,
    pub lost: u64,
    pub duplicates: u64,
}

/// Each data plane has half of `time`. Even the shortest run has each kind of fault on one of them.
pub fn run(
    binary: &Path,
    time: Duration,
    seed: u64,
    tell: &mut dyn FnMut(&str),
) -> Result<Redundancy> {
    let (mut report, mut random) = (Redundancy::default(), Rng::with_seed(seed));
    for (dataplane, opening) in
        [Dataplane::Mpls, Dataplane::Srv6].into_iter().zip(Fault::VARIANTS.chunks(3))
    {
        tell(&format!("starting hitless routers with a live-live service, over {dataplane:?}"));
        let mut lab =
            DualPlaneLab::start(binary, |router| DualPlaneLab::service(router, dataplane))?;
        lab.create_policy(dataplane, true)?;
        lab.wait_redundant()?;
        let obstacle = lab.why_restarts_lose()?;
        obstacle.iter().for_each(|reason| tell(&format!("restarts are left out, since {reason}")));
        let suits = |fault: &Fault| {
            obstacle.is_none() || !matches!(fault, Fault::RouterKilled | Fault::RouterRestarted)
        };
        let (faults, mut opening) = (
            Vec::from_iter(Fault::VARIANTS.iter().copied().filter(suits)),
            opening.iter().copied().filter(suits),
        );
        let (stream, end) = (lab.network.lab.paced_stream()?, Instant::now() + time / 2);
        while let Some(fault) = opening
            .next()
            .or_else(|| random.choice(&faults).copied().filter(|_| Instant::now() < end))
        {
            *report.faults.entry(fault).or_default() += 1;
            inject(&mut lab, fault, &mut random, tell)
                .and_then(|()| lab.wait_redundant())
                .with_context(|| format!("after {fault}"))?;
        }
        let counts = stream.finish()?;
        report.sent += counts.sent;
        report.lost += counts.lost();
        report.duplicates += counts.duplicates();
    }
    Ok(report)
}

/// Injects one fault, and repairs whatever that has broken.
fn inject(
    lab: &mut DualPlaneLab,
    fault: Fault,
    random: &mut Rng,
    tell: &mut dyn FnMut(&str),
) -> Result<()> {
    let (link, router) = (LINKS[random.usize(..LINKS.len())], random.u8(1..=5));
    let (name, time) = (link_name(link.0, link.1), Duration::from_millis(random.u64(..1200)));
    let network = &lab.network;
    match fault {
        Fault::LinkCut => {
            tell(&format!("{name} is cut for {time:?}"));
            network.lab.set_link(link, false).and_then(|()| pause(time))?;
            network.lab.set_link(link, true)
        }
        Fault::BlackHole => {
            tell(&format!("{name} drops every frame for {time:?}"));
            network.lab.set_black_hole(link, true).and_then(|()| pause(time))?;
            network.lab.set_black_hole(link, false)
        }
        Fault::RouterKilled | Fault::RouterRestarted => {
            let signal =
                if fault == Fault::RouterKilled { Signal::SIGKILL } else { Signal::SIGTERM };
            tell(&format!("R{router} restarts after {signal}"));
            lab.restart(router, signal)
        }
        Fault::MetricChanged => {
            // A dearer link from the root moves a whole tree, so the other still has a plane to itself.
            let (name, te) = (link_name(1, random.u8(2..=3)), random.u32(1..20));
            tell(&format!("{name} gets TE metric {te}"));
            network.change(|client| {
                client.patch_link(&name, &LinkPatch { te: Some(te), ..LinkPatch::default() })
            })
        }
    }
}
