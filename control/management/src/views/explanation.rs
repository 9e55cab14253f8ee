//! The request and the result of `treesid explain`, which reports what the router would do with a
//! packet.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use anyhow::{Context, Result, bail, ensure};
use etherparse::{
    Ethernet2Header, IpHeaders, IpNumber, Ipv4Header, Ipv6Header, PacketBuilder, SingleVlanHeader,
};
use serde::{Deserialize, Serialize};
use treesid_capture::headers::Header;
use treesid_engine::wire::MacAddr;

use super::common::SidView;
use super::policies::{CandidatePathView, PolicyView};
use super::segments::SegmentView;

const SOURCE_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 0xfe]);
const DEFAULT_V4_SOURCE: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
const DEFAULT_V6_SOURCE: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);
const DEFAULT_GROUP: Ipv4Addr = Ipv4Addr::new(232, 1, 1, 1);
const PAYLOAD_TTL: u8 = 64;

/// A description of the packet to explain. The packet is a UDP datagram, optionally encapsulated
/// under SIDs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExplainRequest {
    /// The name of the interface on which the packet arrives.
    pub interface: String,
    /// The VLAN ID of the frame, or `None` if it is untagged.
    pub vlan: Option<u16>,
    /// The SIDs that the packet arrives with, in the order visited. There may be up to 64, either
    /// all labels or all SRv6 SIDs.
    pub sids: Vec<SidView>,
    /// Whether the SIDs carry a whole Ethernet frame instead of an IP packet. It has no effect
    /// without SIDs.
    pub ethernet: bool,
    /// The datagram's source, which must be of the same IP version as the group. `None` means
    /// 198.51.100.1 or 2001:db8::1.
    pub source: Option<IpAddr>,
    /// The datagram's destination. `None` means 232.1.1.1.
    pub group: Option<IpAddr>,
    /// The UDP source port. Changing it makes a different flow, which may take a different path.
    pub source_port: u16,
    /// The TTL or Hop Limit of the outermost header, and of every label.
    pub ttl: u8,
    /// The DSCP, from 0 to 63. Its top three bits are also the traffic class of each label.
    pub dscp: u8,
    /// The length of the inner IP packet, in bytes. The packet is never shorter than its IP and UDP
    /// headers.
    pub size: u16,
}

/// What the router would do with the packet of an [`ExplainRequest`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Explanation {
    /// The name of the interface on which the packet arrives.
    pub interface: String,
    /// The headers of the arriving frame, outermost first.
    pub headers: Vec<Header>,
    /// The item that matches the packet, such as `service "tv"` or `label 16006`, or `None` if no
    /// item does.
    pub taken_by: Option<String>,
    /// The policy that the packet is steered into, or `None` if it enters none.
    pub policy: Option<PolicyView>,
    /// The active candidate path of `policy`, or `None` if there is none.
    pub candidate_path: Option<CandidatePathView>,
    /// The replication segment that the packet enters, or `None` if it enters none.
    pub segment: Option<SegmentView>,
    /// The frames that the router would send, including any ICMPv6 error.
    pub copies: Vec<CopyView>,
    /// The reasons for which the packet, or copies of it, would be dropped.
    pub drops: Vec<OutcomeView>,
    /// The reasons for which the packet would be passed to the kernel.
    pub to_kernel: Vec<OutcomeView>,
    /// What membership and the multicast VPNs have to do with the packet, such as why a LAN gets no copy.
    #[serde(default)]
    pub notes: Vec<String>,
}

/// One frame that the router would send.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CopyView {
    /// The name of the outgoing interface.
    pub interface: String,
    /// The length of the frame in bytes, including its Ethernet header.
    pub bytes: usize,
    /// The frame's headers, outermost first.
    pub headers: Vec<Header>,
}

/// One counter of drops, or of packets passed to the kernel, that the packet would increase.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OutcomeView {
    /// The name of the interface that the counter belongs to.
    pub interface: String,
    /// The name of the counter, which is a key of [`drops`](super::Counters::drops) or
    /// [`to_kernel`](super::Counters::to_kernel).
    pub reason: String,
    /// The number of packets or copies that would be counted.
    pub packets: u64,
}

