//! All the BFD sessions, and the sockets on which they receive.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use treesid_bfd::{Packet, State};
use treesid_management::views::BfdView;
use treesid_netlink::Carriers;
use treesid_policy::model::NextHop;

use crate::channel::Event;
use crate::peer::Peer;
use crate::port_users::Inodes;
use crate::receiver::{Received, Receiver};
use crate::settings::BfdSettings;
use crate::sockets::SocketKey;
use crate::yielding::Yielding;

/// The most packets that are read from one socket before the timers are checked again.
const RECEIVE_BATCH: usize = 64;
/// How long a removed session keeps sending AdminDown, once a second, in case a packet is lost (RFC
/// 5880 6.8.16).
const ADMIN_DOWN_PERIOD: Duration = Duration::from_millis(3500);

#[derive(Default)]
pub struct Sessions {
    pub peers: BTreeMap<NextHop, Peer>,
    /// The removed sessions, each with the time at which it stops sending AdminDown.
    closing: BTreeMap<NextHop, (Peer, Instant)>,
    receivers: BTreeMap<SocketKey, Receiver>,
    /// Whether another program on this host has a socket on BFD's port.
    has_other_daemon: bool,
    discarded: u64,
    last_discard: Option<(IpAddr, String)>,
}

fn socket_key(peer: NextHop, carriers: &Carriers) -> Option<SocketKey> {
    carriers.named(peer.interface).map(|link| (link.index, peer.address.is_ipv6()))
}

impl Sessions {
    pub fn configure(&mut self, sessions: Vec<BfdSettings>) {
        let mut old = std::mem::take(&mut self.peers);
        let mut discriminators: BTreeSet<_> =
            old.values().map(|peer| peer.session.discriminator()).collect();
        let yielding =
            if self.has_other_daemon { Yielding::listening(Instant::now()) } else { Yielding::No };
        for settings in sessions {
            let mut unused = std::iter::repeat_with(|| fastrand::u32(1..))
                .filter(|&new| discriminators.insert(new));
            let mut peer = old
                .remove(&settings.peer)
                .unwrap_or_else(|| Peer::new(settings, unused.next().unwrap_or(1), yielding));
            peer.reconfigure(settings);
            self.peers.insert(settings.peer, peer);
        }
        // An AdminDown from a session that has yielded would end the other daemon's.
        for (next_hop, mut peer) in old.into_iter().filter(|(_, it)| it.yielding == Yielding::No) {
            peer.session.shut_down();
            self.closing.insert(next_hop, (peer, Instant::now() + ADMIN_DOWN_PERIOD));
        }
    }

