//! Following the kernel's links and neighbors.
//!
//! Events are applied as they come and reported together. When one is ambiguous, or some were lost,
//! everything is read again.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE};
use netlink_sys::protocols::NETLINK_ROUTE;
use treesid_policy::Router;
use treesid_policy::model::{InterfaceName, NextHop};

use crate::links::Links;
use crate::messages::{LinkInfo, MissedPackets, NeighborInfo};
use crate::neighbors::Neighbors;
use crate::socket::{Message, Netlink};
use crate::xdp_features::{Feature, XdpFeatures};

/// The longest that a change waits for its new next hops. Past it, their branches start down.
pub const NEIGHBOR_TIMEOUT: Duration = Duration::from_secs(1);

const GROUPS: [u32; 2] = [libc::RTNLGRP_LINK, libc::RTNLGRP_NEIGH];

/// Datagrams read in one go, so that a flood does not hold up everything else.
const EVENT_BATCH: usize = 10_000;

/// Every address of the host, with its interface.
pub fn host_addresses() -> impl Iterator<Item = (InterfaceName, IpAddr)> {
    nix::ifaddrs::getifaddrs().into_iter().flatten().filter_map(|entry| {
        let address = entry.address?;
        let ip = address
            .as_sockaddr_in()
            .map(|v4| v4.ip().into())
            .or(address.as_sockaddr_in6().map(|v6| v6.ip().into()));
        entry.interface_name.parse().ok().zip(ip)
    })
}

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
            libc::RTM_NEWLINK => LinkInfo::parse(payload).is_none_or(|new| {
                self.links_changed = true;
                self.links.insert(new).is_some_and(|old| old.state() == new.state())
            }),
            libc::RTM_NEWNEIGH | libc::RTM_DELNEIGH => {
                if let Some(neighbor) = NeighborInfo::parse(payload)
                    && let Some(next_hop) = self.links.next_hop(&neighbor)
                {
                    self.neighbors.set(next_hop, (*kind == libc::RTM_NEWNEIGH).then_some(neighbor));
                }
                true
            }
            libc::RTM_DELLINK => false,
            _ => true,
        }
    }
}

pub struct Kernel {
    events: Netlink,
    requests: Netlink,
    mirror: Mirror,
    in_sync: bool,
    xdp_features: XdpFeatures,
}

impl Kernel {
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

    pub fn links(&self) -> &Links {
        &self.mirror.links
    }

    /// Whether any link has changed since the last call.
    pub fn take_links_changed(&mut self) -> bool {
        std::mem::take(&mut self.mirror.links_changed)
    }

    pub fn missed_packets(&mut self) -> io::Result<Vec<MissedPackets>> {
        self.requests.dump(
            MissedPackets::RTM_GETSTATS,
            &MissedPackets::REQUEST,
            MissedPackets::parse,
        )
    }

    /// None before Linux 6.3, which does not tell.
    pub fn driver_has(&self, link: &LinkInfo, feature: Feature) -> Option<bool> {
        self.xdp_features.has(link.index, feature)
    }

    /// They are readable when there are events.
    pub fn event_sockets(&self) -> [BorrowedFd<'_>; 2] {
        [self.events.as_fd(), self.xdp_features.events.as_fd()]
    }

    /// Takes in the events that are waiting. Returns whether that was all of them.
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
            .filter_map(|neighbor| Some((links.next_hop(&neighbor)?, neighbor)));
        self.mirror.neighbors.replace_all(neighbors.collect());
        (self.mirror.links, self.mirror.links_changed) = (links, true);
        Ok(())
    }

    /// Tells the router of the neighbours that have changed.
    pub fn report(&mut self, router: &mut Router, now: Instant) {
        self.mirror.neighbors.report(router, now);
    }

    /// Has the kernel resolve or confirm those of `next_hops` that need it.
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
