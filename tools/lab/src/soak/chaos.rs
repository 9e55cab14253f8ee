//! The faults and the changes. The seed decides them all, though not how they fall among the packets.

use std::collections::BTreeSet;
use std::fs;
use std::time::Duration;

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde::Serialize;
use treesid_pce::policy::{LeafChange, Metric, PathSpec, Replication};
use treesid_pce::sid::Dataplane;
use treesid_pce::topology::LinkPatch;

use super::trees::{Network, TREES, name};
use crate::Daemon;
use crate::appendix::{LINKS, ROUTERS, link_name};

/// In the second half these and the controller are not killed, so that a leak would show. All packets pass both.
const NEVER_KILLED: [u8; 2] = [1, 2];
const MAX_CUTS: usize = 2;
/// The first draws, so that even the shortest run has every kind of fault.
const OPENING: [u8; 8] = [11, 0, 3, 8, 7, 3, 7, 14];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Event {
    LinkCut,
    LinkMended,
    RouterKilled,
    RouterStarted,
    ControllerKilled,
    ControllerStarted,
    LeavesChanged,
    PathChanged,
    MetricChanged,
}

pub struct FaultInjector {
    random: Rng,
    opening: std::array::IntoIter<u8, { OPENING.len() }>,
    cut: BTreeSet<(u8, u8)>,
    dead_router: Option<u8>,
    is_controller_dead: bool,
}

pub fn spared(network: &Network) -> impl Iterator<Item = (String, &Daemon)> {
    let routers =
        NEVER_KILLED.into_iter().map(|router| (name(router), &**network.lab.lab.router(router)));
    routers.chain([("the controller".into(), &*network.lab.controller)])
}

impl FaultInjector {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Rng::with_seed(seed),
            opening: OPENING.into_iter(),
            cut: BTreeSet::new(),
            dead_router: None,
            is_controller_dead: false,
        }
    }

    pub fn is_opening(&self) -> bool {
        self.opening.len() > 0
    }

    /// Returns what it did, the same in words, and how long to rest. Half of the events follow within
    /// milliseconds, and so fall into the middle of the last.
    pub fn step(
        &mut self,
        network: &mut Network,
        spares: bool,
    ) -> Result<(Event, String, Duration)> {
        self.check_alive(network)?;
        let (event, what) = match self.opening.next().unwrap_or_else(|| self.random.u8(..16)) {
            0..3 => self.change_link(network)?,
            3 => self.change_router(network, spares)?,
            4..7 if self.dead_router.is_some() => self.change_router(network, spares)?,
            7 if !spares => self.change_controller(network)?,
            _ if self.is_controller_dead => self.change_controller(network)?,
            4..11 => self.change_leaves(network)?,
            11..14 => self.change_path(network)?,
            _ => self.change_metric(network)?,
        };
        let longest = if self.random.bool() { 10 } else { 1200 };
        Ok((event, what, Duration::from_millis(self.random.u64(..longest))))
    }

    pub fn mend(&mut self, network: &mut Network) -> Result<()> {
        self.check_alive(network)?;
        std::mem::take(&mut self.cut)
            .into_iter()
            .try_for_each(|link| network.lab.lab.set_link(link, true))?;
        if self.dead_router.is_some() {
            self.change_router(network, false)?;
        }
        if self.is_controller_dead {
            self.change_controller(network)?;
        }
        Ok(())
    }

    fn check_alive(&self, network: &mut Network) -> Result<()> {
        for router in ROUTERS.filter(|&router| self.dead_router != Some(router)) {
            ensure!(
                network.lab.lab.router_mut(router).is_running(),
                "{} has stopped by itself",
                name(router)
            );
        }
        ensure!(
            self.is_controller_dead || network.lab.controller.is_running(),
            "the controller has stopped by itself"
        );
        Ok(())
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn change_link(&mut self, network: &Network) -> Result<(Event, String)> {
        let cuts = self.random.usize(..MAX_CUTS) >= self.cut.len();
        let choices =
            Vec::from_iter(LINKS.into_iter().filter(|link| self.cut.contains(link) != cuts));
        let link = self.pick(&choices);
        self.cut = &self.cut ^ &[link].into();
        network.lab.lab.set_link(link, !cuts)?;
        let (event, state) =
            if cuts { (Event::LinkCut, "cut") } else { (Event::LinkMended, "mended") };
        Ok((event, format!("{} is {state}", link_name(link.0, link.1))))
    }

    fn change_router(&mut self, network: &mut Network, spares: bool) -> Result<(Event, String)> {
        if let Some(router) = self.dead_router.take() {
            let (process, is_cold) = (network.lab.lab.router_mut(router), self.random.u8(..4) == 0);
            if is_cold {
                fs::remove_dir_all(process.path("state"))?;
            }
            process.restart()?;
            return Ok((
                Event::RouterStarted,
                format!(
                    "{} starts {} its state",
                    name(router),
                    if is_cold { "without" } else { "with" }
                ),
            ));
        }
        let router = self.pick(&Vec::from_iter(
            ROUTERS.filter(|router| !spares || !NEVER_KILLED.contains(router)),
        ));
        network.lab.lab.router_mut(router).kill();
        self.dead_router = Some(router);
        Ok((Event::RouterKilled, format!("{} is killed", name(router))))
    }

    fn change_controller(&mut self, network: &mut Network) -> Result<(Event, String)> {
        self.is_controller_dead ^= true;
        if self.is_controller_dead {
            network.lab.controller.kill();
            return Ok((Event::ControllerKilled, "the controller is killed".into()));
        }
        network
            .lab
            .controller
            .restart()
            .map(|()| (Event::ControllerStarted, "the controller starts".into()))
    }

    fn change_leaves(&mut self, network: &Network) -> Result<(Event, String)> {
        let tree = self.pick(&TREES.each_ref());
        let leaves =
            Vec::from_iter(tree.leaves.into_iter().filter(|_| self.random.u8(..4) > 0).map(name));
        let what = format!("tree {} gets the leaves [{}]", tree.id, leaves.join(", "));
        let change = LeafChange { set: Some(leaves), ..LeafChange::default() };
        network.lab.api(|client| client.change_leaves(tree.policy(), &change))?;
        Ok((Event::LeavesChanged, what))
    }

    fn change_path(&mut self, network: &Network) -> Result<(Event, String)> {
        let (tree, dataplane) =
            (self.pick(&TREES.each_ref()), self.pick(&[Dataplane::Mpls, Dataplane::Srv6]));
        let spec = PathSpec {
            dataplane: Some(dataplane),
            metric: self.pick(&[Metric::Igp, Metric::Te]),
            replication: self.pick(&[
                Replication::Adjacent,
                Replication::NonAdjacent,
                Replication::Ingress,
            ]),
            link_protection: self.random.bool(),
            ..PathSpec::default()
        };
        network.lab.api(|client| client.update_path(tree.policy(), &spec))?;
        let protection = if spec.link_protection { ", protected" } else { "" };
        Ok((
            Event::PathChanged,
            format!(
                "tree {} becomes {dataplane}, {}, by {}{protection}",
                tree.id, spec.replication, spec.metric
            ),
        ))
    }

    fn change_metric(&mut self, network: &Network) -> Result<(Event, String)> {
        let ((a, b), te) = (self.pick(&LINKS), self.random.u32(1..20));
        let (link, patch) = (link_name(a, b), LinkPatch { te: Some(te), ..LinkPatch::default() });
        network.lab.api(|client| client.patch_link(&link, &patch))?;
        Ok((Event::MetricChanged, format!("{link} gets TE metric {te}")))
    }
}
