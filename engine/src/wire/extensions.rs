//! The IPv6 extension headers in front of an SRv6 payload (RFC 8200 4, RFC 8754 2).

use std::net::Ipv6Addr;

use super::ip::{V6_HEADER_LEN, protocol, v6};
use crate::outcome::DropReason;

/// Offsets in the Segment Routing Header.
pub mod srh {
    pub const ROUTING_TYPE: usize = 2;
    pub const SEGMENTS_LEFT: usize = 3;
    pub const LAST_ENTRY: usize = 4;
    pub const SEGMENT_LIST: usize = 8;
    /// The value of the routing type.
    pub const TYPE: u8 = 4;
}

/// A routing header that has segments left.
#[derive(Clone, Copy, Debug)]
pub struct Routing {
    pub offset: usize,
    pub len: usize,
    /// The offset of the Next Header field that names this header.
    pub named_at: usize,
    pub is_srh: bool,
    pub segments_left: u8,
}

impl Routing {
    /// The next segment of an SRH, unless its indices are out of bounds (RFC 8986 4.1 S09).
    pub fn next_segment(&self, packet: &[u8]) -> Option<Ipv6Addr> {
        let header = packet.get(self.offset..self.offset + self.len)?;
        let entries = usize::from(header[srh::LAST_ENTRY]) + 1;
        let list = header[srh::SEGMENT_LIST..].as_chunks::<16>().0.get(..entries)?;
        list.get(usize::from(self.segments_left) - 1).map(|sid| Ipv6Addr::from(*sid))
    }
}

/// An option that is not known, and whose type forbids skipping it.
#[derive(Clone, Copy, Debug)]
pub struct UnknownOption {
    pub offset: usize,
    /// The two high bits of its type.
    pub action: u8,
    /// Only the final destination looks at it.
    pub for_final_destination: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Extensions {
    pub routing: Option<Routing>,
    pub unknown_option: Option<UnknownOption>,
    pub payload_protocol: u8,
    pub payload_offset: usize,
}

impl Extensions {
    /// `packet` is a whole IPv6 packet.
    #[inline]
    pub fn parse(packet: &[u8]) -> Result<Self, DropReason> {
        let payload_protocol = *packet.get(v6::NEXT_HEADER).ok_or(DropReason::Truncated)?;
        let none = Self {
            routing: None,
            unknown_option: None,
            payload_protocol,
            payload_offset: V6_HEADER_LEN,
        };
        if is_extension(payload_protocol) { none.walk(packet) } else { Ok(none) }
    }

    fn walk(mut self, packet: &[u8]) -> Result<Self, DropReason> {
        let mut named_at = v6::NEXT_HEADER;
        while is_extension(self.payload_protocol) {
            let offset = self.payload_offset;
            let len = 8 + 8 * usize::from(*packet.get(offset + 1).ok_or(DropReason::Truncated)?);
            let header = packet.get(offset..offset + len).ok_or(DropReason::Truncated)?;
            match self.payload_protocol {
                protocol::HOP_BY_HOP if offset != V6_HEADER_LEN => {
                    return Err(DropReason::Malformed);
                }
                protocol::ROUTING => {
                    let segments_left = header[srh::SEGMENTS_LEFT];
                    let is_srh = header[srh::ROUTING_TYPE] == srh::TYPE;
                    if segments_left > 0 {
                        self.routing.get_or_insert(Routing {
                            offset,
                            len,
                            named_at,
                            is_srh,
                            segments_left,
                        });
                    }
                }
                kind => {
                    let for_final_destination =
                        kind == protocol::DESTINATION_OPTIONS && header[0] != protocol::ROUTING;
                    if let Some(at) = first_unskippable_option(header)? {
                        let (offset, action) = (offset + at, header[at] >> 6);
                        self.unknown_option.get_or_insert(UnknownOption {
                            offset,
                            action,
                            for_final_destination,
                        });
                    }
                }
            }
            (self.payload_protocol, self.payload_offset, named_at) =
                (header[0], offset + len, offset);
        }
        Ok(self)
    }
}

#[inline]
pub fn is_extension(next_header: u8) -> bool {
    matches!(next_header, protocol::HOP_BY_HOP | protocol::ROUTING | protocol::DESTINATION_OPTIONS)
}

/// We know no option but padding, so the type's high bits decide (RFC 8200 4.2).
fn first_unskippable_option(header: &[u8]) -> Result<Option<usize>, DropReason> {
    let mut at = 2;
    while let Some(&kind) = header.get(at) {
        if kind >> 6 != 0 {
            return Ok(Some(at));
        }
        at += if kind == 0 {
            1
        } else {
            2 + usize::from(*header.get(at + 1).ok_or(DropReason::Malformed)?)
        };
    }
    if at == header.len() { Ok(None) } else { Err(DropReason::Malformed) }
}
