//! Receiving BFD packets without taking them from another BFD daemon on this host.
//!
//! The kernel gives a datagram to only one of the UDP sockets on a port, but copies it to every raw
//! socket. So the sessions read a raw socket, which gets what the host's firewall has let in.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv6Addr, SocketAddr, UdpSocket};
use std::num::NonZeroU32;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, Ipv4HeaderSlice, UdpSlice};
use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, recv, recvmsg, setsockopt, sockopt,
};
use socket2::{Domain, Protocol, SockFilter, Socket, Type};
use treesid_bfd::{PORT, Packet};

use crate::sockets::{self, SocketKey};

/// The longest IPv4 header, the UDP header and the longest BFD packet fit in this.
const BUFFER_LEN: usize = 512;

/// The classic BPF instructions that the filter needs.
const LOAD_X: u16 = 0x01;
const LOAD_X_WITH_IPV4_HEADER_LEN: u16 = 0xb1;
const LOAD_HALFWORD_AFTER_X: u16 = 0x48;
const JUMP_IF_EQUAL: u16 = 0x15;
const RETURN: u16 = 0x06;

/// A datagram to BFD's port.
pub struct Received {
    pub source: IpAddr,
    /// The Control packet, or why it must be discarded.
    pub packet: Result<Packet, String>,
}

/// The sockets that receive for one interface and IP version.
pub struct Receiver {
    key: SocketKey,
    raw: Socket,
    /// Without a UDP socket on the port, the kernel would answer the neighbor with ICMP Port
    /// Unreachable. This one is open only while no other program has one, and its data is discarded.
    sink: Option<UdpSocket>,
}

impl Receiver {
    pub fn open(key @ (ifindex, is_v6): SocketKey) -> io::Result<Self> {
        let domain = if is_v6 { Domain::IPV6 } else { Domain::IPV4 };
        let raw = Socket::new(domain, Type::RAW.nonblocking(), Some(Protocol::UDP))?;
        raw.attach_filter(&[
            // Only an IPv4 socket gets the IP header.
            SockFilter::new(if is_v6 { LOAD_X } else { LOAD_X_WITH_IPV4_HEADER_LEN }, 0, 0, 0),
            SockFilter::new(LOAD_HALFWORD_AFTER_X, 0, 0, 2),
            SockFilter::new(JUMP_IF_EQUAL, 0, 1, PORT.into()),
            SockFilter::new(RETURN, 0, 0, BUFFER_LEN as u32),
            SockFilter::new(RETURN, 0, 0, 0),
        ])?;
        raw.bind_device_by_index_v4(NonZeroU32::new(ifindex))?;
        if is_v6 {
            setsockopt(&raw, sockopt::Ipv6RecvHopLimit, &true)?;
            setsockopt(&raw, sockopt::Ipv6RecvPacketInfo, &true)?;
        }
        // Until now, the socket got every UDP datagram of every interface.
        discard_queued(&raw);
        Ok(Self { key, raw, sink: None })
    }

    /// Takes the UDP port, or leaves it to another program.
    pub fn hold_port(&mut self, is_wanted: bool) {
        let bind = || {
            let socket = sockets::on_link(self.key)?;
            // Another daemon can then bind the port too, if it does the same, as FRR's bfdd does.
            socket.set_reuse_address(true)?;
            socket.bind(&SocketAddr::new(sockets::any(self.key.1), PORT).into())?;
            io::Result::Ok(socket.into())
        };
        self.sink = self.sink.take().filter(|_| is_wanted).or_else(|| is_wanted.then(bind)?.ok());
    }

    /// Returns the inode by which the kernel lists this receiver's UDP socket, if it has one.
    pub fn port_inode(&self) -> Option<u64> {
        nix::sys::stat::fstat(self.sink.as_ref()?).ok().map(|status| status.st_ino)
    }

