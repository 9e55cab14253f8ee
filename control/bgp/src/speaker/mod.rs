//! The speaker, which runs the sessions on sockets and joins them to the RIBs.

mod config;
mod connection;
mod dialer;
mod listener;
mod peer;
mod routes;
mod status;

use std::collections::BTreeSet;
use std::io;
use std::task::{Context, Poll};
use std::time::Instant;

pub use config::{Config, GracefulRestart, Neighbor, PORT};
use listener::Listener;
use peer::{Peer, READ_LEN};
pub use status::{DownReason, FamilyStatus, NeighborStatus, PeerState};
use tokio::task::JoinHandle;
use treesid_operator::Throttle;

use crate::codec::{ErrorCode, Notification, RouteTarget};
use crate::rib::{LocalRoutes, Rib};

/// One poll stops reading once it has read this much from all peers together.
const READ_BUDGET: usize = 64 * 1024;
/// One poll accepts at most this many connections on each listening socket.
const ACCEPT_BUDGET: usize = 16;
/// Nothing is read while this many changes wait for the caller, so TCP slows the peers down.
const MAX_PENDING_CHANGES: usize = 16 * 1024;

/// A BGP speaker. No method blocks, and all must be called inside a Tokio runtime.
///
/// Its loop sleeps until [`poll`](Self::poll) is ready or the [`deadline`](Self::deadline) passes. It
/// then calls [`process`](Self::process) and [`take_changes`](Self::take_changes). What any other
/// method leaves to be sent goes out at the next poll, so the loop must poll before it sleeps again.
pub struct Speaker {
    shared: Shared,
    peers: Vec<Peer>,
    listeners: Vec<Listener>,
    /// The peer that reads first in the next poll, so that a flood from one starves no other.
    next_reader: usize,
    rejected_connections: u64,
    log: Throttle,
}

/// What the peers use of the speaker.
struct Shared {
    config: Config,
    rib: Rib,
    local: LocalRoutes,
    /// With `None`, routes are kept whatever their route targets.
    import_targets: Option<BTreeSet<RouteTarget>>,
    /// The speaker is restarting, and sends no End-of-RIB until then.
    restart_until: Option<Instant>,
    has_preserved_forwarding: bool,
    /// A neighbor's state has changed, which makes the next poll ready.
    has_state_change: bool,
    /// How many bytes this poll may still read.
    budget: usize,
    buffer: Box<[u8]>,
}

impl Shared {
    fn may_read(&self) -> bool {
        self.budget > 0 && self.rib.pending_changes() < MAX_PENDING_CHANGES
    }
}

/// How [`Speaker::stop`] ends the sessions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shutdown<'a> {
    /// Send a Cease with this text (RFC 9003), so that peers drop the speaker's routes at once.
    Cease(&'a str),
    /// Send no NOTIFICATION, so that peers keep the routes for [`GracefulRestart::restart_time`].
    Restart,
}

impl Speaker {
    /// Makes a speaker, which connects to its neighbors from its first poll on. Each peer gets an
    /// End-of-RIB as soon as it has the local routes.
    pub fn new(config: Config) -> Self {
        let shared = Shared {
            config: Config { neighbors: Vec::new(), ..config.clone() },
            rib: Rib::default(),
            local: LocalRoutes::default(),
            import_targets: None,
            restart_until: None,
            has_preserved_forwarding: false,
            has_state_change: false,
            budget: 0,
            buffer: vec![0; READ_LEN].into(),
        };
        let (peers, listeners, log) = (Vec::new(), Vec::new(), Throttle::new(1));
        let mut speaker =
            Self { shared, peers, listeners, next_reader: 0, rejected_connections: 0, log };
        speaker.configure(config);
        speaker
    }

    /// Makes a Restarting Speaker (RFC 4724 4.1). It holds its End-of-RIB back, and so peers keep its
    /// old routes, until [`finish_restart`](Self::finish_restart) or the selection deferral time.
    /// Without `has_preserved_forwarding`, they drop them as soon as the session is up.
    pub fn restarting(config: Config, has_preserved_forwarding: bool) -> Self {
        let until = Instant::now() + config.graceful_restart.selection_deferral_time;
        let mut speaker = Self::new(config);
        speaker.shared.restart_until = Some(until);
        speaker.shared.has_preserved_forwarding = has_preserved_forwarding;
        speaker
    }

    /// Returns whether the speaker still holds its End-of-RIB back.
    pub fn is_restarting(&self) -> bool {
        self.shared.restart_until.is_some()
    }

    /// Returns whether some neighbor is down, or has not sent all its initial routes. A peer that
    /// restarts too, or lacks graceful restart, is not waited for once it is up.
    pub fn awaits_end_of_rib(&self) -> bool {
        self.peers.iter().any(Peer::awaits_end_of_rib)
    }

    /// Says that every local route has been announced again, so that the End-of-RIB can follow.
    pub fn finish_restart(&mut self) {
        self.shared.restart_until = None;
    }

    /// Returns the settings in force.
    pub fn config(&self) -> &Config {
        &self.shared.config
    }

