//! Writing a message.

use std::net::IpAddr;

use super::codes::Code;
use super::ip::{self, put_address};
use super::{Message, Packet, Query, Record, kind};
use crate::{Family, Version};

impl Packet {
    /// Writes the IP packet. Those that a [`Router`](crate::Router) or a [`Host`](crate::Host) makes
    /// fit the link.
    pub fn encode(&self) -> Vec<u8> {
        let family = self.family();
        let message = match &self.message {
            Message::Query(query) => encode_query(family, query),
            Message::Report(records) => encode_report(family, records),
            Message::OlderReport(version, group) => {
                let is_v1 = *version == Version::V1;
                let igmp = if is_v1 { kind::IGMP_V1_REPORT } else { kind::IGMP_V2_REPORT };
                fixed_part(family.pick(igmp, kind::MLD_V1_REPORT), 0, *group)
            }
            Message::Leave(group) => {
                fixed_part(family.pick(kind::IGMP_LEAVE, kind::MLD_DONE), 0, *group)
            }
        };
        ip::wrap(self.source, self.destination(), message)
    }
}

/// Returns a whole message of an older version, which is also how the newest query starts.
fn fixed_part(kind: u8, code: u16, group: IpAddr) -> Vec<u8> {
    let [high, low] = code.to_be_bytes();
    let mut bytes = match group {
        IpAddr::V4(_) => vec![kind, low, 0, 0],
        IpAddr::V6(_) => vec![kind, 0, 0, 0, high, low, 0, 0],
    };
    put_address(&mut bytes, group);
    bytes
}

fn encode_query(family: Family, query: &Query) -> Vec<u8> {
    let time = query.max_response.as_millis() / family.pick(100, 1);
    let code = match (query.version, family) {
        (Version::V3, _) => family.pick(Code::BYTE, Code::WORD).encode(time),
        (Version::V1, Family::Ipv4) => 0,
        // A code of 0 would make it an IGMPv1 query.
        (_, Family::Ipv4) => time.clamp(1, 255) as u16,
        (_, Family::Ipv6) => time.min(65_535) as u16,
    };
    let group = query.group.unwrap_or(family.unspecified());
    let mut bytes = fixed_part(family.pick(kind::IGMP_QUERY, kind::MLD_QUERY), code, group);
    if query.version == Version::V3 {
        let robustness = if query.robustness > 7 { 0 } else { query.robustness };
        bytes.push(u8::from(query.suppress) << 3 | robustness);
        bytes.push(Code::BYTE.encode(query.interval.as_secs().into()) as u8);
        bytes.extend((query.sources.len() as u16).to_be_bytes());
        query.sources.iter().for_each(|source| put_address(&mut bytes, *source));
    }
    bytes
}

fn encode_report(family: Family, records: &[Record]) -> Vec<u8> {
    let mut bytes = vec![family.pick(kind::IGMP_V3_REPORT, kind::MLD_V2_REPORT), 0, 0, 0, 0, 0];
    bytes.extend((records.len() as u16).to_be_bytes());
    for record in records {
        bytes.extend([record.kind as u8, 0]);
        bytes.extend((record.sources.len() as u16).to_be_bytes());
        put_address(&mut bytes, record.group);
        record.sources.iter().for_each(|source| put_address(&mut bytes, *source));
    }
    bytes
}
