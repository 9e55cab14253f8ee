//! The messages of the management socket. Each connection carries one line of JSON in each
//! direction.

use std::collections::HashSet;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_oam::{Probe, ProbeResult};
use treesid_operator::Source;
use treesid_operator::{ConfigError, Diagnostic};
use treesid_policy::model::{Change, Intent, Key};

use crate::capture::{CaptureFilter, CaptureSession};
use crate::views::{self, ExplainRequest, Filter};

/// The view that a `show` request asks for.
#[doc(hidden)]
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
    Alarms,
    Groups,
    Bgp,
    Mvpn,
}

/// A request as the client sends it. The names of its variants are part of the wire format.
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

/// A request to add leaves to a policy that is rooted at the router, or to remove them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LeafChange {
    /// The Tree-ID of the policy to change.
    pub tree_id: u32,
    /// The addresses to add or remove. An address that is already in the wanted state is not an
    /// error.
    pub leaves: Vec<IpAddr>,
    /// The leaves are added if this is `true`, and removed if it is `false`.
    pub are_wanted: bool,
}

/// The leaves that a policy has after a [`LeafChange`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Leaves {
    /// The Tree-ID of the policy that was changed.
    pub tree_id: u32,
    /// The addresses of all the policy's leaves, including those that the change did not name.
    pub leaves: Vec<IpAddr>,
}

/// The result of a request that succeeded. Its JSON has no tag, because the client knows what it
/// asked for.
#[doc(hidden)]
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
    Alarms(views::AlarmsView),
    Groups(views::GroupsView),
    Bgp(views::BgpView),
    Mvpn(views::MvpnView),
    Explanation(Box<views::Explanation>),
    Probed(ProbeResult),
    Capture(CaptureSession),
    /// The body of an HTTP response from the metrics server.
    Text(String),
    Applied(Applied),
    Leaves(Leaves),
}

/// The router's reply to one request.
#[doc(hidden)]
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Response<T = Answer> {
    /// The request succeeded.
    Done(T),
    /// The router rejected the configuration of an `apply` request.
    Refused(ConfigError),
    /// The request failed, for the reason in the text.
    Failed(String),
}

/// The changes that [`Client::apply`](crate::Client::apply) made, or would make in a dry run.
///
/// Each item is named as in the router's messages, such as `service "tv"`, and a section of
/// settings as in the file, such as `[state]`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Applied {
    /// Whether the router only checked the configuration, and changed nothing.
    pub dry_run: bool,
    /// The items that the router did not have before.
    pub added: Vec<String>,
    /// The items that the router already had, and that now differ.
    pub changed: Vec<String>,
    /// The items that the router no longer has.
    pub removed: Vec<String>,
    /// The warnings about the configuration, none of which prevents its use.
    pub warnings: Vec<Diagnostic>,
}

impl Applied {
    /// Sorts `changes` into additions, changes and removals by comparing them with `running`.
    #[doc(hidden)]
    pub fn new(
        running: &Intent,
        changes: &[Change],
        warnings: Vec<Diagnostic>,
        dry_run: bool,
    ) -> Self {
        let mut applied = Self { dry_run, warnings, ..Self::default() };
        let services = HashSet::<_>::from_iter(changes.iter().filter_map(|change| {
            if let Change::Service(name, _) = change { Some(name) } else { None }
        }));
        for change in changes {
            let key = change.key();
            let list = match (change.is_removal(), running.contains(&key)) {
                // A service's options are part of it.
                _ if let Key::ServiceOptions(name) = &key => match services.contains(name) {
                    true => continue,
                    false => &mut applied.changed,
                },
                (true, _) => &mut applied.removed,
                (false, true) => &mut applied.changed,
                (false, false) => &mut applied.added,
            };
            list.push(key.to_string());
        }
        applied
    }

    /// Returns the three counts on one line, such as `1 added, 0 changed, 2 removed`.
    pub fn summary(&self) -> String {
        format!(
            "{} added, {} changed, {} removed",
            self.added.len(),
            self.changed.len(),
            self.removed.len()
        )
    }
}
