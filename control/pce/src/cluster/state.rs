//! What the election has last found, as the other threads and tasks see it.

use std::time::Instant;

use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use crate::views::{ClusterView, MemberView, Role};

/// A member stores this under its key in the election.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Member {
    /// The other members reach its API at this URL.
    pub api: String,
    pub version: String,
    #[serde(skip)]
    pub key: String,
    /// This is the revision that created its key, and so the term in which it would lead.
    #[serde(skip)]
    pub term: u64,
}

#[derive(Clone, Default)]
pub(crate) struct State {
    /// This controller's own term is 0 until it has joined.
    pub own: Member,
    /// The oldest is first, and is the leader.
    pub members: Vec<Member>,
    /// etcd cannot let this controller's lease expire before this time. Once that has passed, the
    /// term is over for good, even if etcd still has the lease.
    pub valid_until: Option<Instant>,
    pub cluster_id: u64,
    /// This is the value of the log's head.
    pub head: Option<Vec<u8>>,
    /// The last round failed for this reason.
    pub error: Option<String>,
    /// No member of etcd has answered in that round, not even from its own copy.
    pub is_out_of_reach: bool,
    /// The controller has read the database.
    pub is_loaded: bool,
    /// The controller's own thread last showed at this time that it runs.
    pub alive_at: Option<Instant>,
    /// The controller cannot use the database for this reason, so it stays out of the election.
    pub unfit: Option<String>,
}

impl State {
    pub fn has_lease(&self) -> bool {
        self.valid_until.is_some_and(|until| Instant::now() < until)
    }

    /// Returns the leader, unless what is known of the members is too old to trust.
    pub fn leader(&self) -> Option<&Member> {
        let is_current = self.has_lease() || self.unfit.is_some() && self.error.is_none();
        self.members.first().filter(|_| is_current)
    }

    /// Returns this controller's term, if it is the leader.
    pub fn own_term(&self) -> Option<u64> {
        self.leader().map(|leader| leader.term).filter(|&term| term == self.own.term)
    }

    /// Says what keeps this controller from etcd or from the database, if anything does.
    pub fn fault(&self) -> Option<String> {
        let error = self.error.as_ref().map(|error| format!("cannot use etcd: {error}"));
        error.or(self.unfit.clone())
    }

    pub fn view(&self) -> ClusterView {
        let role = |term| match self.leader().is_some_and(|leader| leader.term == term) {
            true => Role::Leader,
            false => Role::Follower,
        };
        let member = |Member { api, version, term, .. }: &Member| MemberView {
            api: api.clone(),
            version: version.clone(),
            role: role(*term),
        };
        ClusterView {
            api: self.own.api.clone(),
            role: role(self.own.term),
            leader: self.leader().map(|leader| leader.api.clone()),
            term: self.leader().map(|leader| leader.term),
            members: self.members.iter().map(member).collect(),
            error: self.fault(),
        }
    }
}

/// This is a handle to the state of the election.
#[derive(Clone, Default)]
pub(crate) struct Election(pub(super) watch::Sender<State>);

impl Election {
    pub fn state(&self) -> watch::Ref<'_, State> {
        self.0.borrow()
    }

    pub fn subscribe(&self) -> watch::Receiver<State> {
        self.0.subscribe()
    }

    pub fn leads_in(&self, term: u64) -> bool {
        self.state().own_term() == Some(term)
    }

    /// Waits until `holds` is true of the state, which the lease running out can also bring about.
    pub async fn wait_until(&self, holds: impl Fn(&State) -> bool) {
        let mut receiver = self.subscribe();
        loop {
            let expiry = {
                let state = receiver.borrow_and_update();
                let expiry = state.valid_until.filter(|_| state.has_lease());
                if holds(&state) {
                    return;
                }
                expiry
            };
            let _ = match expiry {
                Some(expiry) => {
                    tokio::time::timeout_at(expiry.into(), receiver.changed()).await.ok()
                }
                None => Some(receiver.changed().await),
            };
        }
    }

    /// Ends this controller's part in `term`. It then joins the election again, behind the others.
    pub fn resign(&self, term: u64) {
        self.0.send_modify(|state| _ = state.valid_until.take_if(|_| state.own.term == term));
    }

    pub fn note_alive(&self) {
        self.0.send_if_modified(|state| {
            state.alive_at = Some(Instant::now());
            false
        });
    }

    pub fn set_loaded(&self) {
        self.0.send_if_modified(|state| !std::mem::replace(&mut state.is_loaded, true));
    }

    pub fn set_unfit(&self, cause: Option<String>) {
        self.0.send_if_modified(|state| {
            state.valid_until.take_if(|_| cause.is_some());
            std::mem::replace(&mut state.unfit, cause) != state.unfit
        });
    }
}
