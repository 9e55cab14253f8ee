//! Link-State NLRI as bytes, with the checks of RFC 9552 8.2.2.

use std::net::Ipv6Addr;

use ipnet::IpNet;

use super::{
    LinkDescriptors, LinkNlri, LinkStateNlri, NodeDescriptors, NodeNlri, PrefixNlri, ProtocolId,
    Srv6SidNlri,
};
use crate::codec::Afi;
use crate::codec::link_state::code::*;
use crate::codec::link_state::tlv::{Tlv, TlvWriter, canonical_key, exact, put_tlv, split};
use crate::codec::nlri::Entry;
use crate::codec::reader::{Reader, prefix, put_prefix};

const NODE: u16 = 1;
const LINK: u16 = 2;
const IPV4_PREFIX: u16 = 3;
const IPV6_PREFIX: u16 = 4;
const SRV6_SID: u16 = 6;

/// The other four bits are ignored on receipt (RFC 9552 5.2.2.1).
const MT_ID_MASK: u16 = 0x0fff;

/// The TLVs of an NLRI that no field has taken yet.
pub(super) struct Descriptors<'a>(Vec<(u16, &'a [u8])>);

impl<'a> Descriptors<'a> {
    fn read(bytes: &'a [u8]) -> Option<Self> {
        let tlvs = split(bytes)?;
        let is_ordered = tlvs.iter().map(|&(code, value)| canonical_key(code, value)).is_sorted();
        is_ordered.then_some(Self(tlvs))
    }

    /// Takes the first TLV of a type. Returns `None` if it is malformed, and `Some(None)` if there
    /// is none.
    pub fn take<T>(
        &mut self,
        code: u16,
        read: impl Fn(&'a [u8]) -> Option<T>,
    ) -> Option<Option<T>> {
        match self.0.iter().position(|tlv| tlv.0 == code) {
            Some(at) => read(self.0.remove(at).1).map(Some),
            None => Some(None),
        }
    }

    /// Takes the MT-ID. A TLV that lists none or several is well formed, but names no one topology,
    /// so it stays among the unknown TLVs.
    pub fn take_mt_id(&mut self) -> Option<Option<u16>> {
        match self.0.iter().find(|tlv| tlv.0 == MULTI_TOPOLOGY) {
            Some((_, value)) if value.len() != 2 => value.len().is_multiple_of(2).then_some(None),
            _ => self.take(MULTI_TOPOLOGY, |it| Some(u16::from_be_bytes(exact(it)?) & MT_ID_MASK)),
        }
    }

    fn into_unknown(self) -> Vec<Tlv> {
        self.0.into_iter().map(|(code, value)| Tlv::new(code, value)).collect()
    }
}

impl LinkStateNlri {
    /// Reads one entry. Returns `None` if its end cannot be found.
    pub(in crate::codec) fn read(field: &mut Reader) -> Option<Entry> {
        let nlri = Self::read_value(field.u16()?, field.value(true)?);
        Some(nlri.map_or(Entry::Malformed, |nlri| Entry::Route(nlri.into(), 0)))
    }

