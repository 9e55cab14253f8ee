//! The watching thread's loop.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, UdpSocket};
use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, ppoll};
use treesid_bfd::Packet;
use treesid_engine::live::RepairSwitch;
use treesid_engine::table::{Monitor, PortId};
use treesid_operator::Throttle;
use treesid_policy::model::{InterfaceName, NextHop};
use treesid_policy::network::{Health, MonitorTarget};

use crate::channel::{Command, Doorbells, Event};
use crate::hold_down::HoldDown;
use crate::peer::Peer;
use crate::settings::ProtectionSettings;
use crate::sockets::{self, Medium};
use treesid_management::views::BfdView;
use treesid_netlink::Carriers;

/// From one socket before the timers are looked at again.
const PACKETS_AT_ONCE: usize = 64;
/// Waking so much later than was asked for means that the machine has stood still.
const PAUSE: Duration = Duration::from_millis(5);
/// A removed session says so until then, once a second, in case a packet is lost (RFC 5880 6.8.16).
const FAREWELL: Duration = Duration::from_millis(3500);
const LINES_A_SECOND: u64 = 50;

pub struct Watcher {
    carriers: Carriers,
    switch: RepairSwitch,
    commands: mpsc::Receiver<Command>,
    events: mpsc::Sender<Event>,
    doorbells: Arc<Doorbells>,
    hold: Duration,
    monitors: BTreeMap<MonitorTarget, HoldDown>,
    peers: BTreeMap<NextHop, Peer>,
    leaving: BTreeMap<NextHop, (Peer, Instant)>,
    receivers: BTreeMap<Medium, UdpSocket>,
    throttle: Throttle,
    discarded: u64,
    last_discard: Option<(IpAddr, String)>,
}

fn medium_of(peer: NextHop, carriers: &Carriers) -> Option<Medium> {
    carriers.named(peer.interface).map(|link| (link.index, peer.address.is_ipv6()))
}

impl Watcher {
    pub fn new(
        carriers: Carriers,
        switch: RepairSwitch,
        (commands, events): (mpsc::Receiver<Command>, mpsc::Sender<Event>),
        doorbells: Arc<Doorbells>,
    ) -> Self {
        let (hold, monitors, peers, leaving, receivers) = Default::default();
        Self {
            carriers,
            switch,
            commands,
            events,
            doorbells,
            hold,
            monitors,
            peers,
            leaving,
            receivers,
            throttle: Throttle::new(LINES_A_SECOND),
            discarded: 0,
            last_discard: None,
        }
    }

    /// Until the process ends.
    pub fn run(mut self) {
        loop {
            let ready = self.wait();
            match self.carriers.follow_one() {
                Ok(true) => self.follow_bonds(),
                Ok(false) => {}
                Err(error) => {
                    self.tell(Event::Warning(format!("cannot follow the links' carriers: {error}")))
                }
            }
            self.take_commands();
            ready.into_iter().for_each(|medium| self.receive(medium));
            let now = Instant::now();
            self.transmit(now);
            self.judge(now);
            if let Some(count) = self.throttle.take_suppressed(now) {
                self.pass_on(Event::Warning(format!("BFD: {count} more lines were left out")));
            }
        }
    }

    /// This thread does it so that a busy control thread never delays a bond's failover.
    pub fn follow_bonds(&mut self) {
        if let Err(error) = self.switch.set_members(self.carriers.links().member_states()) {
            self.tell(Event::Warning(format!("cannot follow the members of a bond: {error}")));
        }
    }

    fn tell(&mut self, events: Event) {
        if matches!(events, Event::Health(..)) || self.throttle.admits(Instant::now()) {
            self.pass_on(events);
        }
    }

    fn pass_on(&self, events: Event) {
        let _ = self.events.send(events);
        self.doorbells.events.ring();
    }

