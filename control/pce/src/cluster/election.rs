//! The election, by etcd's usual recipe. Each controller creates a key that lasts as long as its
//! lease, and the one with the oldest key leads.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tracing::{info, warn};
use treesid_operator::printable;

use super::etcd::Etcd;
use super::messages::{KeyRange, KeyValue, Operation, PutRequest, TxnRequest, TxnResponse};
use super::{Election, EtcdSettings, Log, Member};
use crate::thread::{self, MustStop, Thread};

/// Each round renews the lease, and reads the members and the head of the log. Unlike a watch, that
/// cannot go silent without being noticed.
const ROUND_INTERVAL: Duration = Duration::from_millis(200);
/// The lease is taken to end this much sooner than etcd says, in case the two clocks run at
/// different rates.
const LEASE_MARGIN: f64 = 0.95;

/// A controller whose own thread has hung for this many leases leaves the election.
const MAX_HUNG_LEASES: u32 = 3;

struct Candidate {
    etcd: Etcd,
    election: Election,
    lease: Option<i64>,
}

fn member_key(settings: &EtcdSettings, lease: i64) -> String {
    settings.key(&format!("members/{lease:016x}"))
}

/// Joins the election as the controller with this API, and returns after the first round, even if
/// that has failed. As the thread stops, it gives up the lease, so that a follower takes over without
/// waiting for it to expire.
pub(crate) async fn join(settings: EtcdSettings, api: String) -> Result<(Thread, Election, Log)> {
    let (etcd, election) = (Etcd::new(settings), Election::default());
    let own = Member { api, version: env!("CARGO_PKG_VERSION").into(), ..Member::default() };
    election.0.send_modify(|state| state.own = own);
    let mut rounds = election.subscribe();
    let candidate = Candidate { etcd: etcd.clone(), election: election.clone(), lease: None };
    let work = async move |must_stop| candidate.run(must_stop).await;
    let thread = Thread::spawn("election", thread::runtime()?, work)
        .context("cannot start the thread for the election")?;
    rounds.changed().await?;
    Ok((thread, election.clone(), Log::new(etcd, election)))
}

impl Candidate {
    async fn run(mut self, mut must_stop: MustStop) {
        loop {
            let round = async {
                let error = self.round().await.err().map(|error| format!("{error:#}"));
                self.conclude(error).await;
                tokio::time::sleep(ROUND_INTERVAL).await
            };
            tokio::select! {
                () = round => {}
                _ = &mut must_stop => break,
            }
        }
        // If this fails, the lease expires by itself.
        let _ = self.leave().await;
    }

    /// Without a quorum, any member of etcd can still say what was last committed.
    async fn conclude(&mut self, error: Option<String>) {
        let had_error = self.election.state().error.is_some();
        match &error {
            Some(error) if !had_error => {
                warn!(event = "etcd_down", "cannot use etcd: {}", printable(error))
            }
            None if had_error => info!(event = "etcd_up", "etcd answers again"),
            _ => {}
        }
        let mut stale = None;
        if error.is_some() {
            let txn = TxnRequest::reading([self.etcd.settings.head()], true);
            stale = self.etcd.transact(&txn, self.etcd.short_timeout()).await.ok();
        }
        self.election.0.send_modify(|state| {
            state.is_out_of_reach = error.is_some() && stale.is_none();
            if let Some(mut response) = stale {
                state.cluster_id = self.cluster_id(&response);
                state.head = response.take(0).pop().map(|head| head.value);
            }
            state.error = error;
        });
    }

    async fn leave(&mut self) -> Result<()> {
        let Some(lease) = self.lease else { return Ok(()) };
        self.election.0.send_modify(|state| state.valid_until = None);
        self.etcd.revoke(lease).await?;
        self.lease = None;
        Ok(())
    }

    async fn round(&mut self) -> Result<()> {
        let (has_lease, is_fit) = {
            let (state, limit) =
                (self.election.state(), MAX_HUNG_LEASES * self.etcd.settings.lease);
            let is_hung = state.alive_at.is_some_and(|when| when.elapsed() > limit);
            (state.has_lease(), state.unfit.is_none() && !is_hung)
        };
        if !has_lease || !is_fit {
            self.leave().await?;
        }
        let (asked_at, is_new) = (Instant::now(), self.lease.is_none());
        let mut operations = Vec::new();
        let seconds = match self.lease {
            Some(lease) => self.etcd.renew(lease).await?.seconds,
            None if is_fit => {
                let lease = self.etcd.grant().await?;
                let value = serde_json::to_vec(&self.election.state().own)?;
                let key = member_key(&self.etcd.settings, *self.lease.insert(lease.id));
                operations.push(Operation::Put(PutRequest { key, value, lease: lease.id }));
                lease.seconds
            }
            None => 0,
        };
        // A member of etcd that has lost its quorum may still renew a lease, but cannot answer this.
        let key = |name| self.etcd.settings.key(name);
        let members = KeyRange::new(key("members/"), key("members0"));
        let head = self.etcd.settings.head();
        let first = operations.len();
        operations.extend([members, head].map(Operation::Range));
        let txn = TxnRequest::new(Vec::new(), operations, Vec::new());
        let response = self.etcd.transact(&txn, self.etcd.short_timeout()).await?;
        let length = Duration::from_secs(seconds.clamp(0, u32::MAX.into()) as u64);
        self.publish(response, first, asked_at + length.mul_f64(LEASE_MARGIN), is_new);
        Ok(())
    }

    fn cluster_id(&self, response: &TxnResponse) -> u64 {
        let of_etcd = response.header.as_ref().map_or(0, |header| header.cluster_id);
        of_etcd ^ u64::from(crc32fast::hash(self.etcd.settings.prefix.as_bytes()))
    }

    fn publish(&self, mut response: TxnResponse, first: usize, until: Instant, is_new: bool) {
        let settings = &self.etcd.settings;
        let (mut keys, head) = (response.take(first), response.take(first + 1).pop());
        keys.sort_by_key(|it| it.create_revision);
        let member = |it: &KeyValue| Member {
            key: String::from_utf8_lossy(&it.key).into(),
            term: it.create_revision as u64,
            ..serde_json::from_slice(&it.value).unwrap_or_default()
        };
        let members = Vec::from_iter(keys.iter().map(member));
        let own_key = self.lease.map(|lease| member_key(settings, lease));
        let own = members.iter().find(|member| Some(&member.key) == own_key.as_ref()).cloned();
        self.election.0.send_modify(|state| {
            // This is decided under the lock, so that nobody sees a term end and then go on.
            let is_valid = own.is_some() && state.unfit.is_none() && (is_new || state.has_lease());
            state.valid_until = is_valid.then_some(until);
            state.own = own.unwrap_or_else(|| Member { term: 0, ..state.own.clone() });
            state.cluster_id = self.cluster_id(&response);
            (state.members, state.head) = (members, head.map(|head| head.value));
        });
    }
}