    fn read_value(nlri_type: u16, value: &[u8]) -> Option<Self> {
        let opaque = || Self::Opaque(Tlv::new(nlri_type, value));
        if !matches!(nlri_type, NODE | LINK | IPV4_PREFIX | IPV6_PREFIX | SRV6_SID) {
            return Some(opaque());
        }
        let mut value = Reader(value);
        let (protocol, instance_id) = (ProtocolId(value.u8()?), u64::from_be_bytes(value.array()?));
        let mut tlvs = Descriptors::read(value.rest())?;
        let Some(local) = tlvs.take(LOCAL_NODE, NodeDescriptors::read)? else {
            return Some(opaque());
        };
        Some(match nlri_type {
            NODE => {
                Self::Node(NodeNlri { protocol, instance_id, local, unknown: tlvs.into_unknown() })
            }
            LINK => {
                let remote = tlvs.take(REMOTE_NODE, NodeDescriptors::read)?;
                let (link, unknown) = (LinkDescriptors::take(&mut tlvs)?, tlvs.into_unknown());
                remote.map_or_else(opaque, |remote| {
                    Self::Link(LinkNlri { protocol, instance_id, local, remote, link, unknown })
                })
            }
            SRV6_SID => {
                let sid = tlvs.take(SRV6_SID_INFORMATION, exact::<16>)?.map(Ipv6Addr::from);
                let (mt_id, unknown) = (tlvs.take_mt_id()?, tlvs.into_unknown());
                sid.map_or_else(opaque, |sid| {
                    Self::Srv6Sid(Srv6SidNlri { protocol, instance_id, local, sid, mt_id, unknown })
                })
            }
            _ => {
                let prefix = tlvs.take(IP_REACHABILITY, |it| read_prefix(nlri_type, it))?;
                let ospf_route_type = tlvs.take(OSPF_ROUTE_TYPE, exact)?.map(u8::from_be_bytes);
                let (mt_id, unknown) = (tlvs.take_mt_id()?, tlvs.into_unknown());
                prefix.map_or_else(opaque, |prefix| {
                    Self::Prefix(PrefixNlri {
                        protocol,
                        instance_id,
                        local,
                        prefix,
                        mt_id,
                        ospf_route_type,
                        unknown,
                    })
                })
            }
        })
    }

    pub(in crate::codec) fn write(&self, out: &mut Vec<u8>) {
        let mut tlvs;
        let (nlri_type, protocol, instance_id, local) = match self {
            Self::Node(it) => {
                tlvs = TlvWriter::with(&it.unknown);
                (NODE, it.protocol, it.instance_id, &it.local)
            }
            Self::Link(it) => {
                tlvs = TlvWriter::with(&it.unknown);
                tlvs.add(REMOTE_NODE, it.remote.to_bytes());
                it.link.write(&mut tlvs);
                (LINK, it.protocol, it.instance_id, &it.local)
            }
            Self::Prefix(it) => {
                tlvs = TlvWriter::with(&it.unknown);
                tlvs.add_each(MULTI_TOPOLOGY, it.mt_id.map(u16::to_be_bytes));
                tlvs.add_each(OSPF_ROUTE_TYPE, it.ospf_route_type.map(u8::to_be_bytes));
                tlvs.add(IP_REACHABILITY, prefix_bytes(it.prefix));
                let nlri_type = if it.prefix.addr().is_ipv4() { IPV4_PREFIX } else { IPV6_PREFIX };
                (nlri_type, it.protocol, it.instance_id, &it.local)
            }
            Self::Srv6Sid(it) => {
                tlvs = TlvWriter::with(&it.unknown);
                tlvs.add_each(MULTI_TOPOLOGY, it.mt_id.map(u16::to_be_bytes));
                tlvs.add(SRV6_SID_INFORMATION, it.sid.octets());
                (SRV6_SID, it.protocol, it.instance_id, &it.local)
            }
            Self::Opaque(Tlv { code, value }) => return put_tlv(out, *code, value),
        };
        tlvs.add(LOCAL_NODE, local.to_bytes());
        let (instance_id, tlvs) = (instance_id.to_be_bytes(), tlvs.into_canonical_bytes());
        put_tlv(out, nlri_type, &[&[protocol.0][..], &instance_id, &tlvs].concat());
    }
}

/// Reads IP Reachability Information (RFC 9552 5.2.3.2).
fn read_prefix(nlri_type: u16, value: &[u8]) -> Option<IpNet> {
    let (&bits, given) = value.split_first()?;
    if given.len() != usize::from(bits.div_ceil(8)) {
        return None;
    }
    prefix(if nlri_type == IPV4_PREFIX { Afi::Ipv4 } else { Afi::Ipv6 }, bits, given)
}

fn prefix_bytes(prefix: IpNet) -> Vec<u8> {
    let mut out = vec![prefix.prefix_len()];
    put_prefix(&mut out, prefix);
    out
}
