//! The OPEN message (RFC 4271 4.2) and its capabilities (RFC 5492).

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use super::message::{OPEN, put_message};
use super::reader::{Reader, put_value};
use super::{AS_TRANS, DecodeError, ErrorCode, Family};

const VERSION: u8 = 4;
const CAPABILITIES_PARAMETER: u8 = 2;
/// As the first parameter's type, this says that lengths have two octets (RFC 9072 2).
const EXTENDED_LENGTH: u8 = 255;

const MULTIPROTOCOL: u8 = 1;
const ROUTE_REFRESH: u8 = 2;
const EXTENDED_NEXT_HOP: u8 = 5;
const GRACEFUL_RESTART: u8 = 64;
const FOUR_OCTET_AS: u8 = 65;

const IPV6_AFI: u16 = 2;
const RESTART_STATE: u16 = 0x8000;
const MAX_RESTART_TIME: u16 = 0x0fff;
const FORWARDING_STATE: u8 = 0x80;

/// An OPEN message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Open {
    /// The sender's AS number, from the four-octet AS capability if there is one.
    pub asn: u32,
    /// The hold time that the sender proposes, in seconds.
    pub hold_time: u16,
    /// The sender's BGP Identifier.
    pub identifier: Ipv4Addr,
    /// What the sender can do.
    pub capabilities: Capabilities,
}

/// The capabilities in an OPEN. Unknown capabilities and unknown families are left out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Capabilities {
    /// The families of the multiprotocol capabilities (RFC 4760 8).
    pub families: BTreeSet<Family>,
    /// The sender has four-octet AS numbers (RFC 6793).
    pub four_octet_as: bool,
    /// The sender answers ROUTE-REFRESH (RFC 2918).
    pub route_refresh: bool,
    /// The IPv4 families in which the sender accepts IPv6 next hops (RFC 8950).
    pub extended_next_hop: BTreeSet<Family>,
    /// The sender takes part in graceful restart (RFC 4724).
    pub graceful_restart: Option<GracefulRestartCapability>,
}

/// The Graceful Restart Capability (RFC 4724 3).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GracefulRestartCapability {
    /// The Restart State bit.
    pub is_restarting: bool,
    /// For how many seconds the sender's routes should outlive its session. It is at most 4,095.
    pub restart_time: u16,
    /// The families whose routes should be kept, each with its Forwarding State bit.
    pub families: BTreeMap<Family, bool>,
}

impl Open {
    pub(super) fn decode(body: &[u8]) -> Result<Self, DecodeError> {
        let malformed =
            || DecodeError::new(ErrorCode::MALFORMED_OPEN, &[], "the OPEN is malformed");
        let mut body = Reader(body);
        let version = body.u8().ok_or_else(malformed)?;
        if version != VERSION {
            let (code, cause) =
                (ErrorCode::UNSUPPORTED_VERSION_NUMBER, format!("the peer speaks BGP-{version}"));
            return Err(DecodeError::new(code, &[0, VERSION], cause));
        }
        let mut open = Self::read_fixed_fields(&mut body).ok_or_else(malformed)?;
        let is_extended = matches!(body.0, [1..=255, EXTENDED_LENGTH, ..]);
        if is_extended {
            body.bytes(2);
        }
        let parameters = body.value(is_extended).filter(|_| body.is_empty());
        let mut parameters = Reader(parameters.ok_or_else(malformed)?);
        while let Some(kind) = parameters.u8() {
            let value = parameters.value(is_extended).ok_or_else(malformed)?;
            if kind != CAPABILITIES_PARAMETER {
                let cause = format!("the OPEN has the unknown optional parameter {kind}");
                return Err(DecodeError::new(
                    ErrorCode::UNSUPPORTED_OPTIONAL_PARAMETER,
                    &[],
                    cause,
                ));
            }
            open.read_capabilities(Reader(value)).ok_or_else(malformed)?;
        }
        Ok(open)
    }

    fn read_fixed_fields(body: &mut Reader) -> Option<Self> {
        Some(Self {
            asn: body.u16()?.into(),
            hold_time: body.u16()?,
            identifier: body.array()?.into(),
            capabilities: Capabilities::default(),
        })
    }