    /// Takes new settings. A session stays up unless its addresses, its key or either OPEN would change.
    pub fn configure(&mut self, mut config: Config) {
        let mut addresses = BTreeSet::new();
        config.neighbors.retain_mut(|neighbor| {
            neighbor.address = neighbor.address.to_canonical();
            addresses.insert(neighbor.address)
        });
        let (shared, mut old, now) =
            (&mut self.shared, std::mem::take(&mut self.peers), Instant::now());
        for neighbor in &config.neighbors {
            let kept = old.extract_if(.., |peer| peer.neighbor.address == neighbor.address).next();
            let mut peer = kept.unwrap_or_else(|| Peer::new(neighbor.clone(), now));
            let [old_open, open] =
                [&shared.config, &config].map(|it| it.open(neighbor, false, false));
            peer.configure(neighbor, old_open != open, shared, now);
            self.peers.push(peer);
        }
        for mut peer in old {
            let code = ErrorCode::PEER_DECONFIGURED;
            peer.close(shared, now, |it| it.close(code.into(), "it is no longer configured"));
            shared.rib.end_session(peer.neighbor.address, |_| false);
        }
        self.listeners.iter_mut().for_each(|listener| listener.set_keys(&config.neighbors));
        shared.config = config;
    }

    /// Accepts the neighbors' connections on `socket` too, and keeps their TCP-MD5 keys on it. The
    /// speaker never binds a socket itself. For one of Tokio's, pass what its `into_std` returns.
    pub fn listen(&mut self, socket: std::net::TcpListener) -> io::Result<()> {
        socket.set_nonblocking(true)?;
        let mut listener = Listener::new(tokio::net::TcpListener::from_std(socket)?)?;
        listener.set_keys(&self.shared.config.neighbors);
        self.listeners.push(listener);
        Ok(())
    }

    /// Closes the listening sockets. The sessions that came by them stay up.
    pub fn close_listeners(&mut self) {
        self.listeners.clear();
    }

    /// Does a bounded amount of I/O. It is ready while changes wait to be taken, and once when a
    /// neighbor's state has changed or the deadline has come closer.
    pub fn poll(&mut self, cx: &mut Context) -> Poll<()> {
        let (deadline, now) = (self.deadline(), Instant::now());
        self.accept(cx, now);
        self.shared.budget = READ_BUDGET;
        let (first, count) = (self.next_reader, self.peers.len());
        for index in (0..count).map(|turn| (first + turn) % count) {
            let could_read = self.shared.may_read();
            self.peers[index].poll(cx, &mut self.shared, now);
            if could_read && !self.shared.may_read() {
                self.next_reader = index + 1;
            }
        }
        let is_sooner = self.deadline().is_some_and(|new| deadline.is_none_or(|old| new < old));
        if std::mem::take(&mut self.shared.has_state_change)
            || is_sooner
            || self.shared.rib.has_changes()
        {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    fn accept(&mut self, cx: &mut Context, now: Instant) {
        for listener in &mut self.listeners {
            for turn in 1..=ACCEPT_BUDGET {
                let Some((stream, address)) = listener.accept(cx, now) else { break };
                let peer = self.peers.iter_mut().find(|peer| peer.neighbor.address == address);
                if let Some(peer) = peer.filter(|peer| listener.has_key_of(&peer.neighbor)) {
                    peer.accept(stream, &mut self.shared, now);
                } else {
                    self.rejected_connections += 1;
                    if self.log.admits(now) {
                        tracing::warn!(
                            "BGP refuses {address}, which is no neighbor or lacks its key"
                        );
                    }
                }
                if turn == ACCEPT_BUDGET {
                    cx.waker().wake_by_ref();
                }
            }
        }
    }

    /// Returns when `process` is next due.
    pub fn deadline(&self) -> Option<Instant> {
        let pauses = self.listeners.iter().map(|listener| listener.paused_until);
        let peers = self.peers.iter().map(Peer::deadline);
        peers.chain(pauses).chain([self.shared.restart_until]).flatten().min()
    }

    /// Acts on the timers that are due.
    pub fn process(&mut self, now: Instant) {
        self.shared.restart_until.take_if(|until| now >= *until);
        for listener in &mut self.listeners {
            listener.paused_until.take_if(|until| now >= *until);
        }
        self.peers.iter_mut().for_each(|peer| peer.handle_timeout(&mut self.shared, now));
    }

    /// Returns the status of each neighbor, in the order of the settings.
    pub fn neighbors(&self) -> impl Iterator<Item = NeighborStatus> {
        self.peers.iter().map(|peer| peer.status(&self.shared))
    }

    /// Returns how many connections were closed because they came from no neighbor.
    pub fn rejected_connections(&self) -> u64 {
        self.rejected_connections
    }

    /// Ends every session, and forgets the neighbors and the listening sockets. The returned tasks
    /// deliver the last messages, and end within a second.
    pub fn stop(&mut self, shutdown: Shutdown) -> Vec<JoinHandle<()>> {
        const CAUSE: &str = "the speaker is stopping";
        let (mut tasks, now) = (Vec::new(), Instant::now());
        self.listeners.clear();
        self.shared.config.neighbors.clear();
        for mut peer in self.peers.drain(..) {
            peer.close(&mut self.shared, now, |session| match shutdown {
                Shutdown::Cease(text) => session.close(Notification::shutdown(text), CAUSE),
                Shutdown::Restart => session.disconnect(CAUSE),
            });
            self.shared.rib.end_session(peer.neighbor.address, |_| false);
            tasks.append(&mut peer.closing);
        }
        tasks
    }
}
