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
use crate::settings::{Offer, PceSettings};

/// A PCE that ends every session sooner than this is not hurried back to.
const STEADY: Duration = Duration::from_secs(2);

pub struct Peer {
    pub settings: PceSettings,
    pub session: Option<PceSession>,
    pub standing: Standing,
    pub history: History,
    offer: Offer,
    dialer: Dialer,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Up,
    /// It has been lost since then, or not yet reached. It keeps its delegations, and its place.
    Awaited(Instant),
    GivenUp,
}

impl Peer {
    pub fn new(settings: PceSettings, offer: Offer, now: Instant) -> Self {
        let history = History::new(settings.address);
        Self {
            settings,
            session: None,
            standing: Standing::Awaited(now),
            history,
            offer,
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

    /// Only what the session was made with starts a new one.
    pub fn reconfigure(&mut self, settings: &PceSettings, offer: Offer) {
        if offer != self.offer
            || *settings != (PceSettings { priority: settings.priority, ..self.settings.clone() })
        {
            self.close("its settings have changed");
            self.dialer = Dialer::default();
        }
        (self.settings, self.offer) = (settings.clone(), offer);
    }

    /// Returns whether a session has just come up.
    pub fn receive(&mut self, cx: &mut Context) -> bool {
        self.history.begin_second();
        while self.session.is_none() {
            match self.dialer.poll(cx, &self.settings, &self.offer) {
                Poll::Pending => return false,
                Poll::Ready(Ok(connection)) => {
                    self.session =
                        Some(PceSession::new(connection, self.settings.address, self.offer.codes))
                }
                Poll::Ready(Err(error)) => self.history.failed(format!("{error:#}")),
            }
        }
        self.drive(cx, |session, cx, history| session.receive(cx, history));
        let Some(session) = self
            .session
            .as_ref()
            .filter(|session| session.is_up() && self.standing != Standing::Up)
        else {
            return false;
        };
        info!(event = "pcep_up", pce = %self.settings.address, "PCE {}: the session is up", self.settings.address);
        let missing = session.connection.session.agreed().missing_for_trees(&self.offer.codes);
        if !missing.is_empty() {
            warn!("PCE {}: for trees it lacks {}", self.settings.address, missing.join(", "));
        }
        (self.standing, self.history.failure) = (Standing::Up, None);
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
            // The next attempt has to be started.
            cx.waker().wake_by_ref();
        }
    }

    /// The task says the last words.
    pub fn close(&mut self, cause: &str) -> Option<JoinHandle<()>> {
        let PceSession { mut connection, up_since, .. } = self.session.take()?;
        self.history.failed(cause.into());
        if self.standing == Standing::Up {
            self.standing = Standing::Awaited(Instant::now());
        }
        if up_since.is_some_and(|since| since.elapsed() >= STEADY) {
            self.dialer.forget_failures();
        }
        connection.session.close(CloseReason::NO_EXPLANATION, Instant::now());
        Some(tokio::spawn(connection.finish()))
    }
}
