//! The attributes of a node (RFC 9552 5.3.1, RFC 9085 2.1, RFC 9514 3).

use std::net::IpAddr;

use super::shared::{add_router_id, write_router_ids};
use super::{FlexAlgorithmDefinition, LabelBlock, Msd, Name, TlvFields};
use crate::codec::link_state::code::*;
use crate::codec::link_state::tlv::{TlvWriter, exact, items, keep_first};

/// The TLVs that describe a node. A list is empty if its TLV is absent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NodeAttributes {
    /// The Node Name.
    pub name: Option<Name>,
    /// The Node Flag Bits (RFC 9552 5.3.1.1), such as [`OVERLOAD`](Self::OVERLOAD).
    pub flags: Option<u8>,
    /// The node's topologies. Each MT-ID is in the low 12 bits, and in IS-IS the high bit says that
    /// the node is overloaded in that topology.
    pub topologies: Vec<u16>,
    /// The IS-IS area addresses.
    pub is_is_areas: Vec<Vec<u8>>,
    /// The auxiliary Router-IDs, such as those for TE, with the IPv4 ones first.
    pub router_ids: Vec<IpAddr>,
    /// The SRGB, from the SR Capabilities TLV.
    pub srgb: Option<LabelBlock>,
    /// The SR Local Block.
    pub srlb: Option<LabelBlock>,
    /// The SR algorithms in which the node takes part.
    pub algorithms: Vec<u8>,
    /// The Node MSDs.
    pub msds: Vec<Msd>,
    /// The flags of the SRv6 Capabilities TLV, which every node that has SRv6 sends.
    pub srv6_capabilities: Option<u16>,
    /// The Flexible Algorithm Definitions that the node advertises.
    pub flex_algorithms: Vec<FlexAlgorithmDefinition>,
}

impl NodeAttributes {
    /// The Overload Bit of IS-IS.
    pub const OVERLOAD: u8 = 0x80;

    /// Returns whether the Overload Bit asks that no traffic pass through the node.
    pub fn is_overloaded(&self) -> bool {
        self.flags.is_some_and(|flags| flags & Self::OVERLOAD != 0)
    }

    /// Returns the MSD of a type, such as [`Msd::BASE_MPLS_IMPOSITION`].
    pub fn msd(&self, msd_type: u8) -> Option<u8> {
        Msd::find(&self.msds, msd_type)
    }
}

impl TlvFields for NodeAttributes {
    fn read_tlv(&mut self, code: u16, value: &[u8]) -> Option<()> {
        match code {
            MULTI_TOPOLOGY => self.topologies.extend(items(value)?.map(u16::from_be_bytes)),
            NODE_MSD => self.msds.extend(Msd::read_all(value)?),
            NODE_FLAGS => keep_first(&mut self.flags, u8::from_be_bytes(exact(value)?)),
            NODE_NAME => keep_first(&mut self.name, Name::read(value)?),
            IS_IS_AREA => self.is_is_areas.push(value.into()),
            LOCAL_IPV4_ROUTER_ID => add_router_id(&mut self.router_ids, exact::<4>(value)?.into()),
            LOCAL_IPV6_ROUTER_ID => add_router_id(&mut self.router_ids, exact::<16>(value)?.into()),
            SR_CAPABILITIES => keep_first(&mut self.srgb, LabelBlock::read(value)?),
            SR_ALGORITHM => self.algorithms.extend(value),
            SR_LOCAL_BLOCK => keep_first(&mut self.srlb, LabelBlock::read(value)?),
            SRV6_CAPABILITIES => {
                let [high, low, _, _] = exact(value)?;
                keep_first(&mut self.srv6_capabilities, u16::from_be_bytes([high, low]));
            }
            FLEX_ALGORITHM_DEFINITION => {
                self.flex_algorithms.push(FlexAlgorithmDefinition::read(value)?);
            }
            _ => {}
        }
        Some(())
    }

    fn write(&self, tlvs: &mut TlvWriter) {
        tlvs.add_list(MULTI_TOPOLOGY, self.topologies.iter().map(|it| it.to_be_bytes()));
        tlvs.add_list(NODE_MSD, self.msds.iter().map(Msd::octets));
        tlvs.add_each(NODE_FLAGS, self.flags.map(u8::to_be_bytes));
        tlvs.add_each(NODE_NAME, self.name.as_ref().map(Name::octets));
        tlvs.add_each(IS_IS_AREA, self.is_is_areas.iter().cloned());
        write_router_ids(tlvs, [LOCAL_IPV4_ROUTER_ID, LOCAL_IPV6_ROUTER_ID], &self.router_ids);
        tlvs.add_each(SR_CAPABILITIES, self.srgb.as_ref().and_then(LabelBlock::to_bytes));
        tlvs.add_list(SR_ALGORITHM, [self.algorithms.iter().copied()]);
        tlvs.add_each(SR_LOCAL_BLOCK, self.srlb.as_ref().and_then(LabelBlock::to_bytes));
        let srv6 = self.srv6_capabilities.map(|flags| [flags.to_be_bytes(), [0; 2]].concat());
        tlvs.add_each(SRV6_CAPABILITIES, srv6);
        let definitions = self.flex_algorithms.iter().map(FlexAlgorithmDefinition::to_bytes);
        tlvs.add_each(FLEX_ALGORITHM_DEFINITION, definitions);
    }
}
