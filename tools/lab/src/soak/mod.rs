//! `treesid soak`: the seven routers and the controller under traffic, and under random faults.

mod chaos;
pub mod failover;
mod redundancy;
mod trees;
mod vpn;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Serialize;

pub use self::chaos::Event;
use self::chaos::FaultInjector;
pub use self::redundancy::{Fault, Redundancy};
use self::trees::{Network, TREES};
pub use self::vpn::{Vpn, VpnEvent};
use crate::appendix::ROUTERS;
use crate::{Daemon, pause};

/// Allocators keep some of what a burst has freed.
const MEMORY_SLACK: u64 = 2 << 20;

#[derive(Debug, Default, Serialize)]
pub struct Report {
    pub seed: u64,
    pub seconds: u64,
    pub events: BTreeMap<Event, u64>,
    /// During the faults, when loss is expected.
    pub sent: u64,
    pub received: u64,
    pub duplicates: u64,
    /// Packets of one service that reached a host of the other.
    pub strays: u64,
    /// Afterwards.
    pub trees_that_deliver: usize,
    pub trees: usize,
    /// Segments and LSPs that the routers have and the controller does not.
    pub orphans: usize,
    pub frames_lost: usize,
    /// Those that run through the second half.
    pub processes: Vec<ResourceUsage>,
    /// No loss is expected in the two later stages.
    pub redundancy: Redundancy,
    pub vpn: Vpn,
}

#[doc(hidden)]
pub use self::ResourceUsage as Growth;

/// Halfway and at the end, each time with the network at rest.
#[derive(Debug, Serialize)]
pub struct ResourceUsage {
    pub name: String,
    pub memory_bytes: [u64; 2],
    pub descriptors: [usize; 2],
}

impl Report {
    /// Says what has gone wrong, if anything has.
    pub fn faults(&self) -> Vec<String> {
        let counts = [
            (self.duplicates, "packets were doubled"),
            (self.strays, "packets left by a port outside their service"),
            ((self.trees - self.trees_that_deliver) as u64, "trees do not deliver"),
            (self.orphans as u64, "segments and LSPs are orphaned"),
            (self.frames_lost as u64, "frames are lost from their pools"),
            (self.redundancy.lost, "packets were lost despite live-live and hitless restarts"),
            (self.redundancy.duplicates, "live-live packets were doubled"),
            (self.vpn.lost, "packets were lost in the VPN"),
            (self.vpn.duplicates, "packets were doubled in the VPN"),
            (self.vpn.orphans as u64, "segments are orphaned in the VPN"),
        ];
        let grown = self.processes.iter().filter(|process| {
            process.memory_bytes[1] > process.memory_bytes[0] + MEMORY_SLACK
                || process.descriptors[1] > process.descriptors[0]
        });
        let grown = grown.map(|process| format!("{} has grown", process.name));
        describe_nonzero(&counts).chain(grown).collect()
    }
}

/// Puts each count that is not zero in front of its text.
fn describe_nonzero(counts: &[(u64, &str)]) -> impl Iterator<Item = String> {
    counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{count} {what}"))
}

/// The faults go on for `time`, and those of each later stage for a quarter of that. `tell` hears
/// of each fault and each stage.
pub fn run(binary: &Path, time: Duration, seed: u64, tell: &mut dyn FnMut(&str)) -> Result<Report> {
    let mut network = Network::start(binary)?;
    let mut report =
        Report { seed, seconds: time.as_secs(), trees: TREES.len(), ..Report::default() };
    let (mut injector, mut usages, traffic) =
        (FaultInjector::new(seed), Vec::new(), network.traffic()?);
    for is_second_half in [false, true] {
        let end = Instant::now() + time / 2;
        while Instant::now() < end || injector.is_opening() {
            let (event, what, rest) =
                injector.step(&mut network, is_second_half).with_context(|| network.lab.logs())?;
            *report.events.entry(event).or_default() += 1;
            tell(&what);
            pause(rest)?;
        }
        tell("mending everything");
        injector
            .mend(&mut network)
            .and_then(|()| network.settle())
            .with_context(|| network.lab.logs())?;
        let usage = |(name, process): (String, &Daemon)| {
            Ok((name, process.memory("RssAnon")?, least_descriptors(process)?))
        };
        usages.push(chaos::spared(&network).map(usage).collect::<Result<Vec<_>>>()?);
    }
    let growth =
        |((name, memory, descriptors), end): (&(String, _, _), &(_, _, _))| ResourceUsage {
            name: name.clone(),
            memory_bytes: [*memory, end.1],
            descriptors: [*descriptors, end.2],
        };
    report.processes = usages[0].iter().zip(&usages[1]).map(growth).collect();
    traffic.finish(&mut report)?;

    tell("checking what is left");
    report.trees_that_deliver = network.traffic()?.finish(&mut Report::default())?;
    report.orphans = network.lab.count_orphans(&TREES.each_ref().map(|tree| tree.id))?;
    for router in ROUTERS {
        let client = network.lab.lab.router(router).client();
        report.frames_lost += client.interfaces()?.frames_lost;
        for it in client.segments()?.segments {
            tell(&format!(
                "R{router} still has instance {} of tree {}",
                it.instance_id, it.tree_id
            ));
        }
    }
    if report.orphans > 0 {
        tell(&network.lab.logs());
    }
    drop(network);
    report.redundancy = redundancy::run(binary, time / 4, seed, tell)?;
    report.vpn = vpn::run(binary, time / 4, seed, tell)?;
    Ok(report)
}

/// The connection of a request that has just been answered may still be open.
fn least_descriptors(process: &Daemon) -> Result<usize> {
    let look = |least: usize, _| {
        pause(Duration::from_millis(20)).and_then(|()| Ok(least.min(process.descriptors()?)))
    };
    (0..10).try_fold(usize::MAX, look)
}