    /// Returns when to call [`transmit`](Self::transmit) next.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        let closing = self.closing.values().map(|(peer, _)| peer);
        self.peers.values().chain(closing).filter_map(|peer| peer.deadline(now)).min()
    }

    /// Returns the sockets to wait on, always in the same order.
    pub fn sockets(&self) -> impl Iterator<Item = (SocketKey, BorrowedFd<'_>)> {
        self.receivers.iter().map(|(&key, receiver)| (key, receiver.as_fd()))
    }

    pub fn view(&self, now: Instant) -> BfdView {
        let describe = |(source, cause): &(IpAddr, String)| format!("from {source}: {cause}");
        BfdView {
            sessions: self.peers.values().map(|peer| peer.view(now)).collect(),
            discarded: self.discarded,
            last_discard: self.last_discard.as_ref().map(describe),
        }
    }

    /// Ends every session with an AdminDown, which its neighbor takes for no failure.
    pub fn announce_restart(&mut self, carriers: &Carriers) {
        for (next_hop, mut peer) in std::mem::take(&mut self.peers) {
            if let Some(key) = socket_key(next_hop, carriers) {
                peer.announce_restart(key, Instant::now());
            }
        }
    }

    /// Leaves the UDP port to any other program among its `users`, or else takes it.
    pub fn share_port(&mut self, users: Inodes) {
        let own: Inodes = self.receivers.values().filter_map(Receiver::port_inode).collect();
        self.has_other_daemon = !users.is_subset(&own);
        self.receivers.values_mut().for_each(|it| it.hold_port(!self.has_other_daemon));
        if !self.has_other_daemon {
            self.peers.values_mut().for_each(|peer| peer.yielding = Yielding::No);
        }
    }

    /// Reads a batch of packets from one socket, and returns the events that they have caused.
    pub fn receive(&mut self, carriers: &Carriers, key: SocketKey) -> Vec<Event> {
        let mut events = Vec::new();
        for _ in 0..RECEIVE_BATCH {
            let received = self.receivers.get(&key).and_then(Receiver::receive);
            let Some(Received { source, packet }) = received else { break };
            let is_on_link = |peer: &Peer| socket_key(peer.settings.peer, carriers) == Some(key);
            let is_sender = |peer: &Peer| peer.settings.peer.address == source && is_on_link(peer);
            match packet.and_then(|packet| self.dispatch(packet, is_on_link, is_sender)) {
                Ok(event) => events.extend(event),
                // The packets of other neighbors are the other daemon's to judge.
                Err(_) if self.has_other_daemon && !self.peers.values().any(is_sender) => {}
                Err(cause) => {
                    self.discarded += 1;
                    self.last_discard = Some((source, cause));
                }
            }
        }
        events
    }

    /// Passes a packet to the session that it is for (RFC 5880 6.3), or returns why it is
    /// discarded.
    fn dispatch(
        &mut self,
        packet: Packet,
        is_on_link: impl Fn(&Peer) -> bool,
        is_sender: impl Fn(&Peer) -> bool,
    ) -> Result<Option<Event>, String> {
        let now = Instant::now();
        let addressed = self.peers.values_mut().find(|peer| match packet.your_discriminator {
            0 => is_sender(peer),
            named => peer.session.discriminator() == named && is_on_link(peer),
        });
        if let Some(peer) = addressed {
            peer.receive(packet, now);
            return Ok(peer.poll_event(now));
        }
        // A neighbor that is down may still be naming our session from before a restart. It
        // cannot be, if it was up with the present one.
        let peer = self.peers.values_mut().find(|peer| is_sender(peer)).filter(|peer| {
            let is_active = matches!(packet.state, State::Init | State::Up);
            self.has_other_daemon && (is_active || peer.session.state() == State::Up)
        });
        Ok(peer.ok_or("it is for no session")?.yield_to_other_daemon(now))
    }

    /// Runs the sessions' timers, sends what is due, and returns the events that this has caused.
    pub fn transmit(&mut self, carriers: &Carriers, now: Instant) -> Vec<Event> {
        let (mut wanted, mut events) = (BTreeSet::new(), Vec::new());
        for (&next_hop, peer) in &mut self.peers {
            let key = socket_key(next_hop, carriers);
            wanted.extend(key);
            // A session that is yielding sends nothing, but must listen.
            if peer.session.deadline(now).is_some_and(|deadline| now >= deadline) {
                let listen = |key| {
                    if let Entry::Vacant(entry) = self.receivers.entry(key) {
                        let receiver = Receiver::open(key)
                            .map_err(|error| format!("cannot listen: {error}"))?;
                        entry.insert(receiver).hold_port(!self.has_other_daemon);
                    }
                    Ok(key)
                };
                peer.transmit(
                    key.ok_or_else(|| "the interface does not exist".into()).and_then(listen),
                    now,
                );
                events.extend(peer.poll_event(now));
            }
        }
        self.closing
            .retain(|next_hop, (_, until)| now < *until && !self.peers.contains_key(next_hop));
        for (&next_hop, (peer, _)) in &mut self.closing {
            peer.transmit(socket_key(next_hop, carriers).ok_or_else(String::new), now);
        }
        self.receivers.retain(|key, _| wanted.contains(key));
        events
    }
}
