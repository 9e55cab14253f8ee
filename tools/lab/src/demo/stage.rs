//! What the demo needs of a network: from namespaces and the controller, or from memory and files.

use anyhow::{Result, ensure};
use treesid_pce::policy::{ExplicitBranch, Metric, NewPolicy, PathSpec, Replication};
use treesid_pce::topology::LinkPatch;

use crate::appendix::{
    ControlledLab, Dataplane, LEAVES, MemoryLab, ROOT, ROUTERS, Scenario, Shape, Span, TracedFrame,
};
use crate::wait::check_interrupt;
use crate::{SequenceTracker, StreamReport};

pub(super) const POLICY: (&str, u32) = ("R1", 1);

pub(super) trait DemoNetwork {
    fn programmed_by(&self) -> &'static str;
    /// What moves the tree, in words.
    fn switch(&self) -> &'static str;
    fn program(&mut self, dataplane: Dataplane, shape: Shape) -> Result<()>;
    fn trace(&mut self, payload: &[u8]) -> Result<Vec<TracedFrame>>;
    /// Sends numbered packets, and moves the tree after each `interval` of them.
    fn stream(&mut self, switches: usize, interval: u64) -> Result<StreamReport>;
}

/// The lab has no IGP that could follow a change of its metric, so the tree that moves goes by TE.
pub(super) fn path(dataplane: Dataplane, shape: Shape) -> PathSpec {
    let branch = |from: &str, via: &[&str], to: &str| ExplicitBranch {
        from: from.into(),
        to: to.into(),
        via: via.iter().map(|&node| node.into()).collect(),
    };
    let kind = if dataplane == Dataplane::Mpls {
        treesid_pce::sid::Dataplane::Mpls
    } else {
        treesid_pce::sid::Dataplane::Srv6
    };
    let plain = PathSpec { dataplane: Some(kind), ..PathSpec::default() };
    match (shape, dataplane) {
        (Shape::NonAdjacent, Dataplane::Mpls) => {
            PathSpec { replication: Replication::NonAdjacent, ..plain }
        }
        (Shape::NonAdjacent, Dataplane::Srv6) => PathSpec {
            explicit: vec![
                branch("R1", &[], "R2"),
                branch("R2", &[], "R6"),
                branch("R2", &["R4"], "R7"),
            ],
            ..plain
        },
        _ => PathSpec { metric: Metric::Te, ..plain },
    }
}

impl DemoNetwork for ControlledLab {
    fn programmed_by(&self) -> &'static str {
        "pce"
    }

    fn switch(&self) -> &'static str {
        "changing the metric of link l25, which moves R7 between R5 and R4,"
    }

    fn program(&mut self, dataplane: Dataplane, shape: Shape) -> Result<()> {
        let spec = path(dataplane, shape);
        self.change(|client| {
            if client.policies()?.total > 0 {
                return client.update_path(POLICY, &spec);
            }
            let (leaves, name) = (LEAVES.map(|leaf| format!("R{leaf}")).into(), Some("tv".into()));
            client.create_policy(&NewPolicy {
                root: POLICY.0.into(),
                tree_id: POLICY.1,
                name,
                leaves,
                binding_sid: None,
                candidate_paths: Some(vec![spec]),
            })
        })
    }

    fn trace(&mut self, payload: &[u8]) -> Result<Vec<TracedFrame>> {
        self.lab.trace(payload)
    }

    fn stream(&mut self, switches: usize, interval: u64) -> Result<StreamReport> {
        let set_metric = |link, te| {
            self.change(|client| {
                client.patch_link(link, &LinkPatch { te: Some(te), ..LinkPatch::default() })
            })
        };
        let instance = || self.api(|client| Ok(client.policy(POLICY)?.summary.active_instance_id));
        // A tree moves only for a better one, so the two paths must never be equal.
        set_metric("l24", 2)?;
        let stream = self.lab.paced_stream()?;
        for switch in 0..switches {
            stream.advance(interval)?;
            let before = instance()?;
            set_metric("l25", if switch % 2 == 0 { 10 } else { 1 })?;
            ensure!(instance()? != before, "the tree did not move:\n{}", self.controller.log());
        }
        stream.advance(interval)?;
        let report = stream.finish();
        // An odd count would leave the tree away from the link that is cut later.
        set_metric("l25", 1).and_then(|()| set_metric("l24", 1)).and(report)
    }
}

pub(super) struct InMemory {
    lab: MemoryLab,
    scenario: Scenario,
}

impl InMemory {
    pub fn new() -> Result<Self> {
        let scenario = Scenario {
            dataplane: Dataplane::Mpls,
            shapes: vec![Shape::NonAdjacent, Shape::Adjacent],
            active: 1,
        };
        Ok(Self { lab: MemoryLab::new(|router| scenario.config_for_replay(router))?, scenario })
    }
}

impl DemoNetwork for InMemory {
    fn programmed_by(&self) -> &'static str {
        "file"
    }

    fn switch(&self) -> &'static str {
        "switching between the two trees"
    }

    fn program(&mut self, dataplane: Dataplane, shape: Shape) -> Result<()> {
        (self.scenario.dataplane, self.scenario.active) =
            (dataplane, if shape == Shape::NonAdjacent { 1 } else { 2 });
        ROUTERS
            .into_iter()
            .try_for_each(|router| self.lab.apply(router, self.scenario.config_for_replay(router)))
    }

    fn trace(&mut self, payload: &[u8]) -> Result<Vec<TracedFrame>> {
        self.lab.trace(payload)
    }

    fn stream(&mut self, switches: usize, interval: u64) -> Result<StreamReport> {
        const HEADERS: usize = 14 + 20 + 8;
        let (mut trackers, mut sent) =
            (LEAVES.map(|leaf| (Span::ToReceiver(leaf), SequenceTracker::default())), 0);
        for switch in 0..=switches {
            self.scenario.active = 2 - switch % 2;
            self.lab.apply(ROOT, self.scenario.config_for_replay(ROOT))?;
            for number in sent..sent + interval {
                for TracedFrame { span, frame } in self.trace(&SequenceTracker::payload(number))? {
                    if let Some((_, tracker)) = trackers.iter_mut().find(|(leaf, _)| *leaf == span)
                    {
                        tracker.record(frame.get(HEADERS..).unwrap_or_default());
                    }
                }
            }
            sent += interval;
            check_interrupt()?;
        }
        Ok(StreamReport::of(sent, &trackers.map(|(_, tracker)| tracker)))
    }
}