    /// Returns the sockets that have packets.
    fn wait(&mut self) -> Vec<Medium> {
        let now = Instant::now();
        let of_sessions = self
            .peers
            .values()
            .chain(self.leaving.values().map(|(peer, _)| peer))
            .filter_map(|peer| peer.session.deadline(now));
        let deadline =
            of_sessions.chain(self.monitors.values().filter_map(|state| state.held_until)).min();
        let all = self
            .receivers
            .values()
            .map(AsFd::as_fd)
            .chain([self.carriers.as_fd(), self.doorbells.commands.as_fd()]);
        let mut all: Vec<_> = all.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        // An interruption is only an early wake.
        let _ = ppoll(
            &mut all,
            deadline.map(|deadline| deadline.saturating_duration_since(now).into()),
            None,
        );
        let now = Instant::now();
        if deadline.is_some_and(|deadline| now > deadline + PAUSE) {
            self.peers.values_mut().for_each(|peer| peer.session.extend_after_pause(now));
        }
        self.receivers
            .keys()
            .zip(all)
            .filter(|(_, fd)| fd.any() != Some(false))
            .map(|(medium, _)| *medium)
            .collect()
    }

    fn take_commands(&mut self) {
        self.doorbells.commands.clear();
        while let Ok(command) = self.commands.try_recv() {
            match command {
                Command::Configure(settings, ports) => self.configure(settings, ports),
                Command::Show(answer) => {
                    let sessions =
                        self.peers.values().map(|peer| peer.view(Instant::now())).collect();
                    let last_discard = self
                        .last_discard
                        .as_ref()
                        .map(|(source, cause)| format!("from {source}: {cause}"));
                    let _ =
                        answer.send(BfdView { sessions, discarded: self.discarded, last_discard });
                }
            }
        }
    }

    fn configure(
        &mut self,
        ProtectionSettings { hold, sessions }: ProtectionSettings,
        ports: Vec<(InterfaceName, PortId)>,
    ) {
        let mut old = std::mem::take(&mut self.peers);
        let mut discriminators: BTreeSet<_> =
            old.values().map(|peer| peer.session.discriminator()).collect();
        for settings in sessions {
            let mut unused = std::iter::repeat_with(|| fastrand::u32(1..))
                .filter(|&new| discriminators.insert(new));
            let mut peer = old
                .remove(&settings.peer)
                .unwrap_or_else(|| Peer::new(settings, unused.next().unwrap_or(1)));
            peer.reconfigure(settings);
            self.peers.insert(settings.peer, peer);
        }
        for (next_hop, mut peer) in old {
            peer.session.shut_down();
            self.leaving.insert(next_hop, (peer, Instant::now() + FAREWELL));
        }

        let mut old = std::mem::take(&mut self.monitors);
        let in_use: BTreeSet<_> = old.values().map(|state| state.monitor).collect();
        let mut free = Monitor::others().filter(|monitor| !in_use.contains(monitor));
        let of_links = ports
            .into_iter()
            .map(|(name, port)| (MonitorTarget::Link(name), Some(Monitor::of_port(port))));
        let of_peers = self
            .peers
            .iter()
            .filter(|(_, peer)| !peer.settings.is_for_whole_link)
            .map(|(&next_hop, _)| (MonitorTarget::Neighbor(next_hop), None));
        for (watched, fixed) in of_links.chain(of_peers) {
            let kept = old
                .remove(&watched)
                .filter(|state| fixed.is_none_or(|monitor| monitor == state.monitor));
            self.monitors.extend(
                kept.or_else(|| fixed.or_else(|| free.next()).map(HoldDown::new))
                    .map(|state| (watched, state)),
            );
        }
        self.hold = hold;
        self.announce(self.monitors.keys().copied().chain(old.into_keys()).collect());
    }

