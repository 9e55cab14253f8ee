//! The loop of the detector's thread, which turns carriers and BFD sessions into each monitor's health.

use std::collections::{BTreeMap, BTreeSet};
use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use treesid_engine::live::RepairSwitch;
use treesid_engine::table::{Monitor, PortId};
use treesid_netlink::Carriers;
use treesid_operator::Throttle;
use treesid_policy::model::{InterfaceName, NextHop};
use treesid_policy::network::{Health, MonitorTarget};

use crate::channel::{Command, Doorbells, Event};
use crate::hold_down::HoldDown;
use crate::sessions::Sessions;
use crate::settings::ProtectionSettings;
use crate::sockets::SocketKey;

/// A wake-up that is later than this means that the machine was paused, so the neighbors' silence
/// proves nothing.
const PAUSE_THRESHOLD: Duration = Duration::from_millis(5);
const LOG_LINES_PER_SECOND: u64 = 50;

pub struct DetectorThread {
    carriers: Carriers,
    switch: RepairSwitch,
    commands: mpsc::Receiver<Command>,
    events: mpsc::Sender<Event>,
    doorbells: Arc<Doorbells>,
    hold: Duration,
    monitors: BTreeMap<MonitorTarget, HoldDown>,
    sessions: Sessions,
    /// The sessions that the control thread knows to have failed.
    failed: BTreeSet<NextHop>,
    is_restarting: bool,
    throttle: Throttle,
}

impl DetectorThread {
    pub fn new(
        carriers: Carriers,
        switch: RepairSwitch,
        (commands, events): (mpsc::Receiver<Command>, mpsc::Sender<Event>),
        doorbells: Arc<Doorbells>,
    ) -> Self {
        Self {
            carriers,
            switch,
            commands,
            events,
            doorbells,
            hold: Duration::ZERO,
            monitors: BTreeMap::new(),
            sessions: Sessions::default(),
            failed: BTreeSet::new(),
            is_restarting: false,
            throttle: Throttle::new(LOG_LINES_PER_SECOND),
        }
    }

    /// Runs the detector until the process ends.
    pub fn run(mut self) {
        loop {
            let ready = self.wait();
            match self.carriers.follow_one() {
                Ok(true) => self.update_bonds(),
                Ok(false) => {}
                Err(error) => self.send_event(Event::Warning(format!(
                    "cannot follow the links' carriers: {error}"
                ))),
            }
            self.take_commands();
            for key in ready {
                let events = self.sessions.receive(&self.carriers, key);
                events.into_iter().for_each(|event| self.send_event(event));
            }
            let now = Instant::now();
            let events = self.sessions.transmit(&self.carriers, now);
            events.into_iter().for_each(|event| self.send_event(event));
            self.update_health(now);
            if let Some(count) = self.throttle.take_suppressed(now) {
                self.send_unthrottled(Event::Warning(format!(
                    "BFD: {count} more lines were left out"
                )));
            }
        }
    }

    /// Gives the fast path the state of each bond member. This thread does that so that a busy
    /// control thread never delays a bond's failover.
    pub fn update_bonds(&mut self) {
        if let Err(error) = self.switch.set_members(self.carriers.links().member_states()) {
            self.send_event(Event::Warning(format!(
                "cannot follow the members of a bond: {error}"
            )));
        }
    }

    /// Sends an event to the control thread. Events that are only for the log are rate-limited.
    fn send_event(&mut self, event: Event) {
        if matches!(event, Event::Health(..)) || self.throttle.admits(Instant::now()) {
            self.send_unthrottled(event);
        }
    }

    fn send_unthrottled(&self, event: Event) {
        let _ = self.events.send(event);
        self.doorbells.events.ring();
    }

    /// Sleeps until there is input or a deadline passes, and returns the sockets that have packets.
    fn wait(&mut self) -> Vec<SocketKey> {
        let now = Instant::now();
        let holds = self.monitors.values().filter_map(|state| state.held_until);
        let deadline = holds.chain(self.sessions.deadline(now)).min();
        let sockets = self.sessions.sockets().map(|(_, socket)| socket);
        let all = sockets.chain([self.carriers.as_fd(), self.doorbells.commands.as_fd()]);
        let mut all: Vec<_> = all.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        // An interruption is only an early wake.
        let _ = ppoll(
            &mut all,
            deadline.map(|deadline| deadline.saturating_duration_since(now).into()),
            None,
        );
        let now = Instant::now();
        let polled = self.sessions.sockets().zip(all);
        let ready = polled.filter(|(_, fd)| fd.any() != Some(false)).map(|((key, _), _)| key);
        let ready = ready.collect();
        if deadline.is_some_and(|deadline| now > deadline + PAUSE_THRESHOLD) {
            self.sessions.peers.values_mut().for_each(|peer| peer.session.extend_after_pause(now));
        }
        ready
    }

