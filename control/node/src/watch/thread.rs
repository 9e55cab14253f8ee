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
use treesid_policy::network::{Health, Watched};

use super::peer::Peer;
use super::sockets::{self, Medium};
use super::verdict::Verdict;
use super::{Bells, News, Order};
use crate::config::ProtectionSettings;
use crate::kernel::Carriers;
use crate::views::BfdView;

/// From one socket before the timers are looked at again.
const PACKETS_AT_ONCE: usize = 64;
/// Waking so much later than was asked for means that the machine has stood still.
const PAUSE: Duration = Duration::from_millis(5);
/// A removed session says so until then, once a second, in case a packet is lost (RFC 5880 6.8.16).
const FAREWELL: Duration = Duration::from_millis(3500);
const LINES_A_SECOND: u64 = 50;

pub(super) struct Watcher {
    carriers: Carriers,
    switch: RepairSwitch,
    orders: mpsc::Receiver<Order>,
    news: mpsc::Sender<News>,
    bells: Arc<Bells>,
    hold: Duration,
    verdicts: BTreeMap<Watched, Verdict>,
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
        (orders, news): (mpsc::Receiver<Order>, mpsc::Sender<News>),
        bells: Arc<Bells>,
    ) -> Self {
        let (hold, verdicts, peers, leaving, receivers) = Default::default();
        Self {
            carriers,
            switch,
            orders,
            news,
            bells,
            hold,
            verdicts,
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
                    self.tell(News::Trouble(format!("cannot follow the links' carriers: {error}")))
                }
            }
            self.take_orders();
            ready.into_iter().for_each(|medium| self.receive(medium));
            let now = Instant::now();
            self.transmit(now);
            self.judge(now);
            if let Some(count) = self.throttle.take_left_out(now) {
                self.pass_on(News::Trouble(format!("BFD: {count} more lines were left out")));
            }
        }
    }

    /// This thread does it so that a busy control thread never delays a bond's failover.
    pub fn follow_bonds(&mut self) {
        if let Err(error) = self.switch.set_members(self.carriers.links().member_states()) {
            self.tell(News::Trouble(format!("cannot follow the members of a bond: {error}")));
        }
    }

    fn tell(&mut self, news: News) {
        if matches!(news, News::Health(..)) || self.throttle.admits(Instant::now()) {
            self.pass_on(news);
        }
    }

    fn pass_on(&self, news: News) {
        let _ = self.news.send(news);
        self.bells.news.ring();
    }

    /// Returns the sockets that have packets.
    fn wait(&mut self) -> Vec<Medium> {
        let now = Instant::now();
        let of_sessions = self
            .peers
            .values()
            .chain(self.leaving.values().map(|(peer, _)| peer))
            .filter_map(|peer| peer.session.deadline(now));
        let deadline = of_sessions
            .chain(self.verdicts.values().filter_map(|verdict| verdict.held_until))
            .min();
        let all = self
            .receivers
            .values()
            .map(AsFd::as_fd)
            .chain([self.carriers.as_fd(), self.bells.orders.as_fd()]);
        let mut all: Vec<_> = all.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        // An interruption is only an early wake.
        let _ = ppoll(
            &mut all,
            deadline.map(|deadline| deadline.saturating_duration_since(now).into()),
            None,
        );
        let now = Instant::now();
        if deadline.is_some_and(|deadline| now > deadline + PAUSE) {
            self.peers.values_mut().for_each(|peer| peer.session.excuse_pause(now));
        }
        self.receivers
            .keys()
            .zip(all)
            .filter(|(_, fd)| fd.any() != Some(false))
            .map(|(medium, _)| *medium)
            .collect()
    }

    fn take_orders(&mut self) {
        self.bells.orders.clear();
        while let Ok(order) = self.orders.try_recv() {
            match order {
                Order::Configure(settings, ports) => self.configure(settings, ports),
                Order::Show(answer) => {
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

        let mut old = std::mem::take(&mut self.verdicts);
        let in_use: BTreeSet<_> = old.values().map(|verdict| verdict.monitor).collect();
        let mut free = Monitor::others().filter(|monitor| !in_use.contains(monitor));
        let of_links = ports
            .into_iter()
            .map(|(name, port)| (Watched::Link(name), Some(Monitor::of_port(port))));
        let of_peers = self
            .peers
            .iter()
            .filter(|(_, peer)| !peer.settings.is_for_whole_link)
            .map(|(&next_hop, _)| (Watched::Neighbor(next_hop), None));
        for (watched, fixed) in of_links.chain(of_peers) {
            let kept = old
                .remove(&watched)
                .filter(|verdict| fixed.is_none_or(|monitor| monitor == verdict.monitor));
            self.verdicts.extend(
                kept.or_else(|| fixed.or_else(|| free.next()).map(Verdict::new))
                    .map(|verdict| (watched, verdict)),
            );
        }
        self.hold = hold;
        self.announce(self.verdicts.keys().copied().chain(old.into_keys()).collect());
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
        peer.take_news(now).into_iter().for_each(|news| self.tell(news));
        Ok(())
    }

    fn transmit(&mut self, now: Instant) {
        let (mut wanted, mut news) = (BTreeSet::new(), Vec::new());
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
                news.extend(peer.take_news(now));
            }
        }
        self.leaving
            .retain(|next_hop, (_, until)| now < *until && !self.peers.contains_key(next_hop));
        for (&next_hop, (peer, _)) in &mut self.leaving {
            peer.transmit(medium_of(next_hop, &self.carriers).ok_or_else(String::new), now);
        }
        self.receivers.retain(|medium, _| wanted.contains(medium));
        news.into_iter().for_each(|news| self.tell(news));
    }

    fn judge(&mut self, now: Instant) {
        let cut_off =
            self.peers.values().filter(|peer| peer.has_failed && peer.settings.is_for_whole_link);
        let cut_off: BTreeSet<_> = cut_off.map(|peer| peer.settings.peer.interface).collect();
        let link_works = |name| {
            self.carriers.named(name).is_some_and(|link| link.carrier) && !cut_off.contains(&name)
        };
        let works = |watched| match watched {
            Watched::Link(name) => link_works(name),
            Watched::Neighbor(next_hop) => {
                link_works(next_hop.interface)
                    && self.peers.get(&next_hop).is_some_and(|peer| !peer.has_failed)
            }
        };
        let changed = self.verdicts.iter_mut().filter_map(|(&watched, verdict)| {
            verdict.update(works(watched), self.hold, now).then_some(watched)
        });
        let changed: Vec<_> = changed.collect();
        if !changed.is_empty() {
            self.announce(changed);
        }
    }

    /// A monitor stays switched through its hold time, in case the control thread has yet to recompile.
    fn announce(&mut self, changed: Vec<Watched>) {
        let switched = self
            .verdicts
            .values()
            .filter(|verdict| verdict.health != Health::Up)
            .map(|verdict| verdict.monitor);
        if let Err(error) = self.switch.set(&switched.collect()) {
            self.tell(News::Trouble(format!("cannot switch to the backups inside XDP: {error}")));
        }
        for watched in changed {
            self.tell(News::Health(
                watched,
                self.verdicts.get(&watched).map(|verdict| (verdict.monitor, verdict.health)),
            ));
        }
    }
}
