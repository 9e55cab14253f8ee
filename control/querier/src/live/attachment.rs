//! Following the kernel's link and addresses for one port.

use std::io;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use tracing::warn;
use treesid_netlink::{AddressTable, InterfaceAddress, LinkInfo, Links};
use treesid_policy::Router;
use treesid_policy::network::UpperDevice;

use super::socket::Socket;
use crate::lan::{LanLink, source_addresses};
use crate::port::Port;

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// Why the socket could not be opened, and when to try again.
pub struct OpenFailure {
    pub cause: String,
    pub retry_at: Instant,
}

#[derive(Default)]
pub struct Attachment {
    pub socket: Option<Socket>,
    pub failure: Option<OpenFailure>,
    /// The LANs were last told of this link, and of whether the fast path could use it.
    seen: Option<(LinkInfo, bool)>,
}

impl Attachment {
    /// Brings the socket and the LANs in line with the link, if that has changed or `is_stale` is set.
    /// Returns whether it did.
    pub fn follow(
        &mut self,
        port: &mut Port,
        links: &Links,
        addresses: Option<&AddressTable>,
        router: &mut Router,
        is_stale: bool,
        now: Instant,
    ) -> bool {
        let link = links.named(port.name).filter(|link| link.mac.is_some());
        let can_deliver = router.link(port.name).is_some_and(|link| link.up);
        let seen = link.map(|link| (*link, can_deliver));
        let is_lost =
            self.socket.take_if(|it| !link.is_some_and(|link| it.is_on(link.index))).is_some();
        let should_retry = self.failure.as_ref().is_some_and(|failure| failure.retry_at <= now);
        if std::mem::replace(&mut self.seen, seen) == seen && !(is_stale || is_lost || should_retry)
        {
            return false;
        }
        let opened = link.map_or(Ok(()), |link| self.open(link, port));
        self.note_failure(opened, port, now);

        let mac = link.and_then(|link| link.mac).unwrap_or(port.mac);
        // A new device, or a new MAC address, is news to the switches.
        let is_new = std::mem::replace(&mut port.mac, mac) != mac || is_lost;
        for lan in port.lans.values_mut() {
            let holder = link.and_then(|link| address_holder(links, link, lan.id.vlan));
            let own = holder.zip(addresses).map_or(&[][..], |(link, all)| all.of(link.index));
            let ips = Vec::from_iter(own.iter().map(|it| it.address));
            let usable = link.filter(|link| link.carrier && self.socket.is_some());
            let new = usable.map(|link| LanLink {
                addresses: source_addresses(&ips, router.intent().node.address, mac),
                mtu: link.mtu as usize,
                can_deliver,
            });
            lan.set_link(new, is_new, now);
            lan.report_local_sources(&subnets(own), &port.settings, router);
        }
        true
    }

    fn open(&mut self, link: &LinkInfo, port: &Port) -> io::Result<()> {
        let mut socket = self.socket.take().map_or_else(|| Socket::open(link.index), Ok)?;
        socket.open_nic_filter(port)?;
        self.socket = Some(socket);
        Ok(())
    }

    fn note_failure(&mut self, opened: io::Result<()>, port: &Port, now: Instant) {
        let old = self.failure.take().map(|failure| failure.cause);
        let Err(error) = opened else { return };
        let cause = format!("cannot open a socket for IGMP and MLD on {}: {error}", port.name);
        if old.as_ref() != Some(&cause) {
            warn!(event = "membership_socket_failed", interface = %port.name, "{cause}");
        }
        self.failure = Some(OpenFailure { cause, retry_at: now + RETRY_INTERVAL });
    }
}

/// Returns the device on which the kernel has its addresses for a LAN, if it has one.
fn address_holder<'a>(
    links: &'a Links,
    link: &'a LinkInfo,
    vlan: Option<u16>,
) -> Option<&'a LinkInfo> {
    let upper = match links.upper_device(link) {
        Some(UpperDevice::Named(name)) => links.named(name).unwrap_or(link),
        _ => link,
    };
    vlan.map_or(Some(upper), |id| links.vlan(upper, id))
}

/// Link-local senders are never forwarded, so their subnets do not matter.
fn subnets(addresses: &[InterfaceAddress]) -> Vec<IpNet> {
    let is_link_local = |subnet: &IpNet| match subnet.addr() {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    };
    addresses.iter().map(|it| it.subnet).filter(|subnet| !is_link_local(subnet)).collect()
}
