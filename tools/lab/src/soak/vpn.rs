//! The soak's stage with a multicast VPN. Receivers come and go, while hitless routers restart, BGP
//! sessions flap and the controllers take over from each other.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;
use nix::sys::signal::Signal;
use serde::Serialize;
use strum::VariantArray;

use crate::appendix::{CHANNEL, ControlledLab, ControllerFault, ROOT, ROUTERS, SOURCE};
use crate::controller::wait_leading;
use crate::{Etcd, Member, Stream, pause};

const CONTROLLER: &str = "[trees]\ndrain_milliseconds = 500\n";
/// The receiver behind this leaf stays throughout, and those behind the others come and go.
const STEADY_LEAF: u8 = 6;
const OTHER_LEAVES: [u8; 2] = [2, 7];

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display, VariantArray,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum VpnEvent {
    JoinOrLeave,
    BgpFlap,
    RouterKilled,
    RouterRestarted,
    ControllerFailover,
}

/// The packets are counted for each receiver, from its first until it leaves.
#[derive(Debug, Default, Serialize)]
pub struct Vpn {
    pub events: BTreeMap<VpnEvent, u64>,
    pub received: u64,
    /// A receiver's losses do not count if its own router's BGP sessions were reset.
    pub lost: u64,
    pub duplicates: u64,
    pub orphans: usize,
}

struct Stage<'a> {
    lab: ControlledLab,
    stream: Stream,
    members: BTreeMap<u8, Member>,
    random: Rng,
    report: Vpn,
    tell: &'a mut dyn FnMut(&str),
}

fn config(router: u8) -> String {
    ControlledLab::vpn_config(router, "switch_delay_milliseconds = 300\n")
        + "[state]\nhitless = true\n"
}

/// Even the shortest run has each kind of event, unless it says that it leaves one out.
pub fn run(binary: &Path, time: Duration, seed: u64, tell: &mut dyn FnMut(&str)) -> Result<Vpn> {
    tell("starting hitless routers with a multicast VPN");
    let network = ControlledLab::vpn_network()?;
    let _keepers = network.prepare_hitless(binary)?;
    let mut events = VpnEvent::VARIANTS.to_vec();
    let lab = if Etcd::is_installed() {
        ControlledLab::start_cluster(network, binary, CONTROLLER, config)?
    } else {
        tell("failovers are left out, since etcd is not installed");
        events.retain(|&event| event != VpnEvent::ControllerFailover);
        ControlledLab::start_on(network, binary, CONTROLLER, config)?
    };
    lab.wait_vpn_up()?;
    if let Some(reason) = lab.lab.why_restarts_lose()? {
        tell(&format!("restarts are left out, since {reason}"));
        events.retain(|it| !matches!(it, VpnEvent::RouterKilled | VpnEvent::RouterRestarted));
    }
    let stream = Stream::start_paced(CHANNEL, lab.lab.host(ROOT), &[])?;
    let (members, report) = Default::default();
    let mut stage = Stage { lab, stream, members, random: Rng::with_seed(seed), report, tell };
    stage.join_or_leave(STEADY_LEAF).and_then(|()| stage.settle())?;
    let (mut opening, end) = (events.iter(), Instant::now() + time);
    while let Some(&event) =
        opening.next().or_else(|| stage.random.choice(&events).filter(|_| Instant::now() < end))
    {
        *stage.report.events.entry(event).or_default() += 1;
        let outcome = stage.inject(event).and_then(|()| stage.settle());
        outcome.with_context(|| format!("after {event}:{}", stage.lab.logs()))?;
    }
    while let Some(&leaf) = stage.members.keys().next() {
        stage.leave(leaf, true)?;
    }
    stage.settle()?;
    Ok(Vpn { orphans: stage.lab.count_orphans(&[])?, ..stage.report })
}

