//! The control thread's side of the detector.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::task::{self, Poll};
use std::time::{Duration, Instant};

use af_xdp::Doorbell;
use anyhow::{Context, Result};
use tokio::task::JoinHandle;
use tracing::{debug, info, warn};
use treesid_engine::live::{Dataplane, RepairSwitch};
use treesid_management::views::BfdView;
use treesid_netlink::Carriers;
use treesid_policy::Router;
use treesid_policy::model::NextHop;
use treesid_protocol::state::{Edits, Records, hitless_edit, hitless_records};
use treesid_protocol::{NodeContext, Protocol, Readiness};

use crate::channel::{Command, Doorbells, Event};
use crate::peer::YIELDED;
use crate::port_users::PortUsers;
use crate::settings::ProtectionSettings;
use crate::thread::DetectorThread;

/// The protocol that monitors each port's carrier, runs the BFD sessions (RFC 5880, RFC 5881), and
/// reports their health to the router.
///
/// Starting it spawns the detector's thread, which runs until the process ends.
pub struct FailureDetector {
    commands: mpsc::Sender<Command>,
    events: mpsc::Receiver<Event>,
    doorbells: Arc<Doorbells>,
    has_events: Readiness,
    port_users: PortUsers,
    has_sessions: bool,
    /// The sessions that have failed. They are saved because a new session does not fail until it has
    /// been up, so the next process could not tell.
    failed: BTreeSet<NextHop>,
    is_failed_unsaved: bool,
}

impl FailureDetector {
    fn spawn(switch: RepairSwitch) -> Result<Self> {
        let ((commands, inbox), (outbox, events)) = (mpsc::channel(), mpsc::channel());
        let doorbells =
            Arc::new(Doorbells { commands: Doorbell::new()?, events: Doorbell::new()? });
        let has_events = Readiness::of(doorbells.events.as_fd())?;
        let mut thread =
            DetectorThread::new(Carriers::open()?, switch, (inbox, outbox), Arc::clone(&doorbells));
        thread.update_bonds();
        std::thread::Builder::new().name("watch".into()).spawn(move || {
            if let Err(error) = af_xdp::set_realtime_priority() {
                debug!("BFD runs at ordinary priority: {error}");
            }
            thread.run();
        })?;
        Ok(Self {
            commands,
            events,
            doorbells,
            has_events,
            port_users: PortUsers::default(),
            has_sessions: false,
            failed: BTreeSet::new(),
            is_failed_unsaved: false,
        })
    }

    fn send(&self, command: Command) {
        let _ = self.commands.send(command);
        self.doorbells.commands.ring();
    }

    /// Tells the detector's thread when another BFD daemon may have started or stopped.
    fn follow_port_users(&mut self) {
        if self.has_sessions
            && let Some(inodes) = self.port_users.poll(Instant::now())
        {
            self.send(Command::PortUsers(inodes));
        }
    }

    /// Returns the state of the BFD sessions for `treesid show bfd`. It blocks until the detector's
    /// thread answers, and fails if that takes more than two seconds.
    pub fn view(&self) -> Result<BfdView> {
        let (sender, receiver) = mpsc::channel();
        self.send(Command::Show(sender));
        receiver.recv_timeout(Duration::from_secs(2)).context("the BFD thread does not answer")
    }
}

impl Protocol for FailureDetector {
    type Settings = ProtectionSettings;

    fn start(dataplane: &Dataplane) -> Result<Self> {
        Self::spawn(dataplane.repair_switch()?).context("cannot start watching the links")
    }

    fn configure(&mut self, settings: &ProtectionSettings, router: &Router) {
        self.has_sessions = !settings.sessions.is_empty();
        self.follow_port_users();
        self.send(Command::Configure(settings.clone(), router.ports().collect()));
    }

    fn poll(&mut self, cx: &mut task::Context, _: &Router) -> Poll<()> {
        let Poll::Ready(Ok(())) = self.has_events.poll(cx) else { return Poll::Pending };
        self.has_events.consume(|| {
            self.doorbells.events.clear();
            true
        });
        Poll::Ready(())
    }

    fn report(&mut self, router: &mut Router) {
        self.follow_port_users();
        for event in self.events.try_iter() {
            match event {
                Event::Health(target, health) => router.set_health(target, health),
                Event::Session(peer, Ok(())) => {
                    info!(event = "bfd_up", interface = %peer.interface, peer = %peer.address, "BFD to {peer} is up")
                }
                Event::Session(peer, Err(reason)) => {
                    warn!(event = "bfd_down", interface = %peer.interface, peer = %peer.address, reason, "BFD to {peer} is down: {reason}")
                }
                Event::Yielded(peer) => {
                    warn!(event = "bfd_conflict", interface = %peer.interface, peer = %peer.address, "BFD to {peer} is stopped: {YIELDED}")
                }
                Event::Failed(sessions) => (self.failed, self.is_failed_unsaved) = (sessions, true),
                Event::Warning(text) => warn!("{text}"),
            }
        }
    }

    fn save(&mut self, needs_all: bool) -> Edits {
        let record = || {
            let all = self.failed.iter().map(|peer| (peer.interface.to_string(), peer.address));
            Some(Vec::from_iter(all)).filter(|all| !all.is_empty())
        };
        let is_due =
            std::mem::take(&mut self.is_failed_unsaved) || needs_all && !self.failed.is_empty();
        is_due.then(|| hitless_edit("bfd", "failed", record())).into_iter().collect()
    }

    fn resume(&mut self, records: &Records, node: &mut NodeContext) -> Result<()> {
        let failed =
            hitless_records::<Vec<(String, IpAddr)>>(records, "bfd")?.into_iter().flatten();
        let failed = failed
            .filter_map(|(name, address)| Some(NextHop { interface: name.parse().ok()?, address }));
        self.send(Command::Resume(failed.collect()));
        // The answer comes after the events of all earlier commands.
        self.view()?;
        self.report(node.router);
        Ok(())
    }

    fn polls_before_takeover(&self) -> bool {
        true
    }

    fn stop_for_restart(&mut self) -> Vec<JoinHandle<()>> {
        self.send(Command::AnnounceRestart);
        if let Err(error) = self.view() {
            warn!("the BFD neighbors may not have been told of the restart: {error}");
        }
        Vec::new()
    }
}
