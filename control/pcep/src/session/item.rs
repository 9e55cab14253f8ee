//! One report, update or instantiation, of which a message may hold several, and the checks on it
//! that need no state but the session's.

use std::collections::BTreeSet;

use super::Capabilities;
use crate::codec::{
    Association, Body, CodePoints, ErrorCode, Lsp, LspFlags, Message, MessageType, MultipathFlags,
    Object, ObjectCode, PathAttributes, SR_POLICY_ASSOCIATION, Srp, StatefulFlags, Subobject, Tlv,
};

const LSP_CLASS: u8 = 32;
const SRP_CLASS: u8 = 33;
/// Later revisions of the SR P2MP draft have this CCI, whose layout we do not know.
const LATER_CCI: ObjectCode = ObjectCode { class: 44, kind: 3 };

/// An item is one report, update or instantiation, of which a message may hold several.
/// [`LspEntry::read`](crate::p2mp::LspEntry::read) interprets it.
#[derive(Clone, Debug, PartialEq)]
pub struct Item {
    /// This is `REPORT`, `UPDATE` or `INITIATE`.
    pub kind: MessageType,
    /// Only a report may lack the SRP object.
    pub srp: Option<Srp>,
    /// This identifies the LSP that the item is about.
    pub lsp: Lsp,
    /// These are the item's other objects, in wire order.
    pub objects: Vec<Object>,
}

/// This is the content of a PCErr that rejects one item or message (RFC 8231 6.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ErrorReport {
    /// This is the SRP-ID of the rejected item, if it had one.
    pub srp_id: Option<u32>,
    /// This tells the peer why it was rejected.
    pub error: ErrorCode,
}

impl Item {
    /// Returns the ID that an answer to this item must repeat.
    pub fn srp_id(&self) -> Option<u32> {
        self.srp.as_ref().map(|srp| srp.id)
    }

