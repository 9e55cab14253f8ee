//! The state of a running router.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Instant;

use anyhow::{Context, Result};
use tokio::sync::mpsc;
use tracing::warn;
use treesid_engine::live::{Dataplane, DataplaneError};
use treesid_policy::Router;
use treesid_policy::model::NextHop;

use super::apply::WaitingApply;
use super::cores;
use super::ports::{self, Ports};
use super::vlan_tags::VlanTags;
use crate::config::{Config, DataplaneSettings};
use crate::kernel::{Kernel, RouteFollower};
use crate::management::call::{Call, Command};
use crate::management::{Answer, Response};
use crate::metrics;
use crate::oam::prober;
use crate::pcc::Pcc;
use crate::state::Store;
use crate::watch::Watch;

pub(super) struct Node {
    pub router: Router,
    pub dataplane: Dataplane,
    pub kernel: Kernel,
    pub routes: RouteFollower,
    pub ports: Ports,
    pub vlan_tags: VlanTags,
    pub pcc: Pcc,
    pub watch: Watch,
    /// As at start-up, with `cores` filled in.
    pub settings: DataplaneSettings,
    /// The cores that a file without `cores` means.
    pub default_cores: Vec<usize>,
    pub waiting: VecDeque<WaitingApply>,
    pub store: Option<Store>,
    pub metrics: Option<metrics::Server>,
    pub metrics_address: Option<SocketAddr>,
    pub metered_segments: usize,
    /// For the metrics' server to call this node by.
    pub caller: mpsc::Sender<Call>,
    /// It has yet to say that it is ready.
    pub is_starting: bool,
    pub is_capturing: bool,
}

impl Node {
    pub fn start(config: Config, caller: mpsc::Sender<Call>) -> Result<Self> {
        Pcc::admit(&config)?;
        let kernel = Kernel::open().context("cannot read the kernel's links")?;
        let expected = ports::expect(&config, kernel.links())?;
        let (cores, default_cores) = cores::choose(&config)?;
        let dataplane =
            Dataplane::start_for(config.dataplane.workers_on(cores.clone()), &expected)?;
        if let Some(error) = dataplane.replicator_error() {
            warn!(
                event = "xdp_replicator_unavailable",
                "the workers replicate every tree, since XDP cannot: {error}"
            );
        }
        cores::keep_control_off(&cores);
        let watch =
            Watch::start(dataplane.repair_switch()?).context("cannot start watching the links")?;
        let mut router = Router::new(cores.len());
        let routes =
            RouteFollower::start(&mut router).context("cannot read the kernel's routes")?;
        let mut node = Self {
            routes,
            vlan_tags: VlanTags::default(),
            watch,
            router,
            dataplane,
            kernel,
            ports: Ports::default(),
            pcc: Pcc::default(),
            settings: DataplaneSettings { cores: Some(cores), ..config.dataplane.clone() },
            default_cores,
            waiting: VecDeque::new(),
            store: None,
            metrics: None,
            metrics_address: None,
            metered_segments: 0,
            caller,
            is_starting: true,
            is_capturing: false,
        };
        node.kernel.report(&mut node.router, Instant::now());
        node.commit(&config)?;
        node.settle()?;
        Ok(node)
    }

    pub fn summary(&self) -> String {
        let intent = self.router.intent();
        let cores = self.settings.cores.as_deref().unwrap_or_default();
        format!(
            "{} interfaces, {} segments, workers on cores {cores:?}",
            intent.interfaces.len(),
            intent.segments.len()
        )
    }

    pub fn awaits(&self, next_hop: &NextHop) -> bool {
        self.kernel.links().may_resolve(next_hop, &self.router)
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.waiting
            .front()
            .map(|apply| apply.deadline)
            .into_iter()
            .chain(self.pcc.deadline())
            .min()
    }

    pub fn has_all_neighbors(&self) -> bool {
        !self.router.dynamic_next_hops().any(|next_hop| self.awaits(&next_hop))
    }

    /// Returns whether there is nothing more to read for now.
    pub fn follow_kernel(&mut self) -> bool {
        let drained = self.kernel.catch_up();
        self.dataplane.check_devices();
        self.ports.are_stale |= self.kernel.take_links_changed();
        // After an error the next tick tries again.
        drained
            .inspect_err(|error| warn!("cannot read the kernel's links and neighbors: {error}"))
            .unwrap_or(true)
    }

    pub fn tick(&mut self) {
        self.follow_kernel();
        self.recheck_ports();
        self.count_missed_packets();
        self.expire_pce_state();
        self.dataplane.collect_garbage();
        if let (None, Some(address)) = (&self.metrics, self.metrics_address) {
            self.metrics = metrics::Server::start(address, self.caller.clone()).ok();
        }
        for sid in self.dataplane.take_threshold_drops() {
            warn!(event = "hop_limit_threshold", %sid, "dropping packets to {sid}: their Hop Limit is below the segment's hop_limit_threshold"
            );
        }
    }

    pub fn answer(&mut self, Call { command, reply }: Call) {
        let answer = match command {
            Command::Apply { config, dry_run } => return self.begin_apply(config, dry_run, reply),
            Command::Show(topic, filter) => self.show(topic, &filter),
            Command::Leaves(change) => self.change_leaves(change).map(Answer::Leaves),
            Command::Explain(question) => {
                self.explain(&question).map(|explanation| Answer::Explanation(explanation.into()))
            }
            Command::Metrics(route) => self.answer_route(route).map(Answer::Text),
            Command::StartCapture(filter) => self.start_capture(filter).map(Answer::Capture),
            Command::StopCapture => self.stop_capture().map(|()| Answer::Text(String::new())),
            Command::Probe(probe) => match prober::send(&self.router, self.kernel.links(), probe) {
                Ok(probed) => {
                    return drop(tokio::spawn(async {
                        drop(reply.send(Response::Done(Answer::Probed(probed.await))))
                    }));
                }
                Err(error) => Err(error),
            },
        };
        // A client that has gone needs no answer.
        let _ = reply.send(
            answer.map_or_else(|error| Response::Failed(format!("{error:#}")), Response::Done),
        );
    }

    /// Brings the fast path in line with all that is known. An error means that it cannot be.
    pub fn settle(&mut self) -> Result<(), DataplaneError> {
        let now = Instant::now();
        self.kernel.report(&mut self.router, now);
        self.routes.report(&mut self.router);
        self.watch.report(&mut self.router);
        // Traffic leaves a lost port before its sockets close, which takes a while.
        self.publish()?;
        self.finish_applies(now)?;
        self.serve_pces(now)?;
        // The reports leave only after this.
        self.save_state();
        if self.reconcile_ports()? {
            self.publish()?;
        }
        let awaited = self.waiting.iter().flat_map(|apply| apply.next_hops.iter().copied());
        self.kernel.keep_fresh(
            self.router.dynamic_next_hops().chain(awaited).chain(self.pcc.awaited()),
            now,
        );
        Ok(())
    }

    pub fn publish(&mut self) -> Result<(), DataplaneError> {
        self.report_links();
        self.dataplane.publish(self.router.compile())?;
        self.pcc.notice_changes(&self.router);
        Ok(())
    }
}
