//! The IP packet around an echo request (RFC 8029 4.3).

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use anyhow::Result;
use etherparse::{
    IpHeaders, IpNumber, Ipv4Header, Ipv6Extensions, Ipv6Header, Ipv6RawExtHeader, NetSlice,
    PacketBuilder, SlicedPacket, TransportSlice,
};
use treesid_engine::forward::EchoArrival;

const DESTINATION: Ipv4Addr = Ipv4Addr::LOCALHOST;
/// The IPv4 Router Alert option (RFC 2113).
const V4_ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
/// The IPv6 Router Alert option with the value for MPLS OAM (RFC 7506), followed by padding.
const V6_ROUTER_ALERT: [u8; 6] = [5, 2, 0, 69, 1, 0];

/// Puts an echo request in a UDP datagram to the loopback address, with a TTL of 1 and Router
/// Alert.
pub fn wrap_request(source: SocketAddr, message: &[u8]) -> Result<Vec<u8>> {
    let ip = match source.ip() {
        IpAddr::V4(source) => {
            let header =
                Ipv4Header::new(0, 1, IpNumber::UDP, source.octets(), DESTINATION.octets())?;
            IpHeaders::Ipv4(
                Ipv4Header { options: V4_ROUTER_ALERT.into(), ..header },
                Default::default(),
            )
        }
        IpAddr::V6(source) => {
            let header = Ipv6Header {
                hop_limit: 1,
                source: source.octets(),
                destination: DESTINATION.to_ipv6_mapped().octets(),
                ..Default::default()
            };
            let hop_by_hop_options =
                Some(Ipv6RawExtHeader::new_raw(IpNumber::UDP, &V6_ROUTER_ALERT)?);
            IpHeaders::Ipv6(header, Ipv6Extensions { hop_by_hop_options, ..Default::default() })
        }
    };
    let mut packet = Vec::new();
    PacketBuilder::ip(ip).udp(source.port(), EchoArrival::UDP_PORT).write(&mut packet, message)?;
    Ok(packet)
}

/// Returns the sender and the UDP payload of an IP packet that carries an echo request.
///
/// It returns `None` if the packet is not UDP or has a bad UDP checksum. It also does so if the
/// source is not a routable unicast address, so that no request can direct a reply to this host's
/// loopback or to a group.
pub fn unwrap_request(packet: &[u8]) -> Option<(SocketAddr, &[u8])> {
    let SlicedPacket { net, transport: Some(TransportSlice::Udp(udp)), .. } =
        SlicedPacket::from_ip(packet).ok()?
    else {
        return None;
    };
    let (header, message) = (udp.to_header(), udp.payload());
    let (source, checksum): (IpAddr, _) = match net? {
        NetSlice::Ipv4(ip) if header.checksum == 0 => (ip.header().source_addr().into(), Ok(0)),
        NetSlice::Ipv4(ip) => (
            ip.header().source_addr().into(),
            header.calc_checksum_ipv4_raw(ip.header().source(), ip.header().destination(), message),
        ),
        NetSlice::Ipv6(ip) => (
            ip.header().source_addr().into(),
            header.calc_checksum_ipv6_raw(ip.header().source(), ip.header().destination(), message),
        ),
        _ => return None,
    };
    let is_answerable =
        source == source.to_canonical() && treesid_engine::wire::is_routable_unicast(source);
    (is_answerable && checksum == Ok(header.checksum))
        .then_some((SocketAddr::new(source, header.source_port), message))
}
