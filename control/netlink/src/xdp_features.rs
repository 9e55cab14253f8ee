//! What each driver can do with XDP, from the netdev family of generic netlink (Linux 6.3).
//!
//! A veth can send XDP frames only while its other end has an XDP program or GRO, and drops them silently otherwise.

use std::collections::HashMap;
use std::io;

use netlink_packet_core::{NLM_F_ACK, NlasIterator, parse_u16, parse_u64};
use netlink_sys::protocols::NETLINK_GENERIC;

use crate::messages::split;
use crate::socket::Netlink;

const HEADER_LEN: usize = 4;
const DEV_GET: u8 = 1;
const DEV_IFINDEX: u16 = 1;
const DEV_XDP_FEATURES: u16 = 3;

/// An XDP capability of a driver. Each value is one of the kernel's `NETDEV_XDP_ACT_*` bits.
#[derive(Clone, Copy)]
pub enum Feature {
    /// The driver runs XDP programs itself (`NETDEV_XDP_ACT_BASIC`).
    Native = 1,
    /// The driver can transmit frames that XDP redirects to it (`NETDEV_XDP_ACT_NDO_XMIT`).
    TakesFrames = 4,
}

pub struct XdpFeatures {
    pub events: Netlink,
    requests: Netlink,
    /// The ID of the netdev family, or `None` on a kernel without it.
    family: Option<u16>,
    by_link: HashMap<u32, u64>,
    in_sync: bool,
}

impl XdpFeatures {
    pub fn open() -> io::Result<Self> {
        let mut requests = Netlink::open(NETLINK_GENERIC, None)?;
        let name = [&[11, 0, libc::CTRL_ATTR_FAMILY_NAME as u8, 0][..], b"netdev\0\0"].concat();
        let (request, mut found) =
            ([&[libc::CTRL_CMD_GETFAMILY as u8, 1, 0, 0], &name[..]].concat(), None);
        match requests.exchange(libc::GENL_ID_CTRL as u16, NLM_F_ACK, &request, |message| {
            found = family_and_group(message.payload)
        }) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        let events =
            Netlink::open(NETLINK_GENERIC, Some(found.map(|(_, group)| group).as_slice()))?;
        Ok(Self {
            events,
            requests,
            family: found.map(|(family, _)| family),
            by_link: HashMap::new(),
            in_sync: false,
        })
    }

    pub fn has(&self, link: u32, feature: Feature) -> Option<bool> {
        self.by_link.get(&link).map(|bits| bits & feature as u64 != 0)
    }

    /// Reads the waiting events. They are rare, so any event causes all features to be read again.
    pub fn catch_up(&mut self) -> io::Result<()> {
        loop {
            match self.events.receive() {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) if error.raw_os_error() != Some(libc::ENOBUFS) => return Err(error),
                _ => self.in_sync = false,
            }
        }
        if let Some(family) = self.family.filter(|_| !self.in_sync) {
            self.by_link = self
                .requests
                .dump(family, &[DEV_GET, 1, 0, 0], features_of_link)?
                .into_iter()
                .collect();
        }
        self.in_sync = true;
        Ok(())
    }
}

/// Returns the family's ID, and the ID of its multicast group `mgmt`.
fn family_and_group(payload: &[u8]) -> Option<(u16, u32)> {
    let (_, attributes) = split::<HEADER_LEN>(payload)?;
    let groups = NlasIterator::new(attributes.get(libc::CTRL_ATTR_MCAST_GROUPS as u16)?).ok()?;
    let mut groups = groups.filter_map(|group| split::<0>(group.value())).map(|(_, group)| group);
    let group =
        groups.find(|group| group.get(libc::CTRL_ATTR_MCAST_GRP_NAME as u16) == Some(b"mgmt\0"))?;
    Some((
        parse_u16(attributes.get(libc::CTRL_ATTR_FAMILY_ID as u16)?).ok()?,
        group.number(libc::CTRL_ATTR_MCAST_GRP_ID as u16)?,
    ))
}

fn features_of_link(payload: &[u8]) -> Option<(u32, u64)> {
    let (_, attributes) = split::<HEADER_LEN>(payload)?;
    let features = parse_u64(attributes.get(DEV_XDP_FEATURES)?).ok()?;
    attributes.number(DEV_IFINDEX).map(|link| (link, features))
}