    fn read_capabilities(&mut self, mut list: Reader) -> Option<()> {
        let known = &mut self.capabilities;
        while let Some(code) = list.u8() {
            let mut value = Reader(list.value(false)?);
            match code {
                MULTIPROTOCOL => {
                    let (afi, _reserved, safi) = (value.u16()?, value.u8()?, value.u8()?);
                    known.families.extend(Family::from_codes(afi, safi));
                }
                ROUTE_REFRESH => known.route_refresh = true,
                FOUR_OCTET_AS => (self.asn, known.four_octet_as) = (value.u32()?, true),
                EXTENDED_NEXT_HOP => {
                    while !value.is_empty() {
                        let (afi, safi, next_hop) = (value.u16()?, value.u16()?, value.u16()?);
                        if let (Ok(safi), IPV6_AFI) = (safi.try_into(), next_hop) {
                            known.extended_next_hop.extend(Family::from_codes(afi, safi));
                        }
                    }
                }
                GRACEFUL_RESTART => {
                    known.graceful_restart = Some(GracefulRestartCapability::read(value)?);
                }
                _ => {}
            }
        }
        Some(())
    }

    /// Appends the whole message to `out`. The known capabilities always fit in 255 bytes, so it
    /// never needs the extended form of RFC 9072.
    pub fn encode(&self, out: &mut Vec<u8>) {
        put_message(out, OPEN, |out| {
            out.push(VERSION);
            out.extend(u16::try_from(self.asn).unwrap_or(AS_TRANS).to_be_bytes());
            out.extend(self.hold_time.to_be_bytes());
            out.extend(self.identifier.octets());
            put_value(out, |out| {
                if self.capabilities != Capabilities::default() {
                    out.push(CAPABILITIES_PARAMETER);
                    put_value(out, |out| self.capabilities.write(self.asn, out));
                }
            });
        });
    }
}

impl Capabilities {
    /// Writes the multiprotocol capabilities, which are also the data of an Unsupported Capability.
    pub(crate) fn write_families(&self, out: &mut Vec<u8>) {
        for [high, low, safi] in self.families.iter().map(|family| family.octets()) {
            out.extend([MULTIPROTOCOL, 4, high, low, 0, safi]);
        }
    }

    fn write(&self, asn: u32, out: &mut Vec<u8>) {
        self.write_families(out);
        if self.route_refresh {
            out.extend([ROUTE_REFRESH, 0]);
        }
        if !self.extended_next_hop.is_empty() {
            out.push(EXTENDED_NEXT_HOP);
            put_value(out, |out| {
                for (afi, safi) in self.extended_next_hop.iter().map(|family| family.codes()) {
                    out.extend([afi, safi.into(), IPV6_AFI].into_iter().flat_map(u16::to_be_bytes));
                }
            });
        }
        if let Some(restart) = &self.graceful_restart {
            out.push(GRACEFUL_RESTART);
            put_value(out, |out| restart.write(out));
        }
        if self.four_octet_as {
            out.extend([FOUR_OCTET_AS, 4]);
            out.extend(asn.to_be_bytes());
        }
    }
}

impl GracefulRestartCapability {
    fn read(mut value: Reader) -> Option<Self> {
        let (first, mut families) = (value.u16()?, BTreeMap::new());
        while !value.is_empty() {
            let (family, flags) = (Family::from_codes(value.u16()?, value.u8()?), value.u8()?);
            families.extend(family.map(|family| (family, flags & FORWARDING_STATE != 0)));
        }
        let is_restarting = first & RESTART_STATE != 0;
        Some(Self { is_restarting, restart_time: first & MAX_RESTART_TIME, families })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let flags = if self.is_restarting { RESTART_STATE } else { 0 };
        out.extend((flags | self.restart_time.min(MAX_RESTART_TIME)).to_be_bytes());
        for (family, &is_forwarding) in &self.families {
            out.extend(family.octets());
            out.push(if is_forwarding { FORWARDING_STATE } else { 0 });
        }
    }
}
