//! Programs the routers to match the policies, with no socket and no clock of its own.
//!
//! Each policy has a desired state, which is stored, and the state that the routers have reported.
//! A [`Reconciler`] compares the two and requests the next thing that is missing. No procedure
//! remembers its own progress, so a restart, a lost session and a rejected request need no special
//! recovery. Each decision is stored before its requests are sent.

mod adoption;
mod alerts;
mod allocations;
mod cluster;
mod dry_run;
mod failures;
mod forwarding;
mod link_changes;
mod links;
mod network;
mod operations;
mod ownership;
mod preview;
mod reconcile;
mod record;
mod reported;
mod restore;
mod router;
mod runtime;
mod search;
mod search_queue;
mod segment_map;
mod sessions;
mod show;
mod stored;
mod topology;
mod validate;
mod wire;

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use self::allocations::Claims;
pub(crate) use self::dry_run::DryRun;
use self::link_changes::LinkHashes;
use self::network::Network;
pub use self::preview::{preview, preview_pair};
use self::reconcile::Reconciler;
pub(crate) use self::record::{Counters, PolicyRecord};
use self::reported::Reported;
pub(crate) use self::router::{Output, SessionParameters};
pub(crate) use self::runtime::PcepRequest;
use self::runtime::Runtime;
pub(crate) use self::search::Search;
use self::search_queue::SearchQueue;
pub(crate) use self::stored::{Changes, Stored};
use crate::ApiError;
use crate::config::Settings;
use crate::policy::PolicyKey;
use crate::topology::{Delta, Graph, Layers};
use crate::views::SourceView;

/// The timers that belong to no single policy are checked this often.
const TICK: Duration = Duration::from_millis(250);
/// Reconciling yields to the sockets after this long.
const TIME_SLICE: Duration = Duration::from_millis(20);
/// Work on the backlog yields sooner, so that the trees which have begun to move can finish.
const BACKLOG_SLICE: Duration = Duration::from_millis(3);

type Policies = BTreeMap<PolicyKey, Policy>;

pub(crate) struct Controller {
    network: Network,
    /// This holds the policies that are wanted, and those of which a router still has a part.
    policies: Policies,
    due: VecDeque<PolicyKey>,
    /// These policies have yet to be compared with the links that have changed.
    backlog: VecDeque<PolicyKey>,
    backlog_served: Instant,
    searches: SearchQueue,
    is_searching: bool,
    wakeups: BTreeSet<(Instant, PolicyKey)>,
    next_tick: Instant,
    /// Every policy has been queued for this generation of the network.
    announced: u64,
    layers: Layers,
    sources: Vec<SourceView>,
    unsaved: BTreeSet<PolicyKey>,
    /// A follower keeps the stored counters here, since its own count only what it sees itself.
    leader_counters: Option<Counters>,
    is_dry_run: bool,
    /// The revisions count changes, so that the page knows when to fetch again.
    revision: u64,
    topology_revision: u64,
    nodes_revision: u64,
}

#[derive(Default)]
struct Policy {
    record: PolicyRecord,
    reported: Reported,
    runtime: Runtime,
    /// These are the record's entries in `Allocations`.
    claims: Claims,
    links: LinkHashes,
    is_due: bool,
    is_in_backlog: bool,
    /// This says whether the policy is up, and whether it is degraded. Clients poll the totals, so
    /// it is kept from one pass to the next.
    health: Cell<Option<(bool, bool)>>,
}

impl Policy {
    /// Returns the leaves that the root has from its own configuration or from a VPN. Until it has
    /// acknowledged the API's leaves, they cannot be told from those that the API has just removed.
    fn leaves_of_root(&self) -> BTreeSet<IpAddr> {
        let Self { record, reported, .. } = self;
        let has_own_path = record.paths.iter().any(|path| !path.is_from_root());
        match has_own_path && !record.are_leaves_acknowledged {
            true => BTreeSet::new(),
            false => &reported.leaves - &record.leaves,
        }
    }

    /// Brings up to date what follows from the record, after a change to it.
    fn follow_record(&mut self, key: PolicyKey, network: &mut Network) {
        self.links = LinkHashes::of(&self.record);
        self.record.update_owned(&self.reported, &self.runtime, network);
        network.allocations.replace_claims(key, &mut self.claims, self.record.claims(key));
    }
}

