//! What a speaker offers in its Open, and what two speakers have in common.

use serde::Serialize;

use crate::codec::{
    Cluster, CodePoints, ErrorCode, MultipathCapability, PceccFlags, Present, SetupTlv, SetupType,
    SetupTypes, SrCapability, SrCapabilityFlags, Srv6Capability, StatefulFlags, Tlv,
};

const SETUP_TYPES_TLV: u16 = 34;
/// These are the MSD types of RFC 9352.
const SRV6_DEPTHS: [u8; 4] = [41, 42, 44, 45];

/// Each end of a session has one of these roles, which decides the messages that it accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Speaker {
    /// The Path Computation Client is the router, which reports LSPs and receives requests.
    Pcc,
    /// The Path Computation Element is the controller, which receives reports and sends requests.
    Pce,
}

/// These are the features that one speaker offers, or that both have agreed. Start from the
/// default, which has none, or from [`for_trees`](Self::for_trees).
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Capabilities {
    /// If this is present, LSPs may be reported. Its flags allow further operations (RFC 8231).
    pub stateful: Option<StatefulFlags>,
    /// If this is present, paths may use SR-MPLS (RFC 8664).
    pub sr: Option<SrCapability>,
    /// If this is present, the PCE may act as a central controller (RFC 9050).
    pub pcecc: Option<PceccFlags>,
    /// If this is present, paths may use SRv6 (RFC 9603).
    pub srv6: Option<Srv6Capability>,
    /// The speaker supports SR P2MP policies.
    pub sr_p2mp: bool,
    /// The speaker supports the SR Policies of RFC 9862, with none of that RFC's options.
    pub sr_policy: bool,
    /// If this is present, an LSP may have several paths.
    pub multipath: Option<MultipathCapability>,
    /// The speaker supports these types of association (RFC 8697 4.1).
    pub association_types: Vec<u16>,
    /// The PCE is a member of this cluster. A PCC offers none, so none is ever agreed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster: Option<Cluster>,
}

/// Finds the body of the first TLV that matches. The RFCs say to ignore later ones.
macro_rules! first {
    ($items:expr, $variant:path) => {
        $items
            .iter()
            .find_map(|item| if let $variant(body) = item { Some(body.clone()) } else { None })
    };
}

impl Capabilities {
    fn setup_tlvs(&self) -> Vec<(SetupType, SetupTlv)> {
        let sr = self.sr.clone().map(|sr| (SetupType::SR, SetupTlv::Sr(sr)));
        let pcecc = self.pcecc.map(|flags| (SetupType::PCECC, SetupTlv::Pcecc(flags)));
        let srv6 = self.srv6.clone().map(|srv6| (SetupType::SRV6, SetupTlv::Srv6(srv6)));
        [sr, pcecc, srv6].into_iter().flatten().collect()
    }

    pub(super) fn tlvs(&self) -> Vec<Tlv> {
        let (types, tlvs): (Vec<_>, _) = self.setup_tlvs().into_iter().unzip();
        let tlvs = [
            self.stateful.map(Tlv::Stateful),
            (!types.is_empty()).then_some(Tlv::SetupTypes(SetupTypes { types, tlvs })),
            (!self.association_types.is_empty())
                .then(|| Tlv::AssociationTypes(self.association_types.clone())),
            self.multipath.clone().map(Tlv::Multipath),
            self.sr_policy.then_some(Tlv::SrPolicyCapability(0)),
            self.sr_p2mp.then_some(Tlv::SrP2mp(Present)),
            self.cluster.map(Tlv::Cluster),
        ];
        tlvs.into_iter().flatten().collect()
    }

    /// Reads a peer's offer. `self` is the local offer, and `speaker` the local role. An error ends
    /// the session.
    pub(super) fn read_offer(
        &self,
        speaker: Speaker,
        tlvs: &[Tlv],
        codes: &CodePoints,
    ) -> Result<Self, ErrorCode> {
        let mut offer = Self {
            stateful: first!(tlvs, Tlv::Stateful),
            sr_p2mp: first!(tlvs, Tlv::SrP2mp).is_some(),
            sr_policy: first!(tlvs, Tlv::SrPolicyCapability).is_some(),
            multipath: first!(tlvs, Tlv::Multipath),
            association_types: first!(tlvs, Tlv::AssociationTypes).unwrap_or_default(),
            cluster: Cluster::among(tlvs),
            ..Self::default()
        };
        match tlvs.iter().find(|tlv| tlv.code(codes) == SETUP_TYPES_TLV) {
            Some(Tlv::SetupTypes(setup)) => offer.read_setup_types(setup, self)?,
            Some(_) => return Err(ErrorCode::MALFORMED_OBJECT),
            // Early implementations put this TLV directly in the Open (RFC 8664 appendix A).
            None => offer.sr = first!(tlvs, Tlv::Sr),
        }
        if offer.pcecc.is_some() && !offer.has(StatefulFlags::INSTANTIATION) {
            return Err(ErrorCode::PCECC_WITHOUT_STATE);
        }
        if speaker == Speaker::Pce {
            offer.check_depths()?;
        }
        Ok(offer)
    }