    /// Builds the report that rejects this item, for
    /// [`Session::send_error`](super::Session::send_error).
    pub fn error_report(&self, error: ErrorCode) -> ErrorReport {
        ErrorReport { srp_id: self.srp_id(), error }
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn refusal(&self, error: ErrorCode) -> ErrorReport {
        self.error_report(error)
    }

    /// An item starts at each SRP object, and at each LSP object that has none of its own.
    pub(super) fn all_in(
        Message { kind, objects }: Message,
    ) -> impl Iterator<Item = Result<Self, ErrorReport>> {
        // A message with no objects still has an item, which is refused.
        let (mut objects, mut is_first) = (objects.into_iter(), true);
        std::iter::from_fn(move || {
            let len = first_item_len(objects.as_slice());
            (std::mem::take(&mut is_first) || len > 0)
                .then(|| Self::from_objects(kind, objects.by_ref().take(len)))
        })
    }

    fn from_objects(
        kind: MessageType,
        group: impl ExactSizeIterator<Item = Object>,
    ) -> Result<Self, ErrorReport> {
        let (mut srp, mut lsp, mut is_broken) = (None, None, false);
        let mut objects = Vec::with_capacity(group.len());
        for object in group {
            match object.body {
                Body::Srp(found) => srp = Some(found),
                Body::Lsp(found) => lsp = Some(found),
                Body::Malformed {
                    code: ObjectCode { class: LSP_CLASS | SRP_CLASS, .. }, ..
                } => is_broken = true,
                _ => objects.push(object),
            }
        }
        let error = match lsp {
            _ if is_broken => ErrorCode::MALFORMED_OBJECT,
            _ if srp.is_none() && kind != MessageType::REPORT => ErrorCode::SRP_MISSING,
            None => ErrorCode::LSP_MISSING,
            Some(lsp) => return Ok(Self { kind, srp, lsp, objects }),
        };
        Err(ErrorReport { srp_id: srp.map(|srp| srp.id), error })
    }

    pub(super) fn check(&self, agreed: &Capabilities) -> Result<(), ErrorCode> {
        self.check_kind(agreed)?;
        let mut path_ids = BTreeSet::new();
        for object in &self.objects {
            match &object.body {
                Body::Unknown { code: LATER_CCI, .. } => return Err(ErrorCode::UNSUPPORTED_TYPE),
                Body::Unknown { code, .. } if object.mandatory => {
                    return Err(if code.has_known_class() {
                        ErrorCode::UNKNOWN_TYPE
                    } else {
                        ErrorCode::UNKNOWN_CLASS
                    });
                }
                Body::Malformed { .. } => return Err(ErrorCode::MALFORMED_OBJECT),
                Body::AssociationV4(Association {
                    association_type: SR_POLICY_ASSOCIATION,
                    ..
                })
                | Body::AssociationV6(Association {
                    association_type: SR_POLICY_ASSOCIATION,
                    ..
                }) if !agreed.sr_policy => {
                    return Err(ErrorCode::SR_POLICY_CAPABILITY_MISSING);
                }
                Body::Cci(_) if agreed.pcecc.is_none_or(|flags| flags.is_empty()) => {
                    return Err(ErrorCode::PCECC_NOT_AGREED);
                }
                Body::ExplicitRoute(hops)
                    if agreed.srv6.is_none()
                        && hops.iter().any(|hop| matches!(hop.subobject, Subobject::Srv6(_))) =>
                {
                    return Err(ErrorCode::SRV6_NOT_AGREED);
                }
                Body::PathAttributes(path) => {
                    check_path(path, agreed)?;
                    // A report has each path twice: as intended, and as it is.
                    if self.kind != MessageType::REPORT
                        && path.path_id != 0
                        && !path_ids.insert(path.path_id)
                    {
                        return Err(ErrorCode::CONFLICTING_PATH_ID);
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn check_kind(&self, agreed: &Capabilities) -> Result<(), ErrorCode> {
        let [always, for_p2mp] = match self.kind {
            MessageType::REPORT => [
                (StatefulFlags::empty(), ErrorCode::REPORT_NOT_AGREED),
                (StatefulFlags::P2MP, ErrorCode::P2MP_REPORT_NOT_AGREED),
            ],
            MessageType::UPDATE => [
                (
                    StatefulFlags::UPDATE,
                    if agreed.stateful.is_some() {
                        ErrorCode::NOT_DELEGATED
                    } else {
                        ErrorCode::UPDATE_NOT_AGREED
                    },
                ),
                (StatefulFlags::P2MP_UPDATE, ErrorCode::P2MP_UPDATE_NOT_AGREED),
            ],
            _ => [
                (StatefulFlags::INSTANTIATION, ErrorCode::NOT_SUPPORTED),
                (StatefulFlags::P2MP_INSTANTIATION, ErrorCode::P2MP_INITIATE_NOT_AGREED),
            ],
        };
        let needs = [Some(always), self.lsp.flags.contains(LspFlags::P2MP).then_some(for_p2mp)];
        needs
            .into_iter()
            .flatten()
            .find(|(flags, _)| !agreed.has(*flags))
            .map_or(Ok(()), |(_, error)| Err(error))
    }
}

fn first_item_len(objects: &[Object]) -> usize {
    let (codes, mut has_lsp) = (CodePoints::default(), false);
    let belongs = |(index, object): &(usize, &Object)| match object.body.code(&codes).class {
        SRP_CLASS => *index == 0,
        LSP_CLASS => !std::mem::replace(&mut has_lsp, true),
        _ => true,
    };
    objects.iter().enumerate().take_while(belongs).count()
}

/// Checks a path's TLVs against the agreed flags (the multipath draft, 4.1.1). One LSP may allow
/// opposite paths although the session does not, so the owner of the LSP must check those.
fn check_path(path: &PathAttributes, agreed: &Capabilities) -> Result<(), ErrorCode> {
    let multipath = agreed.multipath.as_ref().ok_or(ErrorCode::UNEXPECTED_PATH_ATTRIB)?;
    for tlv in &path.tlvs {
        // Skipping it could turn a backup into a branch, which would duplicate packets.
        if matches!(tlv, Tlv::Malformed { .. }) {
            return Err(ErrorCode::MALFORMED_OBJECT);
        }
        if !(multipath.flags | MultipathFlags::OPPOSITE_DIRECTION).contains(tlv.multipath_flag()) {
            return Err(ErrorCode::MULTIPATH_NOT_AGREED);
        }
    }
    Ok(())
}
