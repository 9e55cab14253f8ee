//! One neighbor: its connections, of which at most one is established, and their I/O.

mod events;
mod view;

use std::collections::BTreeSet;
use std::task::{Context, Poll};
use std::time::Instant;

use tokio::net::TcpStream;
use tokio::task::JoinHandle;
use treesid_operator::Throttle;

use super::connection::Connection;
use super::dialer::Dialer;
use super::{DownReason, Neighbor, Shared};
use crate::codec::{ErrorCode, Family, UpdateError};
use crate::rib::{AdjRibOut, Source};
use crate::session::{CloseReason, Counters, Direction, Session, SessionConfig, State};

/// A peer's turn in one poll reads at most this much from each connection.
pub(super) const READ_LEN: usize = 16 * 1024;
const LOG_LINES_PER_SECOND: u64 = 5;

pub(super) struct Peer {
    pub neighbor: Neighbor,
    /// There are at most three: an established one, and a new one in each direction.
    connections: Vec<Connection>,
    pub established: Option<Established>,
    dialer: Dialer,
    /// The tasks that deliver the last messages of closed connections.
    pub closing: Vec<JoinHandle<()>>,
    /// The peer has sent too many routes, and is kept out until then.
    idle_until: Option<Instant>,
    /// Any stale routes are removed then.
    stale_until: Option<Instant>,
    since: Instant,
    down_reason: Option<DownReason>,
    /// When a session last ended with an error.
    last_error_at: Option<Instant>,
    last_reset: Option<CloseReason>,
    last_update_error: Option<UpdateError>,
    /// The sums over the connections that are gone.
    counters: Counters,
    flaps: u64,
    log: Throttle,
}

/// What exists only while a session is established.
pub(super) struct Established {
    source: Source,
    pub adj_rib_out: AdjRibOut,
    /// The families whose End-of-RIB marker has come.
    complete: BTreeSet<Family>,
}

impl Peer {
    pub fn new(neighbor: Neighbor, now: Instant) -> Self {
        Self {
            neighbor,
            connections: Vec::new(),
            established: None,
            dialer: Dialer::default(),
            closing: Vec::new(),
            idle_until: None,
            stale_until: None,
            since: now,
            down_reason: None,
            last_error_at: None,
            last_reset: None,
            last_update_error: None,
            counters: Counters::default(),
            flaps: 0,
            log: Throttle::new(LOG_LINES_PER_SECOND),
        }
    }

    /// Takes new settings. `has_new_open` says that the speaker's own have changed.
    pub fn configure(
        &mut self,
        new: &Neighbor,
        has_new_open: bool,
        shared: &mut Shared,
        now: Instant,
    ) {
        if has_new_open || !self.neighbor.has_same_session(new) {
            let code = ErrorCode::OTHER_CONFIGURATION_CHANGE;
            self.close(shared, now, |it| it.close(code.into(), "the settings have changed"));
        }
        if has_new_open || self.neighbor != *new {
            (self.neighbor, self.dialer, self.idle_until) = (new.clone(), Dialer::default(), None);
        }
    }

    /// Ends every session by calling `end` on it.
    pub fn close(&mut self, shared: &mut Shared, now: Instant, end: impl Fn(&mut Session)) {
        self.connections.iter_mut().for_each(|connection| end(&mut connection.session));
        self.handle_events(shared, now);
    }

    /// Takes a connection that the peer has made.
    pub fn accept(&mut self, stream: TcpStream, shared: &mut Shared, now: Instant) {
        if self.idle_until.is_some() {
            return;
        }
        // A peer makes one connection at a time, so it has given up any earlier one.
        for Connection { session, direction, .. } in &mut self.connections {
            if *direction == Direction::Inbound && session.state() != State::Established {
                events::close_for_collision(session);
            }
        }
        self.add_connection(stream, Direction::Inbound, shared, now);
        self.handle_events(shared, now);
    }