    fn read_setup_types(
        &mut self,
        SetupTypes { types, tlvs }: &SetupTypes,
        own: &Self,
    ) -> Result<(), ErrorCode> {
        let own_types: Vec<_> = own.setup_tlvs().into_iter().map(|(kind, _)| kind).collect();
        self.sr = first!(tlvs, SetupTlv::Sr).filter(|_| types.contains(&SetupType::SR));
        self.pcecc = first!(tlvs, SetupTlv::Pcecc).filter(|_| types.contains(&SetupType::PCECC));
        self.srv6 = first!(tlvs, SetupTlv::Srv6).filter(|_| types.contains(&SetupType::SRV6));
        self.sr_p2mp |= first!(tlvs, SetupTlv::SrP2mp).is_some();
        for (kind, is_missing, error) in [
            (SetupType::SR, self.sr.is_none(), ErrorCode::SR_CAPABILITY_MISSING),
            (SetupType::PCECC, self.pcecc.is_none(), ErrorCode::PCECC_CAPABILITY_MISSING),
            (SetupType::SRV6, self.srv6.is_none(), ErrorCode::SRV6_CAPABILITY_MISSING),
        ] {
            if is_missing && types.contains(&kind) && own_types.contains(&kind) {
                return Err(error);
            }
        }
        let is_shared = own_types.is_empty() || types.iter().any(|kind| own_types.contains(kind));
        if is_shared { Ok(()) } else { Err(ErrorCode::MISMATCHED_SETUP_TYPE) }
    }

    /// Checks a PCC's maximum SID depths (RFC 8664 5.1 and RFC 9603 5.1). A PCE's have no meaning.
    fn check_depths(&self) -> Result<(), ErrorCode> {
        let is_zero = |sr: &SrCapability| {
            sr.max_sid_depth == 0 && !sr.flags.contains(SrCapabilityFlags::UNLIMITED_DEPTH)
        };
        if self.sr.as_ref().is_some_and(is_zero) {
            return Err(ErrorCode::ZERO_DEPTH);
        }
        // Some senders count the padding, which reads as type 0.
        let mut depths =
            self.srv6.iter().flat_map(|srv6| &srv6.depths).filter(|depth| depth.msd_type != 0);
        if depths.all(|depth| SRV6_DEPTHS.contains(&depth.msd_type)) {
            Ok(())
        } else {
            Err(ErrorCode::INVALID_OPEN)
        }
    }

    /// Returns whether the stateful capability is present with all of `flags`.
    pub fn has(&self, flags: StatefulFlags) -> bool {
        self.stateful.is_some_and(|own| own.contains(flags))
    }

    /// Returns what both offer. `self` must be the PCC's offer, since the SID depths are taken from
    /// it.
    pub(super) fn shared_with(&self, pce: &Self) -> Self {
        let multipath = self.multipath.as_ref().zip(pce.multipath.as_ref());
        let rank = |paths: &u16| {
            if *paths == MultipathCapability::UNLIMITED { u32::MAX } else { (*paths).into() }
        };
        Self {
            stateful: self.stateful.zip(pce.stateful).map(|(own, other)| own & other),
            sr: self.sr.clone().filter(|_| pce.sr.is_some()),
            pcecc: self.pcecc.zip(pce.pcecc).map(|(own, other)| own & other),
            srv6: self.srv6.clone().filter(|_| pce.srv6.is_some()),
            sr_p2mp: self.sr_p2mp && pce.sr_p2mp,
            sr_policy: self.sr_policy && pce.sr_policy,
            multipath: multipath.map(|(own, other)| MultipathCapability {
                paths: std::cmp::min_by_key(own.paths, other.paths, rank),
                flags: own.flags & other.flags,
            }),
            association_types: self
                .association_types
                .iter()
                .copied()
                .filter(|kind| pce.association_types.contains(kind))
                .collect(),
            cluster: None,
        }
    }
}
