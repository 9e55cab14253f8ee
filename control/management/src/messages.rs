//! What a client and a router say to each other: one line of JSON each way for each connection.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_oam::{Probe, ProbeResult};
use treesid_operator::Source;
use treesid_operator::{ConfigError, Diagnostic};
use treesid_policy::model::{Change, Intent};

use crate::capture::{CaptureFilter, CaptureSession};
use crate::views::{self, ExplainRequest, Filter};

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Topic {
    Segments,
    Policies,
    Interfaces,
    Counters,
    Pcep,
    SrPolicies,
    Bfd,
    Services,
    Neighbors,
    Workers,
    Traffic,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Request {
    Show(Topic, Filter),
    Explain(ExplainRequest),
    Probe(Probe),
    Capture(CaptureFilter),
    Apply { source: Source, dry_run: bool },
    Leaves(LeafChange),
}

/// Leaves that join or leave a policy of this node.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LeafChange {
    pub tree_id: u32,
    pub leaves: Vec<IpAddr>,
    pub are_wanted: bool,
}

/// A policy's leaves after a change.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Leaves {
    pub tree_id: u32,
    pub leaves: Vec<IpAddr>,
}

#[derive(Debug, Serialize)]
#[serde(untagged)]
pub enum Answer {
    Segments(views::SegmentsView),
    Policies(views::PoliciesView),
    Interfaces(views::InterfacesView),
    Counters(views::CountersView),
    Pcep(views::PcepView),
    SrPolicies(views::SrPoliciesView),
    Bfd(views::BfdView),
    Services(views::ServicesView),
    Neighbors(views::NeighborsView),
    Workers(views::WorkersView),
    Traffic(Box<views::TrafficSample>),
    Explanation(Box<views::Explanation>),
    Probed(ProbeResult),
    Capture(CaptureSession),
    /// For the metrics' routes.
    Text(String),
    Applied(Applied),
    Leaves(Leaves),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Response<T = Answer> {
    Done(T),
    Refused(ConfigError),
    Failed(String),
}

/// What `apply` changed, or would change.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Applied {
    pub dry_run: bool,
    pub added: Vec<String>,
    pub changed: Vec<String>,
    pub removed: Vec<String>,
    pub warnings: Vec<Diagnostic>,
}

impl Applied {
    pub fn new(
        running: &Intent,
        changes: &[Change],
        warnings: Vec<Diagnostic>,
        dry_run: bool,
    ) -> Self {
        let mut applied = Self { dry_run, warnings, ..Self::default() };
        for change in changes {
            let key = change.key();
            let list = match (change.is_removal(), running.contains(&key)) {
                (true, _) => &mut applied.removed,
                (false, true) => &mut applied.changed,
                (false, false) => &mut applied.added,
            };
            list.push(key.to_string());
        }
        applied
    }

    pub fn summary(&self) -> String {
        format!(
            "{} added, {} changed, {} removed",
            self.added.len(),
            self.changed.len(),
            self.removed.len()
        )
    }
}
