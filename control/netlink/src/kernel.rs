//! Following the kernel's links and neighbors.
//!
//! Events are applied as they come and reported together. When one is ambiguous, or some were lost,
//! everything is read again.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE};
use netlink_sys::protocols::NETLINK_ROUTE;
use treesid_policy::Router;
use treesid_policy::model::NextHop;

use crate::links::{LinkUpdate, Links};
use crate::messages::{LinkInfo, LinkMessage, MissedPackets, NeighborInfo};
use crate::neighbors::Neighbors;
use crate::socket::{EVENT_BATCH, Message, Netlink};
use crate::xdp_features::{Feature, XdpFeatures};

/// The longest time that a change waits for the kernel to resolve its new next hops. After that it
/// takes effect, and the branches with unresolved next hops start down.
pub const NEIGHBOR_TIMEOUT: Duration = Duration::from_secs(1);

const GROUPS: [u32; 2] = [libc::RTNLGRP_LINK, libc::RTNLGRP_NEIGH];

#[derive(Default)]
struct Mirror {
    links: Links,
    links_changed: bool,
    neighbors: Neighbors,
}

impl Mirror {
    /// Returns false if the mirror may now be wrong.
    fn handle_message(&mut self, Message { kind, payload, .. }: &Message) -> bool {
        match *kind {
            libc::RTM_NEWLINK => LinkMessage::parse(payload).is_none_or(|new| {
                self.links_changed = true;
                self.links.insert(new) == LinkUpdate::SameState
            }),
            libc::RTM_NEWNEIGH | libc::RTM_DELNEIGH => {
                if let Some(neighbor) = NeighborInfo::parse(payload) {
                    let entry = (*kind == libc::RTM_NEWNEIGH).then_some(neighbor);
                    self.links.next_hops(neighbor).for_each(|it| self.neighbors.set(it, entry));
                }
                true
            }
            libc::RTM_DELLINK => false,
            _ => true,
        }
    }
}

/// A copy of the kernel's links, neighbors and XDP features.
///
/// Call [`catch_up`](Self::catch_up) when one of the [`event_sockets`](Self::event_sockets) is
/// readable, and then [`report`](Self::report) and [`keep_fresh`](Self::keep_fresh). The last two
/// also run timers, so call them about once a second even when there is no event.
pub struct Kernel {
    events: Netlink,
    requests: Netlink,
    mirror: Mirror,
    in_sync: bool,
    xdp_features: XdpFeatures,
}

impl Kernel {
    /// Subscribes to the kernel's events, and then reads its current state. It fails if netlink
    /// does.
    pub fn open() -> io::Result<Self> {
        let (events, requests) =
            (Netlink::open(NETLINK_ROUTE, Some(&GROUPS))?, Netlink::open(NETLINK_ROUTE, None)?);
        let mut kernel = Self {
            events,
            requests,
            mirror: Mirror::default(),
            in_sync: false,
            xdp_features: XdpFeatures::open()?,
        };
        kernel.catch_up().map(|_| kernel)
    }

    /// Returns the links, as of the last [`catch_up`](Self::catch_up).
    pub fn links(&self) -> &Links {
        &self.mirror.links
    }

    /// Returns whether any link may have changed since the last call.
    pub fn take_links_changed(&mut self) -> bool {
        std::mem::take(&mut self.mirror.links_changed)
    }

    /// Notes what `router` calls its ports, for [`Links::name_of`].
    pub fn follow_ports(&mut self, router: &Router) {
        self.mirror.links.set_port_names(router.ports().map(|(name, _)| name).collect());
    }

    /// Asks the kernel how many packets each link has had no room to receive, and blocks until it
    /// answers.
    pub fn missed_packets(&mut self) -> io::Result<Vec<MissedPackets>> {
        self.requests.dump(
            MissedPackets::RTM_GETSTATS,
            &MissedPackets::REQUEST,
            MissedPackets::parse,
        )
    }

    /// Returns whether the link's driver has `feature`, or `None` if the kernel does not say, as
    /// before Linux 6.3.
    pub fn driver_has(&self, link: &LinkInfo, feature: Feature) -> Option<bool> {
        self.xdp_features.has(link.index, feature)
    }

    /// Returns the sockets that are readable while events wait for [`catch_up`](Self::catch_up).
    pub fn event_sockets(&self) -> [BorrowedFd<'_>; 2] {
        [self.events.as_fd(), self.xdp_features.events.as_fd()]
    }

    /// Applies the waiting events, up to a limit, and returns whether it has read them all.
    ///
    /// It reads all links and neighbors again if events were lost, or if a link has appeared,
    /// disappeared or changed its state. After an error, the next call tries again.
    pub fn catch_up(&mut self) -> io::Result<bool> {
        self.xdp_features.catch_up()?;
        let mut drained = false;
        for _ in 0..EVENT_BATCH {
            match self.events.receive() {
                Ok(messages) => messages
                    .iter()
                    .for_each(|message| self.in_sync &= self.mirror.handle_message(message)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    drained = true;
                    break;
                }
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => self.in_sync = false,
                Err(error) => return Err(error),
            }
        }
        if !self.in_sync {
            self.read_all()?;
            self.in_sync = true;
        }
        Ok(drained)
    }

    fn read_all(&mut self) -> io::Result<()> {
        let links = Links::read(&mut self.requests)?;
        let neighbors = self.requests.dump(
            libc::RTM_GETNEIGH,
            &[0; NeighborInfo::HEADER_LEN],
            NeighborInfo::parse,
        )?;
        let neighbors = neighbors
            .into_iter()
            .flat_map(|neighbor| links.next_hops(neighbor).map(move |it| (it, neighbor)));
        self.mirror.neighbors.replace_all(neighbors.collect());
        self.mirror.links.replace(links);
        self.mirror.links_changed = true;
        Ok(())
    }

    /// Gives `router` the MAC addresses of the neighbors that have changed.
    ///
    /// A next hop that is in use keeps its address for a second after the kernel has lost it, so
    /// that a flush of the neighbor table costs no packets.
    pub fn report(&mut self, router: &mut Router, now: Instant) {
        self.mirror.neighbors.report(router, now);
    }

    /// Asks the kernel to resolve or confirm each of `next_hops` whose entry is missing or stale.
    ///
    /// The kernel sees none of the forwarded traffic, so it would not do this by itself. Links
    /// without a carrier are skipped, and a request that is still unanswered is repeated only after
    /// 900 ms.
    pub fn keep_fresh(&mut self, next_hops: impl Iterator<Item = NextHop>, now: Instant) {
        for next_hop in next_hops {
            if let Some(link) =
                self.mirror.links.named(next_hop.interface).filter(|link| link.carrier)
                && self.mirror.neighbors.should_probe(next_hop, now)
            {
                let request = NeighborInfo::use_request(link.index, next_hop.address);
                if let Err(error) = self.requests.exchange(
                    libc::RTM_NEWNEIGH,
                    NLM_F_CREATE | NLM_F_ACK,
                    &request,
                    |_| {},
                ) {
                    tracing::debug!("cannot resolve {next_hop}: {error}");
                }
            }
        }
    }
}
