//! The messages of every version, as whole IP packets.

mod codes;
mod decode;
mod encode;
mod ip;

use std::net::IpAddr;
use std::time::Duration;

use crate::{Family, Version};

/// An IP packet that holds one IGMP or MLD message. All its addresses are of one family.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    /// This is the source address of the IP header.
    pub source: IpAddr,
    /// This is the message.
    pub message: Message,
}

/// A message of any version.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// A router asks for reports.
    Query(Query),
    /// An IGMPv3 or MLDv2 report. Records of unknown types are left out (RFC 9776 4.2.13).
    Report(Vec<Record>),
    /// An IGMPv1, IGMPv2 or MLDv1 report for one group.
    OlderReport(Version, IpAddr),
    /// An IGMPv2 Leave Group, or an MLDv1 Done.
    Leave(IpAddr),
}

/// A query (RFC 9776 4.1). Older versions have only the first three fields, and zero in the others.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query {
    /// The version follows from the message's length (RFC 9776 7.1).
    pub version: Version,
    /// A General Query has no group.
    pub group: Option<IpAddr>,
    /// Hosts answer within this time.
    pub max_response: Duration,
    /// A Group-and-Source Specific Query asks about these sources.
    pub sources: Vec<IpAddr>,
    /// The S flag tells other routers to leave their timers alone.
    pub suppress: bool,
    /// This is the querier's Robustness Variable, or 0 if that is above 7.
    pub robustness: u8,
    /// This is the querier's Query Interval.
    pub interval: Duration,
}

/// A Group Record (RFC 9776 4.2.4).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// The type says what the sources mean.
    pub kind: RecordType,
    /// This is the group, which the codec does not check, so that one bad record spoils no other.
    pub group: IpAddr,
    /// This is the source list.
    pub sources: Vec<IpAddr>,
}

/// The type of a Group Record (RFC 9776 4.2.13).
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
pub enum RecordType {
    /// MODE_IS_INCLUDE.
    IsInclude = 1,
    /// MODE_IS_EXCLUDE.
    IsExclude,
    /// CHANGE_TO_INCLUDE_MODE.
    ToInclude,
    /// CHANGE_TO_EXCLUDE_MODE.
    ToExclude,
    /// ALLOW_NEW_SOURCES.
    Allow,
    /// BLOCK_OLD_SOURCES.
    Block,
}

impl RecordType {
    pub(crate) fn is_exclude(self) -> bool {
        matches!(self, Self::IsExclude | Self::ToExclude)
    }
}

/// A received packet must be dropped for this reason. Its name in snake case serves as a counter's.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error, strum::IntoStaticStr,
)]
#[strum(serialize_all = "snake_case")]
pub enum Discard {
    /// The packet belongs to another protocol, and is no fault.
    #[error("it is neither IGMP nor MLD")]
    OtherProtocol,
    /// IGMP also carries DVMRP, PIMv1 and mtrace, which are ignored (RFC 9776 4).
    #[error("its type is not a query, a report or a leave")]
    UnknownType,
    /// A length or a count points beyond the packet, or fits no version.
    #[error("its length is wrong")]
    BadLength,
    /// The checksum of the IPv4 header or of the message is wrong.
    #[error("its checksum is wrong")]
    BadChecksum,
    /// The packet is an IPv4 fragment.
    #[error("it is a fragment")]
    Fragment,
    /// The TTL or Hop Limit is not 1, so the packet may come from another link.
    #[error("its TTL is not 1")]
    BadTtl,
    /// MLD needs the option (RFC 9777 7.4). IGMP does not, since older systems leave it out.
    #[error("it has no Router Alert option")]
    NoRouterAlert,
    /// An MLD message is not from a link-local address, or an IGMP message is from a group.
    #[error("its source address is not allowed")]
    BadSource,
    /// An MLD report is from `::`. Hosts send those while they test their first address, and routers
    /// ignore them (RFC 9777 5.2.14).
    #[error("its sender has no address yet")]
    UnspecifiedSource,
    /// A query's group is not a multicast address, or a General Query names sources.
    #[error("its group is not a multicast address")]
    BadGroup,
}

impl Packet {
    /// Returns the family of the packet's addresses.
    pub fn family(&self) -> Family {
        Family::of(self.source)
    }

    /// Returns the address that the packet is sent to (RFC 9776 4.1.12 and 4.2.15, RFC 2236 9).
    pub fn destination(&self) -> IpAddr {
        let family = self.family();
        match &self.message {
            Message::Query(query) => query.group.unwrap_or(family.all_systems()),
            Message::Report(_) => family.link_local_group(22),
            Message::OlderReport(_, group) => *group,
            Message::Leave(_) => family.link_local_group(2),
        }
    }

    /// Returns how many bytes of Group Records fit in a report on a link with this MTU.
    pub(crate) fn room_for_records(family: Family, mtu: usize) -> usize {
        mtu.clamp(family.pick(68, 1280), 65_535) - ip::header_len(family) - 8
    }
}

/// The message types of IGMP and of ICMPv6.
mod kind {
    pub const IGMP_QUERY: u8 = 0x11;
    pub const IGMP_V1_REPORT: u8 = 0x12;
    pub const IGMP_V2_REPORT: u8 = 0x16;
    pub const IGMP_LEAVE: u8 = 0x17;
    pub const IGMP_V3_REPORT: u8 = 0x22;
    pub const MLD_QUERY: u8 = 130;
    pub const MLD_V1_REPORT: u8 = 131;
    pub const MLD_DONE: u8 = 132;
    pub const MLD_V2_REPORT: u8 = 143;
}