    fn add_connection(
        &mut self,
        stream: TcpStream,
        direction: Direction,
        shared: &Shared,
        now: Instant,
    ) {
        // This fails only on a socket that is already dead, which the first read then shows.
        let _ = stream.set_nodelay(true);
        // Once a session has been up, the loss of it was no restart, and forwarding went on.
        let is_first = self.flaps == 0 && self.established.is_none();
        let is_restarting = is_first && shared.restart_until.is_some();
        let is_forwarding = !is_first || shared.has_preserved_forwarding;
        let open = shared.config.open(&self.neighbor, is_restarting, is_forwarding);
        let session = Session::new(SessionConfig { open, peer_asn: self.neighbor.asn }, now);
        self.connections.push(Connection { session, direction, stream, is_in_use: false });
    }

    /// Returns whether the speaker should make a connection of its own. Once an OPEN has come on
    /// the peer's, another could only collide with it.
    fn wants_to_connect(&self) -> bool {
        !self.neighbor.is_passive
            && self.idle_until.is_none()
            && self.connections.iter().all(|connection| {
                connection.direction == Direction::Inbound
                    && connection.session.state() == State::OpenSent
            })
    }

    fn poll_dialer(&mut self, cx: &mut Context, shared: &mut Shared, now: Instant) {
        if !self.wants_to_connect() {
            return self.dialer.cancel();
        }
        match self.dialer.poll(cx, &self.neighbor) {
            Poll::Ready(Ok(stream)) => {
                self.add_connection(stream, Direction::Outbound, shared, now)
            }
            Poll::Ready(Err(error)) => {
                let Neighbor { port, ref md5_key, .. } = self.neighbor;
                let reason = DownReason::of_connect(&error, port, md5_key.is_some());
                self.dialer.retry_soon(now);
                // Where only the peer can connect, the error of its session says more.
                if !self.has_recent_error(now) {
                    self.set_down_reason(reason, shared, now);
                }
            }
            Poll::Pending => {}
        }
    }

    /// Connects, reads and writes. Reading takes from the poll's budget.
    pub fn poll(&mut self, cx: &mut Context, shared: &mut Shared, now: Instant) {
        self.poll_dialer(cx, shared, now);
        // Sending comes first, since reading may bring much new work.
        let mut has_more = self.send(cx, shared, now);
        if shared.may_read() {
            let mut count = 0;
            for connection in &mut self.connections {
                count += connection.read(cx, &mut shared.buffer);
            }
            shared.budget = shared.budget.saturating_sub(count);
            let connections = self.connections.len();
            self.handle_events(shared, now);
            has_more |= count > 0 || connections != self.connections.len();
        }
        if has_more {
            cx.waker().wake_by_ref();
        }
    }

    /// Returns whether there may be more to send, for which no socket will wake the task.
    pub fn send(&mut self, cx: &mut Context, shared: &Shared, now: Instant) -> bool {
        let mut has_more = false;
        for connection in &mut self.connections {
            if let (State::Established, Some(established)) =
                (connection.session.state(), &mut self.established)
            {
                let is_complete = shared.restart_until.is_none();
                established.adj_rib_out.fill(&shared.local, &mut connection.session, is_complete);
            }
            has_more |= connection.write(cx, now);
        }
        has_more
    }

    pub fn request_refresh(&mut self, family: Family) {
        for connection in &mut self.connections {
            connection.session.request_refresh(family);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let sessions = self.connections.iter().map(|connection| connection.session.deadline());
        sessions.chain([self.dialer.retry_at, self.idle_until, self.stale_until]).flatten().min()
    }

    pub fn handle_timeout(&mut self, shared: &mut Shared, now: Instant) {
        self.dialer.handle_timeout(now);
        self.idle_until.take_if(|until| now >= *until);
        if self.stale_until.take_if(|until| now >= *until).is_some() {
            shared.rib.remove_stale(self.neighbor.address, |_| true);
        }
        self.connections.iter_mut().for_each(|it| it.session.handle_timeout(now));
        self.handle_events(shared, now);
        if let Some(count) = self.log.take_suppressed(now) {
            tracing::warn!("BGP neighbor {}: {count} lines were left out", self.neighbor.address);
        }
    }
}