    fn take_commands(&mut self) {
        self.doorbells.commands.clear();
        while let Ok(command) = self.commands.try_recv() {
            match command {
                Command::Configure(settings, ports) => self.configure(settings, ports),
                Command::PortUsers(inodes) => self.sessions.share_port(inodes),
                Command::Resume(failed) => {
                    self.sessions
                        .peers
                        .iter_mut()
                        .for_each(|(id, peer)| peer.has_failed |= failed.contains(id));
                    self.update_health(Instant::now());
                }
                Command::AnnounceRestart => {
                    self.is_restarting = true;
                    self.sessions.announce_restart(&self.carriers);
                }
                Command::Show(answer) => _ = answer.send(self.sessions.view(Instant::now())),
            }
        }
    }

    fn configure(
        &mut self,
        ProtectionSettings { hold, sessions }: ProtectionSettings,
        ports: Vec<(InterfaceName, PortId)>,
    ) {
        self.sessions.configure(sessions);
        let mut old = std::mem::take(&mut self.monitors);
        let in_use: BTreeSet<_> = old.values().map(|state| state.monitor).collect();
        let mut free = Monitor::others().filter(|monitor| !in_use.contains(monitor));
        let of_links = ports
            .into_iter()
            .map(|(name, port)| (MonitorTarget::Link(name), Some(Monitor::of_port(port))));
        let of_peers = self
            .sessions
            .peers
            .iter()
            .filter(|(_, peer)| !peer.settings.is_for_whole_link)
            .map(|(&next_hop, _)| (MonitorTarget::Neighbor(next_hop), None));
        for (target, fixed) in of_links.chain(of_peers) {
            let kept = old
                .remove(&target)
                .filter(|state| fixed.is_none_or(|monitor| monitor == state.monitor));
            self.monitors.extend(
                kept.or_else(|| fixed.or_else(|| free.next()).map(HoldDown::new))
                    .map(|state| (target, state)),
            );
        }
        self.hold = hold;
        self.publish_health(self.monitors.keys().copied().chain(old.into_keys()).collect());
    }

    /// Derives each monitor's health from the carriers and the BFD sessions, and publishes any
    /// change.
    fn update_health(&mut self, now: Instant) {
        if self.is_restarting {
            return;
        }
        let peers = &self.sessions.peers;
        let failed = || peers.iter().filter(|(_, peer)| peer.has_failed).map(|(id, _)| *id);
        if !failed().eq(self.failed.iter().copied()) {
            self.failed = failed().collect();
            self.send_unthrottled(Event::Failed(self.failed.clone()));
        }
        let failed_links =
            peers.values().filter(|peer| peer.has_failed && peer.settings.is_for_whole_link);
        let failed_links: BTreeSet<_> =
            failed_links.map(|peer| peer.settings.peer.interface).collect();
        let link_works = |name| {
            self.carriers.named(name).is_some_and(|link| link.carrier)
                && !failed_links.contains(&name)
        };
        let works = |target| match target {
            MonitorTarget::Link(name) => link_works(name),
            MonitorTarget::Neighbor(next_hop) => {
                link_works(next_hop.interface)
                    && peers.get(&next_hop).is_some_and(|peer| !peer.has_failed)
            }
        };
        let changed = self.monitors.iter_mut().filter_map(|(&target, state)| {
            state.update(works(target), self.hold, now).then_some(target)
        });
        let changed: Vec<_> = changed.collect();
        if !changed.is_empty() {
            self.publish_health(changed);
        }
    }

    /// Switches the fast path, and then notifies the control thread. A monitor stays switched
    /// throughout its hold time, in case the control thread has yet to recompile.
    fn publish_health(&mut self, changed: Vec<MonitorTarget>) {
        let switched = self
            .monitors
            .values()
            .filter(|state| state.health != Health::Up)
            .map(|state| state.monitor);
        if let Err(error) = self.switch.set(&switched.collect()) {
            self.send_event(Event::Warning(format!(
                "cannot switch to the backups inside XDP: {error}"
            )));
        }
        for target in changed {
            self.send_event(Event::Health(
                target,
                self.monitors.get(&target).map(|state| (state.monitor, state.health)),
            ));
        }
    }
}