    /// Reads the next datagram, or returns `None` if there is none.
    pub fn receive(&self) -> Option<Received> {
        let mut buffer = [0; BUFFER_LEN];
        let datagram =
            if self.key.1 { self.read_v6(&mut buffer) } else { self.read_v4(&mut buffer) };
        if datagram.is_none() {
            self.sink.iter().for_each(discard_queued);
        }
        datagram.map(|datagram| Received { source: datagram.source, packet: datagram.decode() })
    }

    fn read_v4<'a>(&self, buffer: &'a mut [u8]) -> Option<Datagram<'a>> {
        let len = recv(self.raw.as_raw_fd(), buffer, MsgFlags::empty()).ok()?;
        let header = Ipv4HeaderSlice::from_slice(&buffer[..len]).ok()?;
        Some(Datagram {
            source: header.source_addr().into(),
            destination: header.destination_addr().into(),
            ttl: header.ttl().into(),
            bytes: &buffer[header.slice().len()..len],
        })
    }

    fn read_v6<'a>(&self, buffer: &'a mut [u8]) -> Option<Datagram<'a>> {
        let mut control = nix::cmsg_space!(nix::libc::in6_pktinfo, i32);
        let (fd, mut parts) = (self.raw.as_raw_fd(), [IoSliceMut::new(buffer)]);
        let message =
            recvmsg::<SockaddrStorage>(fd, &mut parts, Some(&mut control), MsgFlags::empty())
                .ok()?;
        let (mut destination, mut ttl) = (Ipv6Addr::UNSPECIFIED, 0);
        for control in message.cmsgs().ok()? {
            match control {
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    destination = info.ipi6_addr.s6_addr.into()
                }
                ControlMessageOwned::Ipv6HopLimit(limit) => ttl = limit,
                _ => {}
            }
        }
        let (source, len) = (message.address?.as_sockaddr_in6()?.ip().into(), message.bytes);
        Some(Datagram { source, destination: destination.into(), ttl, bytes: &buffer[..len] })
    }
}

impl AsFd for Receiver {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.raw.as_fd()
    }
}

/// Empties a socket. It gives up in a flood, so that the sessions' timers still run.
fn discard_queued(socket: &impl AsRawFd) {
    const MAX_DATAGRAMS: usize = 256;
    let read = |_: &usize| recv(socket.as_raw_fd(), &mut [0], MsgFlags::empty()).is_ok();
    (0..MAX_DATAGRAMS).take_while(read).for_each(drop);
}

/// A UDP datagram with its header, which the kernel has not checked.
struct Datagram<'a> {
    source: IpAddr,
    destination: IpAddr,
    ttl: i32,
    bytes: &'a [u8],
}

impl Datagram<'_> {
    fn decode(&self) -> Result<Packet, String> {
        let udp = UdpSlice::from_slice(self.bytes).map_err(|_| "its length is wrong")?;
        if !self.has_valid_checksum(&udp) {
            return Err("its UDP checksum is wrong".into());
        }
        // Only a neighbor's packet can have this TTL (RFC 5881 5).
        if self.ttl != 255 {
            return Err("its TTL is not 255".into());
        }
        Packet::decode(udp.payload()).map_err(|error| error.to_string())
    }

    fn has_valid_checksum(&self, udp: &UdpSlice) -> bool {
        let add = |sum: Sum16BitWords, address| match address {
            IpAddr::V4(address) => sum.add_slice(&address.octets()),
            IpAddr::V6(address) => sum.add_slice(&address.octets()),
        };
        let pseudo_header = [self.source, self.destination]
            .into_iter()
            .fold(Sum16BitWords::new(), add)
            .add_2bytes([0, IpNumber::UDP.0])
            .add_2bytes(udp.length().to_be_bytes());
        // Over a virtual link no NIC finishes the checksum, which stays the pseudo-header's sum.
        let unfinished = u16::from_be(!pseudo_header.ones_complement());
        match udp.checksum() {
            0 => self.source.is_ipv4(),
            checksum if checksum == unfinished => true,
            _ => pseudo_header.add_slice(udp.slice()).ones_complement() == 0,
        }
    }
}
