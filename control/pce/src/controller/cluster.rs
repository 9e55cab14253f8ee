//! The controller as a member of a cluster. A follower takes its records from the leader and its
//! reports from the routers, so it can lead at any time.
//!
//! A new leader announces its term to each router, and leaves the router alone until that has
//! confirmed it. By then the router has reported all that the old leader had it do, and obeys that
//! one no longer.

use std::net::IpAddr;
use std::time::Instant;

use treesid_pcep::codec::Cluster;

use super::Controller;
use super::router::RouterState;
use super::search_queue::SearchQueue;
use super::stored::Stored;
use crate::ApiError;
use crate::topology::Declared;

impl Controller {
    pub fn cluster(&self) -> Option<Cluster> {
        self.network.cluster
    }

    pub fn is_follower(&self) -> bool {
        self.network.is_follower()
    }

    /// Returns the topology file as the leader last read it.
    pub fn topology_file(&self) -> &Declared {
        &self.layers.file
    }

    /// Takes what the leader has stored.
    pub fn follow_leader(&mut self, stored: Stored, now: Instant) -> Result<(), ApiError> {
        self.leader_counters = stored.counters.or(self.leader_counters);
        for (key, record) in stored.policies {
            let policy = self.policies.entry(key).or_default();
            policy.record = record.unwrap_or_default();
            policy.follow_record(key, &mut self.network);
            self.make_due(key);
        }
        let has_learned = self.layers.follow_stored(stored.learned);
        let graph = match stored.topology {
            Some(topology) => self.layers.revert(topology)?,
            None if has_learned => self.layers.build()?,
            None => return Ok(()),
        };
        self.replace_graph(graph, now);
        Ok(())
    }

    /// Makes the controller a follower in the cluster with this ID. It forgets what it has planned
    /// and requested. The caller must then give it the stored form of whatever was unsaved.
    pub fn stand_by(&mut self, id: u64, now: Instant) {
        for (&key, policy) in &mut self.policies {
            policy.runtime = policy.runtime.with_failures_only();
            policy.record.paths.iter_mut().for_each(|path| path.progress = Default::default());
            policy.record.are_leaves_acknowledged = false;
            policy.follow_record(key, &mut self.network);
        }
        (self.searches, self.wakeups, self.unsaved) =
            (SearchQueue::default(), Default::default(), Default::default());
        self.change_role(Cluster { id, term: 0 }, now);
        self.make_all_due();
    }

    /// Makes a follower the leader. It must have all that its predecessors have stored.
    pub fn lead(&mut self, cluster: Cluster, now: Instant) {
        let mut counters = self.leader_counters.take().unwrap_or_default();
        counters.is_degraded |= self.network.is_degraded();
        counters.skip_ids();
        self.policies.values_mut().for_each(|policy| policy.runtime.is_compared = false);
        self.resume(counters);
        self.change_role(cluster, now);
    }

    fn change_role(&mut self, cluster: Cluster, now: Instant) {
        self.network.cluster = Some(cluster);
        let awaited = RouterState::Awaited(now + self.network.settings.session_timeout);
        let mut reported = Vec::new();
        for (&node, router) in &mut self.network.routers {
            if cluster.term != 0
                && (router.is_refused_as_follower || router.state == RouterState::Synchronized)
            {
                router.state = awaited;
            }
            let Some(session) = &mut router.session else { continue };
            session.forget_requests();
            self.network.announcements.extend(session.term.map(|_| node));
            reported.push(node);
        }
        reported.into_iter().for_each(|node| self.synchronize_in_cluster(node, now));
    }

    /// Takes a router's confirmation. Its first shows that it knows about clusters.
    pub fn term_confirmed(&mut self, node: IpAddr, term: u64, now: Instant) {
        let router = self.network.routers.get_mut(&node);
        let Some(session) = router.and_then(|router| router.session.as_mut()) else { return };
        if session.term.replace(term).is_none() {
            self.network.announcements.insert(node);
        }
        self.synchronize_in_cluster(node, now);
    }

    /// Makes a router synchronized, once it has reported and has confirmed a leader's term.
    pub(super) fn synchronize_in_cluster(&mut self, node: IpAddr, now: Instant) {
        let Some((router, cluster)) = self.network.routers.get_mut(&node).zip(self.network.cluster)
        else {
            return;
        };
        let Some(session) = router.session.as_ref().filter(|it| it.has_reported) else { return };
        match session.term {
            // Such a router would leave its LSPs with a follower for as long as it has the session.
            None if cluster.term == 0 => {
                router.is_refused_as_follower = true;
                let cause = "it knows nothing of clusters, so only the leader keeps its session";
                self.disconnect(node, cause, now)
            }
            Some(term) if cluster.term != 0 && term != cluster.term => {}
            _ if router.state == RouterState::Synchronized => {}
            _ => self.synchronized(node),
        }
    }
}