impl Stage<'_> {
    fn settle(&self) -> Result<()> {
        match self.lab.cluster {
            Some(_) => self.lab.wait_cluster().map(drop)?,
            None => self.lab.wait_sessions(ROUTERS.count())?,
        }
        self.lab.wait_vpn_up()?;
        self.lab.wait_selective(CHANNEL.0.ip(), &Vec::from_iter(self.members.keys().copied()))
    }

    fn inject(&mut self, event: VpnEvent) -> Result<()> {
        let (leaf, router) = (OTHER_LEAVES[self.random.usize(..2)], self.random.u8(ROUTERS));
        match event {
            VpnEvent::JoinOrLeave => self.join_or_leave(leaf),
            VpnEvent::BgpFlap => self.flap(leaf),
            VpnEvent::RouterKilled | VpnEvent::RouterRestarted => {
                let signal =
                    if event == VpnEvent::RouterKilled { Signal::SIGKILL } else { Signal::SIGTERM };
                (self.tell)(&format!("R{router} restarts after {signal}"));
                self.lab.lab.restart_hitless(router, signal)
            }
            VpnEvent::ControllerFailover => self.fail_over(leaf),
        }
    }

    fn join_or_leave(&mut self, leaf: u8) -> Result<()> {
        if self.members.contains_key(&leaf) {
            (self.tell)(&format!("the receiver behind R{leaf} leaves"));
            return self.leave(leaf, true);
        }
        (self.tell)(&format!("a receiver behind R{leaf} joins"));
        self.members.insert(leaf, self.stream.join(self.lab.lab.host(leaf), Some(SOURCE))?);
        Ok(())
    }

    fn leave(&mut self, leaf: u8, counts_loss: bool) -> Result<()> {
        let counts = self.members.remove(&leaf).context("there is no such receiver")?.leave()?;
        self.report.received += counts.received;
        self.report.lost += if counts_loss { counts.lost } else { 0 };
        self.report.duplicates += counts.duplicates;
        Ok(())
    }

    /// Starts a new count for the leaf's receiver, if it has one. The new socket joins before the
    /// old one leaves, so that the router sees no leave.
    fn replace_receiver(&mut self, leaf: u8, counts_loss: bool) -> Result<()> {
        if self.members.contains_key(&leaf) {
            let next = self.stream.join(self.lab.lab.host(leaf), Some(SOURCE))?;
            self.leave(leaf, counts_loss)?;
            self.members.insert(leaf, next);
        }
        Ok(())
    }

    /// Takes a leaf's BGP neighbors out of its file for a while. Its receiver must then get the
    /// stream again.
    fn flap(&mut self, leaf: u8) -> Result<()> {
        // What the receiver has lost so far still counts.
        self.replace_receiver(leaf, true)?;
        let time = Duration::from_millis(self.random.u64(..1200));
        (self.tell)(&format!("R{leaf} closes its BGP sessions for {time:?}"));
        let router = self.lab.lab.router(leaf);
        let whole = std::fs::read_to_string(router.config_path())?;
        let alone = whole.lines().filter(|line| !line.starts_with("neighbor = "));
        router.apply(&Vec::from_iter(alone).join("\n")).and_then(|_| pause(time))?;
        router.apply(&whole)?;
        self.settle()?;
        self.replace_receiver(leaf, false)
    }

    /// A receiver comes or goes while there is no leader, so the next one has work waiting.
    fn fail_over(&mut self, leaf: u8) -> Result<()> {
        let leader = self.lab.wait_cluster()?;
        let fault = ControllerFault::ALL[self.random.usize(..ControllerFault::ALL.len())];
        (self.tell)(&format!("the leader is {fault}"));
        self.lab.break_controller(leader, fault)?;
        self.join_or_leave(leaf)?;
        let other = self.lab.member(1 - leader).client()?;
        self.lab.namespace.enter(|| wait_leading(&other))?;
        self.lab.restore_controller(leader, fault)
    }
}
