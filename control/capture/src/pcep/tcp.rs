//! TCP reassembly, which puts one direction of a captured connection in order and drops
//! retransmissions.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use anyhow::{Result, ensure};
use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};
use pcap_file::DataLink;

use crate::reader::{Captured, has_framing};

/// Once more segments than this wait behind a gap, no retransmission is expected to fill it.
const MAX_OUT_OF_ORDER: usize = 4096;

pub fn accept_framing(link: DataLink) -> Result<()> {
    let known = [
        DataLink::ETHERNET,
        DataLink::LINUX_SLL,
        DataLink::LINUX_SLL2,
        DataLink::RAW,
        DataLink::IPV4,
        DataLink::IPV6,
    ];
    ensure!(known.contains(&link), "{}; use Ethernet, Linux cooked or raw IP", has_framing(link));
    Ok(())
}

pub struct Segment<'a> {
    pub from: SocketAddr,
    pub to: SocketAddr,
    sequence: u32,
    syn: bool,
    payload: &'a [u8],
}

impl<'a> Segment<'a> {
    pub fn of(Captured { link, frame, .. }: &'a Captured) -> Option<Self> {
        let cooked = |protocol: usize, len: usize| {
            let ether_type = EtherType(u16::from_be_bytes(*frame.get(protocol..)?.first_chunk()?));
            Some(LaxSlicedPacket::from_ether_type(ether_type, frame.get(len..)?))
        };
        let packet = match *link {
            DataLink::ETHERNET => LaxSlicedPacket::from_ethernet(frame).ok(),
            DataLink::LINUX_SLL => cooked(14, 16),
            DataLink::LINUX_SLL2 => cooked(0, 20),
            _ => LaxSlicedPacket::from_ip(frame).ok(),
        }?;
        let (source, destination): (IpAddr, IpAddr) = match packet.net? {
            LaxNetSlice::Ipv4(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            LaxNetSlice::Ipv6(ip) => {
                (ip.header().source_addr().into(), ip.header().destination_addr().into())
            }
            _ => return None,
        };
        let TransportSlice::Tcp(tcp) = packet.transport? else { return None };
        Some(Self {
            from: (source, tcp.source_port()).into(),
            to: (destination, tcp.destination_port()).into(),
            sequence: tcp.sequence_number(),
            syn: tcp.syn(),
            payload: tcp.payload(),
        })
    }
}

pub enum StreamEvent<'a> {
    Bytes(&'a [u8]),
    /// This many bytes are missing from the capture.
    Gap(u64),
    End,
}

#[derive(Default)]
pub struct Stream {
    /// The sequence number of the byte at position 0.
    first: Option<u32>,
    /// The number of bytes that have been delivered or skipped.
    position: i64,
    /// The payloads that have not been delivered yet, keyed by their position in the stream.
    out_of_order: BTreeMap<i64, Vec<u8>>,
}

impl Stream {
    pub fn add(&mut self, segment: &Segment, emit: &mut dyn FnMut(StreamEvent)) {
        let sequence = segment.sequence.wrapping_add(segment.syn.into());
        if segment.syn && self.first != Some(sequence) {
            self.finish(emit);
            self.first = Some(sequence);
        }
        if segment.payload.is_empty() {
            return;
        }
        let next = self.first.get_or_insert(sequence).wrapping_add(self.position as u32);
        let start = self.position + i64::from(sequence.wrapping_sub(next) as i32);
        let kept = self.out_of_order.entry(start).or_default();
        if kept.len() < segment.payload.len() {
            *kept = segment.payload.into();
        }
        self.deliver(MAX_OUT_OF_ORDER, emit);
    }

    pub fn finish(&mut self, emit: &mut dyn FnMut(StreamEvent)) {
        self.deliver(0, emit);
        *self = Self::default();
        emit(StreamEvent::End);
    }

    /// Emits the data that is in order, and skips gaps while more than `max_out_of_order` segments
    /// wait.
    fn deliver(&mut self, max_out_of_order: usize, emit: &mut dyn FnMut(StreamEvent)) {
        while let (count, Some(next)) = (self.out_of_order.len(), self.out_of_order.first_entry()) {
            if *next.key() > self.position {
                if count <= max_out_of_order {
                    return;
                }
                emit(StreamEvent::Gap(next.key().abs_diff(self.position)));
                self.position = *next.key();
            }
            let (start, bytes) = next.remove_entry();
            if let Some(new @ [_, ..]) = bytes.get(self.position.abs_diff(start) as usize..) {
                self.position += new.len() as i64;
                emit(StreamEvent::Bytes(new));
            }
        }
    }
}
