//! One configured PCE, across its sessions.

use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::task::JoinHandle;
use tracing::{info, warn};
use treesid_pcep::codec::CloseReason;

use crate::dialer::Dialer;
use crate::history::History;
use crate::lsp::Lsp;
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
            open_settings,
            dialer: Dialer::default(),
        }
    }

    pub fn can_control(&self, lsp: &Lsp) -> bool {
        let agreed = self.session.as_ref().map(|session| session.connection.session.agreed());
        agreed.is_some_and(|agreed| {
            if lsp.unicast.is_some() {
                agreed.has_sr_policy_updates()
            } else {
                agreed.has_tree_updates()
            }
        })
    }

    /// Applies new settings, and restarts the session unless only the priority has changed.
    pub fn reconfigure(&mut self, settings: &PceSettings, open_settings: OpenSettings) {
        if open_settings != self.open_settings
            || *settings != (PceSettings { priority: settings.priority, ..self.settings.clone() })
        {
            self.close("its settings have changed");
            self.dialer = Dialer::default();
        }
        (self.settings, self.open_settings) = (settings.clone(), open_settings);
    }

    /// Returns whether a session has just come up.
    pub fn receive(&mut self, cx: &mut Context) -> bool {
        self.history.log_suppressed();
        while self.session.is_none() {
            match self.dialer.poll(cx, &self.settings, &self.open_settings) {
                Poll::Pending => return false,
                Poll::Ready(Ok(connection)) => {
                    self.session = Some(PceSession::new(
                        connection,
                        self.settings.address,
                        self.open_settings.codes,
                    ))
                }
                Poll::Ready(Err(error)) => self.history.failed(format!("{error:#}")),
            }
        }
        self.drive(cx, |session, cx, history| session.receive(cx, history));
        let Some(session) =
            self.session.as_ref().filter(|session| session.is_up() && self.state != PeerState::Up)
        else {
            return false;
        };
        info!(event = "pcep_up", pce = %self.settings.address, "PCE {}: the session is up", self.settings.address);
        let missing =
            session.connection.session.agreed().missing_for_trees(&self.open_settings.codes);
        if !missing.is_empty() {
            warn!("PCE {}: for trees it lacks {}", self.settings.address, missing.join(", "));
        }
        (self.state, self.history.failure) = (PeerState::Up, None);
        self.history.counters.sessions += 1;
        true
    }

    pub fn send(&mut self, cx: &mut Context, reporter: Reporter) {
        self.drive(cx, |session, cx, history| session.send(cx, reporter, history));
    }

    fn drive(
        &mut self,
        cx: &mut Context,
        step: impl FnOnce(&mut PceSession, &mut Context, &mut History) -> Result<()>,
    ) {
        if let Some(Err(error)) =
            self.session.as_mut().map(|session| step(session, cx, &mut self.history))
        {
            self.close(&format!("{error:#}"));
            // Another poll must start the next connection attempt.
            cx.waker().wake_by_ref();
        }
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
