//! One session with a PCE: its queued requests, and the reports that are due to it.

use std::collections::{BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use treesid_pcep::codec::{
    Body, Cluster, CodePoints, ErrorCode, ErrorObject, Lsp, LspFlags, Message, MessageType,
    SetupType, Srp, SrpFlags,
};
use treesid_pcep::p2mp::{LspEntry, RequestError};
use treesid_pcep::session::{ErrorReport, Event, Item, State};
use treesid_policy::model::NextHop;
use treesid_transport::Connection;

use crate::dialer::Dialed;
use crate::history::History;
use crate::lsp::{PceId, PlspId, ReportKey};
use crate::procedures::Request;
use crate::report::{Report, Reporter};
use crate::settings::PceSettings;

/// The most reports that a session sends in one poll, since the control thread has other work.
const REPORT_BATCH: usize = 256;
/// A PCE with more unsent output than this is disconnected, and later synchronized again.
const MAX_OUTPUT_BYTES: usize = 64 << 20;
/// A PCE that reads nothing for this long is disconnected too.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);

/// A request, with the identifiers that its answer repeats.
pub struct Received {
    pub srp_id: Option<u32>,
    pub plsp_id: PlspId,
    pub request: Result<Request, RequestError>,
}

pub struct PceSession {
    pub connection: Connection,
    /// The local end of the connection.
    pub source: SocketAddr,
    pub up_since: Option<Instant>,
    /// The requests from one read. Nothing more is read until they are answered, which bounds the
    /// cost of a flood.
    pub requests: VecDeque<Received>,
    /// When the requests began to wait for their next hops.
    pub held_since: Option<Instant>,
    /// The next hops that the requests still wait for.
    pub awaited: BTreeSet<NextHop>,
    /// What the PCE has last said of its place in a cluster.
    pub cluster: Option<Cluster>,
    /// The PCC has yet to act on `cluster`.
    pub has_announced: bool,
    /// A new leader is told this once it has had the reports of all that was delegated to it.
    pub confirmation: Option<Cluster>,
    pce: PceId,
    codes: CodePoints,
    ero_first: bool,
    /// The last key that the state synchronization has reported, or `None` once that has ended.
    synchronized_to: Option<ReportKey>,
    stale: BTreeSet<ReportKey>,
    last_progress: Instant,
}

impl PceSession {
    pub fn new(
        Dialed { connection, source }: Dialed,
        settings: &PceSettings,
        codes: CodePoints,
    ) -> Self {
        Self {
            connection,
            source,
            up_since: None,
            requests: VecDeque::new(),
            held_since: None,
            awaited: BTreeSet::new(),
            cluster: None,
            has_announced: false,
            confirmation: None,
            pce: settings.address,
            codes,
            ero_first: settings.ero_first,
            synchronized_to: Some(ReportKey::default()),
            stale: BTreeSet::new(),
            last_progress: Instant::now(),
        }
    }

    pub fn is_up(&self) -> bool {
        self.connection.session.state() == State::Up
    }

    /// Returns why an established session can carry no LSP of any kind, if that is so.
    pub fn why_unusable(&self) -> Option<&'static str> {
        let agreed = self.connection.session.agreed();
        let has_unicast =
            [SetupType::SR, SetupType::SRV6].into_iter().any(|it| agreed.has_unicast_paths(it));
        match agreed.stateful {
            _ if has_unicast || agreed.has_tree_reports() => None,
            None => Some("the session is unusable, since the PCE is not stateful (RFC 8231)"),
            Some(_) => {
                Some("the session is unusable, since the PCE offers neither SR paths nor trees")
            }
        }
    }

    pub fn is_synchronized(&self) -> bool {
        self.synchronized_to.is_none()
    }

    /// Returns whether a request can be served now. Requests wait for their next hops, for the end
    /// of the synchronization (RFC 8231 5.6), and for room for their answers.
    pub fn has_requests_to_serve(&self) -> bool {
        !self.requests.is_empty()
            && self.awaited.is_empty()
            && self.is_synchronized()
            && !self.connection.session.is_congested()
    }

    /// Reads from the connection and queues the requests. After an error the caller must close the
    /// session.
    pub fn receive(&mut self, cx: &mut Context, history: &mut History) -> Result<()> {
        if !self.requests.is_empty() {
            return Ok(());
        }
        let Poll::Ready(events) = self.connection.poll_events(cx)? else { return Ok(()) };
        // More may be waiting, and no waker is registered with the socket after a successful read.
        cx.waker().wake_by_ref();
        self.held_since = None;
        for event in events {
            match event {
                Event::Up => self.handle_up(),
                Event::Item(item) => self.queue(item),
                Event::Message(message) => self.handle_message(&message, history),
                Event::Refused(ErrorReport { srp_id, error }) => {
                    history.sent_error(srp_id, error, self.explain(error).map(Into::into))
                }
                Event::Closed(ending) => bail!(ending),
                _ => {}
            }
        }
        Ok(())
    }

    /// A member of a cluster starts as a follower, and is told that this PCC knows about clusters.
    fn handle_up(&mut self) {
        let (session, now) = (&mut self.connection.session, Instant::now());
        let offered = session.peer().and_then(|peer| peer.capabilities.cluster);
        (self.up_since, self.cluster) = (Some(now), offered.map(|it| Cluster { term: 0, ..it }));
        // It fails only if the session has ended, which a later event says.
        let _ = self.cluster.map(|cluster| session.send(&cluster.to_message(), now));
    }

    /// Returns the PCE's term, if it is the leader of a cluster.
    pub fn term(&self) -> Option<u64> {
        self.cluster.map(|cluster| cluster.term).filter(|&term| term != 0)
    }

    /// Returns the likely cause of an error that the session has sent by itself.
    fn explain(&self, error: ErrorCode) -> Option<&'static str> {
        let has_tlv = self.connection.session.peer().is_some_and(|it| it.capabilities.sr_policy);
        Some(match error {
            ErrorCode::UNSUPPORTED_TYPE => {
                "CCI type 3 means that the PCE speaks a later revision of the SR P2MP draft than -03"
            }
            ErrorCode::SR_POLICY_CAPABILITY_MISSING if has_tlv => {
                "sr_policy_association is off for this PCE"
            }
            ErrorCode::SR_POLICY_CAPABILITY_MISSING => {
                "to accept that, set require_sr_policy_capability = false for this PCE"
            }
            _ => return None,
        })
    }

    fn queue(&mut self, item: Item) {
        let (srp_id, plsp_id) = (item.srp_id(), item.lsp.plsp_id);
        let request = Request::read(item, self.connection.session.agreed(), &self.codes);
        self.requests.push_back(Received { srp_id, plsp_id, request });
    }

    fn handle_message(&mut self, message: &Message, history: &mut History) {
        if message.kind == MessageType::REPLY {
            let error = ErrorCode::UNKNOWN_REQUEST.because("this node asks for no paths");
            return self.refuse(None, PlspId::ZERO, error, history);
        }
        if let Some(cluster) = Cluster::from_message(message).filter(|_| self.cluster.is_some()) {
            (self.cluster, self.has_announced, self.confirmation) = (Some(cluster), true, None);
            return;
        }
        let mut srp_id = None;
        for body in message.bodies() {
            match body {
                Body::Srp(srp) => srp_id = Some(srp.id),
                Body::Error(object) => history.received_error(srp_id, object.error),
                Body::Notification(notice) => {
                    history.log(match (notice.notification_type, notice.value) {
                        (2, 1) => "it is overloaded".into(),
                        (2, 2) => "it is no longer overloaded".into(),
                        (4, 1) => "it has no room for this node's state".into(),
                        (kind, value) => format!("it sent notification {kind}/{value}"),
                    })
                }
                _ => {}
            }
        }
    }

    pub fn refuse(
        &mut self,
        srp_id: Option<u32>,
        plsp_id: PlspId,
        RequestError { error, cause }: RequestError,
        history: &mut History,
    ) {
        let srp =
            srp_id.map(|id| Body::Srp(Srp { flags: SrpFlags::empty(), id, tlvs: Vec::new() }));
        // This error must name the LSP (RFC 8231 8.5).
        let lsp = (error == ErrorCode::NOT_DELEGATED)
            .then(|| Body::Lsp(Lsp { plsp_id, ..Lsp::default() }));
        let bodies = srp
            .into_iter()
            .chain([Body::Error(ErrorObject { error, tlvs: Vec::new() })])
            .chain(lsp);
        if self
            .connection
            .session
            .send(&Message::new(MessageType::ERROR, bodies), Instant::now())
            .is_ok()
        {
            history.sent_error(srp_id, error, Some(cause));
        }
    }

    /// Returns whether the synchronization has passed `key`. A later key needs no separate report,
    /// since the synchronization will reach it.
    fn has_synchronized(&self, key: ReportKey) -> bool {
        self.is_up() && self.synchronized_to.is_none_or(|last| key <= last)
    }

    pub fn mark_stale(&mut self, key: ReportKey) {
        if self.has_synchronized(key) {
            self.stale.insert(key);
        }
    }

    /// Sends a report, unless the PCE lacks the capabilities for it or the synchronization has yet
    /// to reach it.
    pub fn send_report(&mut self, mut report: Report, srp_id: Option<u32>, history: &mut History) {
        let (agreed, lsp_entry) = (self.connection.session.agreed(), &mut report.lsp_entry);
        let is_understood = match lsp_entry.sr_policy {
            Some(_) => lsp_entry.is_unicast_for(agreed),
            None => {
                agreed.has_tree_reports()
                    && lsp_entry
                        .segments
                        .iter()
                        .all(|segment| agreed.has_segments_like(segment.sid))
            }
        };
        if !is_understood || !self.has_synchronized(report.key) {
            return;
        }
        lsp_entry.srp_id = srp_id.filter(|_| report.is_answer);
        lsp_entry.flags.set(LspFlags::DELEGATE, report.owner == Some(self.pce));
        lsp_entry.flags.set(LspFlags::SYNC, !self.is_synchronized());
        let is_reordered = self.ero_first && lsp_entry.is_unicast();
        let mut item = report.lsp_entry.into_item(MessageType::REPORT, agreed, &self.codes);
        if is_reordered {
            item.objects.sort_by_key(|object| {
                matches!(object.body, Body::AssociationV4(_) | Body::AssociationV6(_))
            });
        }
        match self.connection.session.send_item(item, Instant::now()) {
            Ok(()) => history.counters.reports_sent += 1,
            Err(error) => {
                history.log(format_args!("cannot report LSP {}: {error}", report.key.plsp_id.get()))
            }
        }
    }

    /// Sends the reports that are due, as far as the PCE keeps up. After an error the caller must
    /// close the session.
    pub fn send(
        &mut self,
        cx: &mut Context,
        reporter: Reporter,
        history: &mut History,
    ) -> Result<()> {
        for _ in 0..REPORT_BATCH {
            let Some(key) = self.next_due(reporter) else { break };
            reporter
                .report(key)
                .into_iter()
                .for_each(|report| self.send_report(report, None, history));
        }
        let has_reported = self.is_synchronized() && self.stale.is_empty();
        if let Some(cluster) = self.confirmation.take_if(|_| has_reported) {
            self.connection.session.send(&cluster.to_message(), Instant::now())?;
        }
        if self.connection.write(cx)? || self.connection.session.output().is_empty() {
            self.last_progress = Instant::now();
        }
        let session = &self.connection.session;
        if self.is_up() && !session.is_congested() && !has_reported {
            cx.waker().wake_by_ref();
        }
        ensure!(
            session.output().len() <= MAX_OUTPUT_BYTES
                && self.last_progress.elapsed() < WRITE_TIMEOUT,
            "it does not read what it is sent"
        );
        Ok(())
    }

    fn next_due(&mut self, reporter: Reporter) -> Option<ReportKey> {
        if !self.is_up() || self.connection.session.is_congested() {
            return None;
        }
        let Some(last) = self.synchronized_to else { return self.stale.pop_first() };
        self.synchronized_to = reporter.database.report_key_after(last);
        if self.is_synchronized() && self.connection.session.agreed().stateful.is_some() {
            self.connection.session.send_item(LspEntry::end_of_sync(), Instant::now()).ok()?;
        }
        self.synchronized_to
    }
}