impl ExplainRequest {
    /// Builds the frame as it would arrive on an interface whose MAC address is `own`. With
    /// `is_numbered`, a live-live control word follows the labels.
    #[doc(hidden)]
    pub fn frame(&self, own: MacAddr, is_numbered: bool) -> Result<Vec<u8>> {
        ensure!(
            self.dscp < 64 && self.sids.len() <= 64,
            "the DSCP is at most 63, and there are at most 64 SIDs"
        );
        let (group, packet) = self.datagram()?;
        let (ethertype, protocol) =
            if group.is_ipv4() { (0x0800, IpNumber::IPV4) } else { (0x86dd, IpNumber::IPV6) };
        let to_group = if group.is_multicast() { MacAddr::of_group(group) } else { own };
        if self.sids.is_empty() {
            return ethernet_frame(to_group, self.vlan, ethertype, &packet);
        }
        let (protocol, payload) = if self.ethernet {
            (IpNumber(143), ethernet_frame(to_group, None, ethertype, &packet)?)
        } else {
            (protocol, packet)
        };
        let sids = || self.sids.iter().map(|sid| sid.sid());
        let (labels, srv6) = (
            sids().map(|sid| sid?.label()).collect::<Option<Vec<_>>>(),
            sids().map(|sid| sid?.srv6()).collect::<Option<Vec<_>>>(),
        );
        match (labels, srv6) {
            (Some(labels), _) => {
                let bits = |depth| {
                    u32::from(self.dscp >> 3) << 9
                        | u32::from(depth == labels.len()) << 8
                        | u32::from(self.ttl)
                };
                let stack = (1..)
                    .zip(&labels)
                    .flat_map(|(depth, label)| (label.value() << 12 | bits(depth)).to_be_bytes());
                let control_word = is_numbered.then_some([0; 4]).into_iter().flatten();
                let packet = Vec::from_iter(stack.chain(control_word).chain(payload));
                ethernet_frame(own, self.vlan, 0x8847, &packet)
            }
            (_, Some(sids)) => ethernet_frame(
                own,
                self.vlan,
                0x86dd,
                &self.encapsulated(&sids, protocol, &payload)?,
            ),
            _ => bail!("the SIDs must be all labels, or all SRv6"),
        }
    }

    /// Returns the datagram's source and group, with the defaults filled in.
    pub fn addresses(&self) -> (IpAddr, IpAddr) {
        let group = self.group.unwrap_or(DEFAULT_GROUP.into());
        let default_source =
            if group.is_ipv4() { DEFAULT_V4_SOURCE.into() } else { DEFAULT_V6_SOURCE.into() };
        (self.source.unwrap_or(default_source), group)
    }

    fn datagram(&self) -> Result<(IpAddr, Vec<u8>)> {
        let (source, group) = self.addresses();
        let ttl = if self.sids.is_empty() { self.ttl } else { PAYLOAD_TTL };
        let ip = match (source, group) {
            (IpAddr::V4(source), IpAddr::V4(group)) => {
                let header =
                    Ipv4Header::new(0, ttl, IpNumber::UDP, source.octets(), group.octets())?;
                IpHeaders::Ipv4(
                    Ipv4Header { dscp: self.dscp.try_into()?, ..header },
                    Default::default(),
                )
            }
            (IpAddr::V6(source), IpAddr::V6(group)) => {
                IpHeaders::Ipv6(self.ipv6(source, group, ttl), Default::default())
            }
            (source, _) => bail!("source {source} and group {group} are of different IP versions"),
        };
        let (builder, mut packet) = (PacketBuilder::ip(ip).udp(self.source_port, 5000), Vec::new());
        let data = vec![0; usize::from(self.size).saturating_sub(builder.size(0))];
        builder.write(&mut packet, &data)?;
        Ok((group, packet))
    }

    fn ipv6(&self, source: Ipv6Addr, destination: Ipv6Addr, hop_limit: u8) -> Ipv6Header {
        Ipv6Header {
            traffic_class: self.dscp << 2,
            hop_limit,
            source: source.octets(),
            destination: destination.octets(),
            ..Ipv6Header::default()
        }
    }

    /// Encapsulates `payload` as H.Encaps.Red does (RFC 8986 5.2): the first SID is only in the
    /// destination address.
    fn encapsulated(
        &self,
        sids: &[Ipv6Addr],
        protocol: IpNumber,
        payload: &[u8],
    ) -> Result<Vec<u8>> {
        let (mut header, left) =
            (self.ipv6(DEFAULT_V6_SOURCE, sids[0], self.ttl), sids.len() as u8 - 1);
        let mut srh = if left == 0 {
            Vec::new()
        } else {
            vec![protocol.0, 2 * left, 4, left, left - 1, 0, 0, 0]
        };
        srh.extend(sids[1..].iter().rev().flat_map(Ipv6Addr::octets));
        header.next_header = if left == 0 { protocol } else { IpNumber::IPV6_ROUTE_HEADER };
        header.set_payload_length(srh.len() + payload.len()).context("the packet is too long")?;
        Ok([&header.to_bytes()[..], &srh, payload].concat())
    }
}

fn ethernet_frame(
    destination: MacAddr,
    vlan: Option<u16>,
    ethertype: u16,
    payload: &[u8],
) -> Result<Vec<u8>> {
    let tag = vlan.map(|id| {
        anyhow::Ok(
            SingleVlanHeader {
                vlan_id: id.try_into()?,
                ether_type: ethertype.into(),
                ..Default::default()
            }
            .to_bytes(),
        )
    });
    let header = Ethernet2Header {
        destination: destination.0,
        source: SOURCE_MAC.0,
        ether_type: vlan.map_or(ethertype, |_| 0x8100).into(),
    };
    Ok([&header.to_bytes()[..], tag.transpose()?.as_slice().as_flattened(), payload].concat())
}