impl Controller {
    /// `sources` are those that the controller learns its topology from.
    pub fn new(
        settings: Settings,
        mut stored: Stored,
        sources: Vec<SourceView>,
        now: Instant,
    ) -> Result<Self, ApiError> {
        let names = sources.iter().map(|source| source.name.clone()).collect();
        let layers = Layers::new(std::mem::take(&mut stored.learned), names);
        let mut controller =
            Self { sources, ..Self::without_policies(Network::new(settings), layers, now) };
        controller.revert(stored, now)?;
        controller.network.counters.skip_ids();
        Ok(controller)
    }

    fn without_policies(network: Network, layers: Layers, now: Instant) -> Self {
        Self {
            network,
            policies: BTreeMap::new(),
            due: VecDeque::new(),
            backlog: VecDeque::new(),
            backlog_served: now,
            searches: SearchQueue::default(),
            is_searching: false,
            wakeups: BTreeSet::new(),
            next_tick: now,
            announced: 0,
            layers,
            sources: Vec::new(),
            unsaved: BTreeSet::new(),
            leader_counters: None,
            is_dry_run: false,
            revision: fastrand::u32(..).into(),
            topology_revision: fastrand::u32(..).into(),
            nodes_revision: 0,
        }
    }

    /// Reverts to a whole stored state, and withdraws the requests that have not been sent. What has
    /// been learned stays, since its sources will not send it again.
    pub fn revert(&mut self, stored: Stored, now: Instant) -> Result<(), ApiError> {
        let graph = self.layers.revert(stored.topology.unwrap_or_default())?;
        for (node, (key, subject)) in self.network.withdraw_unsent() {
            self.policies.entry(key).or_default().runtime.requests.remove(&(node, subject));
        }
        self.policies.values_mut().for_each(|policy| policy.record = PolicyRecord::default());
        for (key, record) in stored.policies {
            self.policies.entry(key).or_default().record = record.unwrap_or_default();
        }
        for (&key, policy) in &mut self.policies {
            policy.runtime.is_compared = false;
            policy.follow_record(key, &mut self.network);
        }
        self.replace_graph(graph, now);
        self.resume(stored.counters.unwrap_or_default());
        Ok(())
    }

    fn replace_graph(&mut self, graph: Graph, now: Instant) {
        let delta = Delta::between(&self.network.graph, &graph);
        self.network.graph = graph.into();
        self.follow_delta(delta, now);
    }

    /// Goes on from the stored counters, and looks at every policy again.
    fn resume(&mut self, counters: Counters) {
        // Failures are not stored and may have ended, so a degraded network is planned again.
        let generation = counters.generation + u64::from(counters.is_degraded);
        self.network.counters = Counters { generation, ..counters };
        self.network.last_general_change = generation;
        self.network.link_changes.reset(generation);
        self.unsaved.clear();
        self.make_all_due();
    }

    pub fn graph(&self) -> &Graph {
        &self.network.graph
    }

    /// This changes whenever a node of the topology does.
    pub fn nodes_revision(&self) -> u64 {
        self.nodes_revision
    }

    fn make_due(&mut self, key: PolicyKey) {
        if !std::mem::replace(&mut self.policies.entry(key).or_default().is_due, true) {
            self.due.push_back(key);
        }
    }

    fn make_all_due(&mut self) {
        for (&key, policy) in &mut self.policies {
            if !std::mem::replace(&mut policy.is_due, true) {
                self.due.push_back(key);
            }
        }
        self.announced = self.network.counters.generation;
        self.revision += 1;
    }

    /// Returns when [`advance`](Self::advance) is next due. `None` means at once.
    pub fn deadline(&self) -> Option<Instant> {
        let next =
            self.wakeups.first().map_or(self.next_tick, |&(when, _)| when.min(self.next_tick));
        let is_announced = self.announced == self.network.counters.generation;
        (self.due.is_empty() && self.backlog.is_empty() && is_announced).then_some(next)
    }

