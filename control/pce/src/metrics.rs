//! `/metrics` for Prometheus, `/health` and `/ready`. Users' dashboards depend on the metrics' names,
//! so add new ones but never rename one.

use axum::Router;
use axum::extract::State;
use axum::http::header;
use axum::routing::get;
use prometheus::{
    Histogram, HistogramOpts, IntCounter, Registry, TextEncoder, exponential_buckets,
};
use treesid_operator::metrics::{CONTENT_TYPE, Metric, add, labelled};

use crate::ApiError;
use crate::controller::Controller;
use crate::handle::Handle;
use crate::views::{ClusterView, Role, RouterView, SourceState, SourceView, StatusView};

/// The server counts these as it goes. All other metrics are read from the controller.
#[derive(Clone)]
pub(crate) struct Metrics {
    pub commit_seconds: Histogram,
    pub failed_commits: IntCounter,
    pub terms: IntCounter,
}

struct Snapshot {
    status: StatusView,
    routers: Vec<RouterView>,
    sources: Vec<SourceView>,
    links: usize,
    links_down: usize,
    alerts: u64,
}

const OF_EACH_CONTROLLER: &[Metric<Snapshot>] = &[
    ("pce_leader", "Whether this controller programs the routers.", |it| it.is_leader().into()),
    ("pce_nodes", "Nodes in the topology.", |it| it.status.routers as u64),
    ("pce_links", "Links in the topology.", |it| it.links as u64),
    ("pce_links_down", "Links that are marked down, or that a router has reported down.", |it| {
        it.links_down as u64
    }),
    ("pce_alerts_total", "Alerts raised.", |it| it.alerts),
    ("pce_trees_computed_total", "Computations of a candidate path's tree.", |it| {
        it.status.trees_planned
    }),
];
/// Only the leader has these, so that a sum over a cluster counts each policy once.
const OF_LEADER: &[Metric<StatusView>] = &[
    ("pce_policies", "Policies.", |it| it.policies as u64),
    ("pce_policies_up", "Policies that reach all their leaves.", |it| it.policies_up as u64),
    ("pce_policies_degraded", "Policies that are up, but have warnings.", |it| {
        it.policies_degraded as u64
    }),
    ("pce_policies_changing", "Policies that are being programmed.", |it| it.changing as u64),
    ("pce_unknown_trees", "Trees that routers have and the database lacks.", |it| {
        it.unknown_trees as u64
    }),
];
const OF_CLUSTER: &[Metric<ClusterView>] = &[
    ("pce_etcd_up", "Whether this controller can use etcd.", |it| it.error.is_none().into()),
    ("pce_has_leader", "Whether this controller knows of a leader.", |it| {
        it.leader.is_some().into()
    }),
    ("pce_members", "Controllers in the cluster.", |it| it.members.len() as u64),
];
const OF_ROUTER: &[Metric<RouterView>] = &[
    ("pce_session_up", "Whether the router's PCEP session is up.", |it| (it.state == "up").into()),
    ("pce_reported_entries", "Candidate paths and segments that the router reports.", |it| {
        it.reported as u64
    }),
    ("pce_errors_received_total", "PCEP errors from the router.", |it| it.errors_received),
];
const OF_SOURCE: &[Metric<SourceView>] = &[
    ("pce_source_up", "Whether what the source has taught is current.", |it| {
        (it.state == SourceState::Up).into()
    }),
    ("pce_source_entries", "Entries that the source has told of.", |it| it.entries as u64),
];

impl Snapshot {
    fn of(controller: &Controller) -> Self {
        let (status, topology) = (controller.status(), controller.graph().topology());
        let is_failed = |name| status.failed_links.binary_search(name).is_ok();
        // Most routers of an IGP never open a session, and would only be series that are always 0.
        let has_series = |router: &RouterView| {
            let node = controller.graph().node_with(router.address);
            !router.capabilities.is_empty()
                || node.is_some_and(|node| node.replicates && !node.is_only_learned())
        };
        let routers = controller.routers(std::time::Instant::now()).routers;
        Self {
            routers: routers.into_iter().filter(has_series).collect(),
            sources: controller.sources().sources,
            links: topology.links.len(),
            links_down: topology.links.iter().filter(|it| !it.up || is_failed(&it.name)).count(),
            alerts: controller.alerts_raised(),
            status,
        }
    }

    fn is_leader(&self) -> bool {
        self.status.cluster.as_ref().is_none_or(|cluster| cluster.role == Role::Leader)
    }
}

impl Metrics {
    pub fn new() -> prometheus::Result<Self> {
        let counter = |name, help| IntCounter::new(format!("treesid_pce_{name}"), help);
        let help = "The time that it takes to store changes.";
        let options = HistogramOpts::new("treesid_pce_commit_seconds", help);
        Ok(Self {
            commit_seconds: Histogram::with_opts(
                options.buckets(exponential_buckets(0.001, 2.0, 13)?),
            )?,
            failed_commits: counter("failed_commits_total", "Changes that could not be stored.")?,
            terms: counter("terms_total", "Times that this controller has become the leader.")?,
        })
    }

    fn render(self, snapshot: &Snapshot) -> prometheus::Result<String> {
        let registry = Registry::new();
        let version = [([env!("CARGO_PKG_VERSION").into()], &())];
        add(
            &registry,
            &[("pce_build_info", "The version of treesid.", |()| 1)],
            ["version"],
            &version,
        )?;
        add(&registry, OF_EACH_CONTROLLER, [], &[([], snapshot)])?;
        if snapshot.is_leader() {
            add(&registry, OF_LEADER, [], &[([], &snapshot.status)])?;
        }
        if let Some(cluster) = &snapshot.status.cluster {
            add(&registry, OF_CLUSTER, [], &[([], cluster)])?;
            registry.register(Box::new(self.terms))?;
        }
        add(
            &registry,
            OF_ROUTER,
            ["router"],
            &labelled(&snapshot.routers, |it| [it.name.clone()]),
        )?;
        add(
            &registry,
            OF_SOURCE,
            ["source"],
            &labelled(&snapshot.sources, |it| [it.name.clone()]),
        )?;
        registry.register(Box::new(self.commit_seconds))?;
        registry.register(Box::new(self.failed_commits))?;
        TextEncoder::new().encode_to_string(&registry.gather())
    }

    pub fn routes(self, handle: Handle) -> Router {
        let scrape = async move |State(handle): State<Handle>| {
            let mut snapshot = handle.read(|controller| Ok(Snapshot::of(controller))).await?;
            snapshot.status.cluster = handle.cluster();
            let text =
                self.render(&snapshot).map_err(|it| ApiError::unavailable(it.to_string()))?;
            Ok::<_, ApiError>(([(header::CONTENT_TYPE, CONTENT_TYPE)], text))
        };
        Router::new()
            .route("/metrics", get(scrape))
            .route("/health", get(health))
            .route("/ready", get(ready))
            .with_state(handle)
    }
}

/// Succeeds if the controller's main loop runs.
async fn health(State(handle): State<Handle>) -> Result<&'static str, ApiError> {
    handle.read(|_| Ok("ok\n")).await
}

/// Succeeds if the controller can also take changes.
async fn ready(State(handle): State<Handle>) -> Result<&'static str, ApiError> {
    match handle.cluster().filter(|cluster| cluster.leader.is_none()) {
        Some(it) => Err(ApiError::unavailable(it.error.unwrap_or("there is no leader".into()))),
        None => health(State(handle)).await,
    }
}
