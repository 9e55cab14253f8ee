//! Reading a message.

use std::net::IpAddr;
use std::time::Duration;

use super::codes::Code;
use super::ip::{self, require};
use super::{Discard, Message, Packet, Query, Record, RecordType, kind};
use crate::{Family, Version};

/// An IGMPv1 query has no Max Response Time, and means this (RFC 9776 7.2.1).
const IGMP_V1_MAX_RESPONSE: Duration = Duration::from_secs(10);

impl Packet {
    /// Reads an IP packet. Bytes beyond its length, such as Ethernet's padding, are ignored.
    pub fn decode(packet: &[u8]) -> Result<Self, Discard> {
        let (source, rest) = ip::unwrap(packet)?;
        let mut reader = Reader { family: Family::of(source), rest };
        let [kind, code, _, _] = reader.bytes()?;
        let message = match kind {
            kind::IGMP_V3_REPORT | kind::MLD_V2_REPORT => Message::Report(reader.records()?),
            _ => {
                let code = match reader.family {
                    Family::Ipv4 => code.into(),
                    Family::Ipv6 => (u32::from_be_bytes(reader.bytes()?) >> 16) as u16,
                };
                let group = reader.address()?;
                match kind {
                    kind::IGMP_QUERY | kind::MLD_QUERY => {
                        Message::Query(reader.query(code, group)?)
                    }
                    kind::IGMP_V1_REPORT => Message::OlderReport(Version::V1, group),
                    kind::IGMP_LEAVE | kind::MLD_DONE => Message::Leave(group),
                    _ => Message::OlderReport(Version::V2, group),
                }
            }
        };
        Ok(Self { source, message })
    }
}

struct Reader<'a> {
    family: Family,
    rest: &'a [u8],
}

impl Reader<'_> {
    fn bytes<const N: usize>(&mut self) -> Result<[u8; N], Discard> {
        let (bytes, rest) = self.rest.split_first_chunk().ok_or(Discard::BadLength)?;
        self.rest = rest;
        Ok(*bytes)
    }

    fn address(&mut self) -> Result<IpAddr, Discard> {
        match self.family {
            Family::Ipv4 => self.bytes::<4>().map(IpAddr::from),
            Family::Ipv6 => self.bytes::<16>().map(IpAddr::from),
        }
    }

    fn addresses(&mut self, count: [u8; 2]) -> Result<Vec<IpAddr>, Discard> {
        (0..u16::from_be_bytes(count)).map(|_| self.address()).collect()
    }

    /// Reads what follows a query's group.
    fn query(&mut self, code: u16, group: IpAddr) -> Result<Query, Discard> {
        let unit = self.family.pick(100, 1);
        let mut query = Query {
            version: Version::V2,
            group: Some(group).filter(|group| !group.is_unspecified()),
            max_response: Duration::from_millis(u64::from(code) * unit),
            sources: Vec::new(),
            suppress: false,
            robustness: 0,
            interval: Duration::ZERO,
        };
        if !self.rest.is_empty() {
            let [flags, interval, high, low] = self.bytes()?;
            let max_response = self.family.pick(Code::BYTE, Code::WORD).decode(code);
            query.version = Version::V3;
            query.max_response = Duration::from_millis(max_response * unit);
            query.sources = self.addresses([high, low])?;
            query.suppress = flags & 0x08 != 0;
            query.robustness = flags & 0x07;
            query.interval = Duration::from_secs(Code::BYTE.decode(interval.into()));
        } else if self.family == Family::Ipv4 && code == 0 {
            // IGMPv1 ignores the group of a query (RFC 1112, appendix I).
            (query.version, query.group) = (Version::V1, None);
            query.max_response = IGMP_V1_MAX_RESPONSE;
        }
        let is_valid = query.group.map_or(query.sources.is_empty(), |group| group.is_multicast());
        require(is_valid, Discard::BadGroup).map(|()| query)
    }

    fn records(&mut self) -> Result<Vec<Record>, Discard> {
        let [_, _, high, low] = self.bytes()?;
        let mut records = Vec::new();
        for _ in 0..u16::from_be_bytes([high, low]) {
            let [kind, auxiliary_words, high, low] = self.bytes()?;
            let (group, sources) = (self.address()?, self.addresses([high, low])?);
            let after = self.rest.get(usize::from(auxiliary_words) * 4..);
            self.rest = after.ok_or(Discard::BadLength)?;
            records.extend(RecordType::from_repr(kind).map(|kind| Record { kind, group, sources }));
        }
        Ok(records)
    }
}