    /// Runs the timers, and reconciles policies for one slice of time. `elapsed` says how long it
    /// has taken so far.
    pub fn advance(&mut self, now: Instant, elapsed: impl Fn() -> Duration) {
        if now >= self.next_tick {
            self.tick(now);
        }
        while let Some(&(when, key)) = self.wakeups.first().filter(|(when, _)| *when <= now) {
            self.wakeups.remove(&(when, key));
            self.make_due(key);
        }
        let is_busy = !self.due.is_empty();
        while let Some(key) = self.due.pop_front() {
            self.reconcile(key, now);
            if elapsed() >= TIME_SLICE {
                break;
            }
        }
        if self.announced < self.network.last_general_change {
            self.make_all_due();
        } else if self.announced != self.network.counters.generation {
            self.fill_backlog();
        }
        // The trees that have begun to move come first, but cannot hold up the others for long.
        if !is_busy || now >= self.backlog_served + TIME_SLICE {
            self.serve_backlog(now, elapsed);
        }
        if self.backlog.is_empty()
            && self.due.is_empty()
            && self.announced == self.network.counters.generation
        {
            self.network.link_changes.reset(self.announced);
        }
    }

    fn serve_backlog(&mut self, now: Instant, elapsed: impl Fn() -> Duration) {
        self.backlog_served = now;
        let until = elapsed() + BACKLOG_SLICE;
        while elapsed() < until
            && let Some(key) = self.backlog.pop_front()
        {
            let Some(policy) = self.policies.get_mut(&key) else { continue };
            policy.is_in_backlog = false;
            if !policy.is_due
                && !Reconciler::new(key, policy, &mut self.network, now).pass_over_link_changes()
            {
                self.reconcile(key, now);
            }
        }
    }

    /// Queues every policy. Those with a tree on a link that has changed go first, since it may be
    /// broken.
    fn fill_backlog(&mut self) {
        let announced = std::mem::replace(&mut self.announced, self.network.counters.generation);
        let changed = self.network.link_changes.hashes_after(announced);
        for (&key, policy) in &mut self.policies {
            let is_queued = std::mem::replace(&mut policy.is_in_backlog, true);
            if policy.links.intersects(&changed) {
                self.backlog.push_front(key);
            } else if !is_queued {
                self.backlog.push_back(key);
            }
        }
        self.revision += 1;
    }

    fn tick(&mut self, now: Instant) {
        self.next_tick = now + TICK;
        self.time_out_routers(now);
        self.network.tick(now);
        if self.network.allocations.take_has_released() {
            let starved = self
                .policies
                .iter_mut()
                .filter_map(|(&key, policy)| policy.record.replan_starved().then_some(key));
            starved.collect::<Vec<_>>().into_iter().for_each(|key| self.make_due(key));
        }
    }

    fn reconcile(&mut self, key: PolicyKey, now: Instant) {
        let Some(policy) = self.policies.get_mut(&key) else { return };
        policy.is_due = false;
        policy.health.set(None);
        let is_follower = self.network.is_follower();
        let reconciler = Reconciler::new(key, policy, &mut self.network, now);
        let outcome = match (self.is_dry_run, is_follower) {
            (true, _) => reconciler.simulate(),
            (false, true) => reconciler.observe(),
            (false, false) => reconciler.run(),
        };
        if outcome.is_changed {
            policy.links = LinkHashes::of(&policy.record);
        }
        if !policy.record.must_be_stored()
            && policy.reported.is_empty()
            && policy.runtime.requests.is_empty()
        {
            self.policies.remove(&key);
        }
        if outcome.is_changed {
            self.unsaved.insert(key);
            self.make_due(key);
        }
        outcome.search.into_iter().for_each(|goal| self.searches.push(goal, key));
        self.wakeups.extend(outcome.wake_at.map(|when| (when, key)));
        self.revision += 1;
    }

    /// Returns what to send to each router. Call it only after all changes are saved.
    pub fn take_output(&mut self, now: Instant) -> Vec<(IpAddr, Output)> {
        self.network.take_output(now)
    }

    pub fn alert(&mut self, text: String, now: Instant) {
        self.network.alerts.raise(text, now);
        self.revision += 1;
    }
}