    fn receive(&mut self, medium: Medium) {
        let mut buffer = [0; 256];
        for _ in 0..PACKETS_AT_ONCE {
            let received = self
                .receivers
                .get(&medium)
                .and_then(|socket| sockets::receive(socket, &mut buffer));
            let Some((len, source, is_adjacent)) = received else { return };
            let packet = if is_adjacent {
                Packet::decode(&buffer[..len]).map_err(|fault| fault.to_string())
            } else {
                Err("its TTL is not 255".into())
            };
            if let Err(cause) = packet.and_then(|packet| self.hand_over(packet, medium, source)) {
                (self.discarded, self.last_discard) = (self.discarded + 1, Some((source, cause)));
            }
        }
    }

    fn hand_over(&mut self, packet: Packet, medium: Medium, source: IpAddr) -> Result<(), String> {
        let is_meant = |peer: &&mut Peer| {
            let is_named = match packet.your_discriminator {
                0 => peer.settings.peer.address == source,
                discriminator => peer.session.discriminator() == discriminator,
            };
            is_named && medium_of(peer.settings.peer, &self.carriers) == Some(medium)
        };
        let (peer, now) =
            (self.peers.values_mut().find(is_meant).ok_or("it is for no session")?, Instant::now());
        peer.received += 1;
        peer.session.handle_packet(packet, now);
        peer.take_news(now).into_iter().for_each(|events| self.tell(events));
        Ok(())
    }

    fn transmit(&mut self, now: Instant) {
        let (mut wanted, mut events) = (BTreeSet::new(), Vec::new());
        for (&next_hop, peer) in &mut self.peers {
            let medium = medium_of(next_hop, &self.carriers);
            wanted.extend(medium);
            if peer.session.deadline(now).is_some_and(|deadline| now >= deadline) {
                let listen = |medium| {
                    if let Entry::Vacant(entry) = self.receivers.entry(medium) {
                        entry.insert(
                            sockets::receiver(medium)
                                .map_err(|error| format!("cannot listen: {error}"))?,
                        );
                    }
                    Ok(medium)
                };
                peer.transmit(
                    medium.ok_or_else(|| "the interface does not exist".into()).and_then(listen),
                    now,
                );
                events.extend(peer.take_news(now));
            }
        }
        self.leaving
            .retain(|next_hop, (_, until)| now < *until && !self.peers.contains_key(next_hop));
        for (&next_hop, (peer, _)) in &mut self.leaving {
            peer.transmit(medium_of(next_hop, &self.carriers).ok_or_else(String::new), now);
        }
        self.receivers.retain(|medium, _| wanted.contains(medium));
        events.into_iter().for_each(|events| self.tell(events));
    }

    fn judge(&mut self, now: Instant) {
        let cut_off =
            self.peers.values().filter(|peer| peer.has_failed && peer.settings.is_for_whole_link);
        let cut_off: BTreeSet<_> = cut_off.map(|peer| peer.settings.peer.interface).collect();
        let link_works = |name| {
            self.carriers.named(name).is_some_and(|link| link.carrier) && !cut_off.contains(&name)
        };
        let works = |watched| match watched {
            MonitorTarget::Link(name) => link_works(name),
            MonitorTarget::Neighbor(next_hop) => {
                link_works(next_hop.interface)
                    && self.peers.get(&next_hop).is_some_and(|peer| !peer.has_failed)
            }
        };
        let changed = self.monitors.iter_mut().filter_map(|(&watched, state)| {
            state.update(works(watched), self.hold, now).then_some(watched)
        });
        let changed: Vec<_> = changed.collect();
        if !changed.is_empty() {
            self.announce(changed);
        }
    }

    /// A monitor stays switched through its hold time, in case the control thread has yet to recompile.
    fn announce(&mut self, changed: Vec<MonitorTarget>) {
        let switched = self
            .monitors
            .values()
            .filter(|state| state.health != Health::Up)
            .map(|state| state.monitor);
        if let Err(error) = self.switch.set(&switched.collect()) {
            self.tell(Event::Warning(format!("cannot switch to the backups inside XDP: {error}")));
        }
        for watched in changed {
            self.tell(Event::Health(
                watched,
                self.monitors.get(&watched).map(|state| (state.monitor, state.health)),
            ));
        }
    }
}
