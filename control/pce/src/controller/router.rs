//! One router's session, and its queue of requests.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use treesid_pcep::codec::{Cluster, CodePoints, Depth, MultipathFlags, SrCapabilityFlags};
use treesid_pcep::session::Capabilities;

use super::runtime::{PcepRequest, Subject};
use crate::policy::PolicyKey;
use crate::sid::Dataplane;

/// At most this many requests are outstanding. The rest are queued here, so the two sides cannot
/// block each other.
const WINDOW: usize = 256;

/// These are fixed when a session opens.
#[derive(Clone, Debug)]
pub(crate) struct SessionParameters {
    pub offered: Capabilities,
    /// This end's address, which is the originator of our candidate paths.
    pub local: IpAddr,
    pub is_tls: bool,
    pub is_md5: bool,
}

pub(crate) enum Output {
    Send(Vec<PcepRequest>),
    Announce(Cluster),
    Disconnect,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum RouterState {
    /// The router is expected until this time. Trees are planned over it, and wait for it.
    Awaited(Instant),
    /// The router may be forwarding, but cannot be programmed.
    Absent,
    /// It has reported all that it has.
    Synchronized,
}

pub(super) struct Router {
    pub state: RouterState,
    pub session: Option<Session>,
    /// Its last Open lacked these capabilities, which trees need.
    pub missing: Vec<&'static str>,
    pub parameters: Option<SessionParameters>,
    /// Why the last session ended.
    pub close_reason: Option<String>,
    /// It has connected from a wrong address this many times since its last session.
    pub wrong_sources: u32,
    /// In this session it has reported a path of its own whose root is this other address.
    pub other_node_id: Option<IpAddr>,
    /// The policy of each PLSP-ID.
    pub lsps: HashMap<u32, PolicyKey>,
    /// This counts the candidate paths and segments that it has reported.
    pub entry_count: usize,
    pub errors_received: u64,
    /// Its last session ended because it knows nothing of clusters, and this was a follower.
    pub is_refused_as_follower: bool,
}

pub(super) type RequestKey = (PolicyKey, Subject);

pub(super) struct Session {
    pub since: Instant,
    /// The router has sent the end of its synchronization (RFC 8231 5.6).
    pub has_reported: bool,
    /// This is the last term that the router has confirmed, or `None` if it knows nothing of
    /// clusters.
    pub term: Option<u64>,
    queue: VecDeque<(RequestKey, PcepRequest)>,
    /// These requests are unanswered, and are keyed by SRP-ID.
    outstanding: HashMap<u32, RequestKey>,
    last_srp_id: u32,
    last_progress: Instant,
}

pub(super) fn wrong_node_id(reported: IpAddr, expected: IpAddr) -> String {
    format!(
        "its node address is {reported}, but the topology has {expected}, so it cannot be a root"
    )
}

impl Router {
    pub fn new(state: RouterState) -> Self {
        Self {
            state,
            session: None,
            missing: Vec::new(),
            parameters: None,
            close_reason: None,
            wrong_sources: 0,
            other_node_id: None,
            lsps: HashMap::default(),
            entry_count: 0,
            errors_received: 0,
            is_refused_as_follower: false,
        }
    }

    pub fn open_session(
        &mut self,
        parameters: SessionParameters,
        codes: &CodePoints,
        now: Instant,
    ) {
        self.missing = parameters.offered.missing_for_trees(codes);
        (self.parameters, self.wrong_sources, self.other_node_id) = (Some(parameters), 0, None);
        let (queue, outstanding) = Default::default();
        self.is_refused_as_follower = false;
        self.session = Some(Session {
            since: now,
            has_reported: false,
            term: None,
            queue,
            outstanding,
            last_srp_id: 0,
            last_progress: now,
        });
    }

    /// Returns why the router cannot have a segment on `dataplane`. Before its first Open, it is
    /// assumed that it can.
    pub fn unsupported_reason(&self, dataplane: Dataplane) -> Option<String> {
        (dataplane == Dataplane::Srv6
            && self.missing.is_empty()
            && self.parameters.as_ref()?.offered.srv6.is_none())
        .then(|| "does not offer SRv6".into())
    }

    /// Says why the router is not synchronized, as the rest of a sentence that starts with its name.
    pub fn absence(&self) -> String {
        match self.missing.first().filter(|_| self.session.is_some()) {
            Some(lacking) => format!("does not offer {lacking}"),
            None => "has no PCEP session".into(),
        }
    }

    pub fn lacks_backups(&self) -> bool {
        let offered = self.parameters.as_ref().map(|parameters| &parameters.offered.multipath);
        offered.is_some_and(|multipath| {
            !multipath.iter().any(|multipath| multipath.flags.contains(MultipathFlags::BACKUP))
        })
    }

    /// Returns the maximum number of SIDs that the router can push, if it has advertised one.
    pub fn depth(&self, dataplane: Dataplane) -> Option<u8> {
        let offered = &self.parameters.as_ref()?.offered;
        match dataplane {
            Dataplane::Mpls => offered
                .sr
                .as_ref()
                .filter(|sr| !sr.flags.contains(SrCapabilityFlags::UNLIMITED_DEPTH))
                .map(|sr| sr.max_sid_depth),
            Dataplane::Srv6 => {
                let depth = offered
                    .srv6
                    .as_ref()?
                    .depths
                    .iter()
                    .find(|depth| depth.msd_type == Depth::MAXIMUM_H_ENCAPS)?;
                // That counts the outer header's SIDs, which the Replication-SID is not among.
                Some(depth.value.saturating_add(1))
            }
        }
    }
}

impl Session {
    pub fn enqueue(&mut self, request_key: RequestKey, request: PcepRequest) {
        self.queue.push_back((request_key, request));
    }

    pub fn withdraw_unsent(&mut self) -> impl Iterator<Item = RequestKey> {
        self.queue.drain(..).map(|(request_key, _)| request_key)
    }

    pub fn forget_requests(&mut self) {
        (self.queue, self.outstanding) = Default::default();
    }

    /// Dequeues as many requests as the window allows, and gives them their SRP-IDs.
    pub fn take_requests(&mut self, now: Instant) -> Vec<PcepRequest> {
        if self.outstanding.is_empty() {
            self.last_progress = now;
        }
        let count = self.queue.len().min(WINDOW - self.outstanding.len());
        let number = |(request_key, mut request): (RequestKey, PcepRequest)| {
            // 0 and all ones are reserved (RFC 8231 7.2).
            self.last_srp_id = self.last_srp_id % (u32::MAX - 1) + 1;
            self.outstanding.insert(self.last_srp_id, request_key);
            request.entry.srp_id = Some(self.last_srp_id);
            request
        };
        self.queue.drain(..count).map(number).collect()
    }

    pub fn close_request(&mut self, srp_id: u32, now: Instant) -> Option<RequestKey> {
        self.outstanding.remove(&srp_id).inspect(|_| self.last_progress = now)
    }

    pub fn is_stalled(&self, timeout: Duration, now: Instant) -> bool {
        !self.outstanding.is_empty() && now >= self.last_progress + timeout
    }
}
