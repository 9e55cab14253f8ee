//! A mirror of the interfaces' IP addresses.

use std::collections::HashMap;
use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};

use ipnet::IpNet;
use netlink_sys::protocols::NETLINK_ROUTE;

use crate::messages::{split, u32_at};
use crate::socket::{EVENT_BATCH, Netlink};

const HEADER_LEN: usize = 8;

/// One IP address of an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InterfaceAddress {
    /// This is the interface's own address.
    pub address: IpAddr,
    /// This is its subnet, or on a point-to-point link the peer's.
    pub subnet: IpNet,
}

/// A copy of every interface's IP addresses.
///
/// Its file descriptor is readable while events wait for [`catch_up`](Self::catch_up).
pub struct AddressTable {
    events: Netlink,
    requests: Netlink,
    by_link: HashMap<u32, Vec<InterfaceAddress>>,
}

impl AddressTable {
    /// Subscribes to the kernel's events, and then reads every address. It fails if netlink does.
    pub fn open() -> io::Result<Self> {
        let groups = [libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV6_IFADDR];
        let events = Netlink::open(NETLINK_ROUTE, Some(&groups))?;
        let requests = Netlink::open(NETLINK_ROUTE, None)?;
        let mut table = Self { events, requests, by_link: HashMap::new() };
        table.catch_up().map(|_| table)
    }

    /// Discards the waiting events, up to a limit, and reads every address again. Returns whether no
    /// event is left.
    pub fn catch_up(&mut self) -> io::Result<bool> {
        let is_drained = (0..EVENT_BATCH)
            .any(|_| self.events.receive().is_err_and(|it| it.kind() == io::ErrorKind::WouldBlock));
        let all = self.requests.dump(libc::RTM_GETADDR, &[0; HEADER_LEN], parse)?;
        self.by_link.clear();
        for (link, address) in all {
            self.by_link.entry(link).or_default().push(address);
        }
        Ok(is_drained)
    }

    /// Returns the addresses of all links.
    pub fn all(&self) -> impl Iterator<Item = InterfaceAddress> {
        self.by_link.values().flatten().copied()
    }

    /// Returns the addresses of the link with this ifindex. A primary address comes before others.
    pub fn of(&self, index: u32) -> &[InterfaceAddress] {
        self.by_link.get(&index).map_or(&[], Vec::as_slice)
    }
}

impl AsFd for AddressTable {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}

/// An address that has turned out to be another system's is left out.
fn parse(payload: &[u8]) -> Option<(u32, InterfaceAddress)> {
    let (header, attributes) = split::<HEADER_LEN>(payload)?;
    let peer = attributes.address(libc::IFA_ADDRESS)?;
    let address = attributes.address(libc::IFA_LOCAL).unwrap_or(peer);
    let subnet = IpNet::new(peer, header[1]).ok()?.trunc();
    let is_usable = u32::from(header[2]) & libc::IFA_F_DADFAILED == 0;
    is_usable.then_some((u32_at(header, 4)?, InterfaceAddress { address, subnet }))
}
