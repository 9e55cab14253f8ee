//! One configured PCE, across its sessions.

use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::task::JoinHandle;
use tracing::{info, warn};
use treesid_pcep::codec::{CloseReason, CodePoints, StatefulFlags};
use treesid_pcep::session::Capabilities;
use treesid_policy::model::Node;

use crate::dialer::Dialer;
use crate::history::History;
use crate::lsp::{Lsp, originator};
use crate::report::Reporter;
use crate::session::PceSession;
use crate::settings::{OpenSettings, PceSettings};

/// A session must last this long to reset the backoff, so that a PCE that closes every session is
/// not retried rapidly.
const MIN_STABLE_UPTIME: Duration = Duration::from_secs(2);

pub struct Peer {
    pub settings: PceSettings,
    pub session: Option<PceSession>,
    pub state: PeerState,
    pub history: History,
    /// The ID of the cluster that the PCE was in during its last session.
    pub cluster_id: Option<u64>,
    open_settings: OpenSettings,
    dialer: Dialer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PeerState {
    Up,
    /// The PCE has had no session since this time. It keeps its delegations and its priority until
    /// the redelegation timeout.
    Waiting(Instant),
    /// The redelegation timeout has passed, so other PCEs may take its LSPs.
    TimedOut,
}

impl Peer {
    pub fn new(settings: PceSettings, open_settings: OpenSettings, now: Instant) -> Self {
        let history = History::new(settings.address);
        Self {
            settings,
            session: None,
            state: PeerState::Waiting(now),
            history,
            cluster_id: None,
            open_settings,
            dialer: Dialer::default(),
        }
    }

    pub fn codes(&self) -> CodePoints {
        self.settings.codes.unwrap_or(self.open_settings.codes)
    }

    fn agreed(&self) -> Option<&Capabilities> {
        self.session.as_ref().map(|session| session.connection.session.agreed())
    }

    pub fn can_control(&self, lsp: &Lsp) -> bool {
        self.agreed().is_some_and(|agreed| match &lsp.unicast {
            Some(unicast) => {
                agreed.has(StatefulFlags::UPDATE) && agreed.has_unicast_paths(unicast.setup_type())
            }
            None => agreed.has_tree_updates(),
        })
    }

    /// Returns whether an orphan may be delegated to this PCE. A controller of trees offers SR for
    /// its branches, so that alone does not show that it computes point-to-point paths.
    pub fn can_adopt(&self, lsp: &Lsp) -> bool {
        let is_for_trees_only = self.settings.sr_policy_association
            && self.agreed().is_some_and(|it| it.has_tree_reports() && !it.has_sr_policies());
        let own = originator(self.settings.address);
        self.can_control(lsp)
            && lsp.unicast.as_ref().is_none_or(|unicast| {
                !is_for_trees_only || !lsp.is_from_file && unicast.path.id.originator == own
            })
    }

    /// Applies new settings, and restarts the session unless only the priority or the default color
    /// has changed.
    pub fn reconfigure(&mut self, settings: &PceSettings, open_settings: OpenSettings) {
        let PceSettings { priority, default_color, .. } = *settings;
        if open_settings != self.open_settings
            || *settings != (PceSettings { priority, default_color, ..self.settings.clone() })
        {
            self.close("its settings have changed");
            self.dialer = Dialer::default();
        }
        (self.settings, self.open_settings) = (settings.clone(), open_settings);
    }

    /// Returns whether a session has just come up.
    pub fn receive(&mut self, cx: &mut Context, node: &Node) -> bool {
        self.history.log_suppressed();
        while self.session.is_none() {
            match self.dialer.poll(cx, &self.settings, &self.open_settings, node) {
                Poll::Pending => return false,
                Poll::Ready(Ok(dialed)) => {
                    self.session = Some(PceSession::new(dialed, &self.settings, self.codes()))
                }
                Poll::Ready(Err(error)) => self.history.failed(format!("{error:#}")),
            }
        }
        self.drive(cx, |session, cx, history| session.receive(cx, history));
        if let Some(session) = self.session.as_ref().filter(|session| session.is_up()) {
            self.cluster_id = session.cluster.map(|cluster| cluster.id);
        }
        let Some(session) =
            self.session.as_ref().filter(|session| session.is_up() && self.state != PeerState::Up)
        else {
            return false;
        };
        let (pce, source) = (self.settings.address, session.source);
        let missing = session.connection.session.agreed().missing_for_trees(&self.codes());
        let mut fault = session.why_unusable().map(String::from);
        if fault.is_none() {
            info!(event = "pcep_up", %pce, "PCE {pce}: the session is up, from {source}");
            if !missing.is_empty() {
                warn!("PCE {pce}: for trees it lacks {}", missing.join(", "));
            }
            fault = self.port_fault(source);
        }
        fault.iter().for_each(|fault| self.history.log(fault));
        self.history.established(fault);
        self.dialer.accepted();
        self.state = PeerState::Up;
        true
    }

    /// Explains a connection that does not come from `source_port`.
    fn port_fault(&self, source: SocketAddr) -> Option<String> {
        let port = self.settings.source_port.filter(|port| *port != source.port())?;
        Some(format!("source_port is not used, since another program on this host has port {port}"))
    }

    pub fn send(&mut self, cx: &mut Context, reporter: Reporter) {
        self.drive(cx, |session, cx, history| session.send(cx, reporter, history));
    }

    fn drive(
        &mut self,
        cx: &mut Context,
        step: impl FnOnce(&mut PceSession, &mut Context, &mut History) -> Result<()>,
    ) {
        let Some(session) = &mut self.session else { return };
        let Err(error) = step(session, cx, &mut self.history) else { return };
        let (mut cause, source) = (format!("{error:#}"), session.source);
        if session.connection.session.peer().is_none() {
            self.dialer.refused();
            cause += &format!("; it sent no valid Open to {}", source.ip());
            if error.is::<io::Error>() && self.settings.tls.is_none() {
                cause += ", so check that it knows this router by that address, or set source";
            }
            cause.extend(self.port_fault(source).map(|fault| format!("; {fault}")));
        }
        self.close(&cause);
        // Another poll must start the next connection attempt.
        cx.waker().wake_by_ref();
    }

    /// Closes the session, if there is one, and returns the task that sends the Close message.
    pub fn close(&mut self, cause: &str) -> Option<JoinHandle<()>> {
        let PceSession { mut connection, up_since, .. } = self.session.take()?;
        self.history.failed(cause.into());
        if self.state == PeerState::Up {
            self.state = PeerState::Waiting(Instant::now());
        }
        if up_since.is_some_and(|since| since.elapsed() >= MIN_STABLE_UPTIME) {
            self.dialer.reset_backoff();
        }
        connection.session.close(CloseReason::NO_EXPLANATION, Instant::now());
        Some(tokio::spawn(connection.finish()))
    }
}
