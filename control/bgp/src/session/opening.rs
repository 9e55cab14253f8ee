//! Checking the peer's OPEN (RFC 4271 6.2).

use std::time::Duration;

use super::{Negotiated, SessionConfig};
use crate::codec::{DecodeError, ErrorCode, Open, PeerKind};

pub(super) fn negotiate(config: &SessionConfig, open: Open) -> Result<Negotiated, DecodeError> {
    let (local, is_external) = (&config.open, config.peer_asn != config.open.asn);
    let refuse = |code, cause: String| Err(DecodeError::new(code, &[], cause));
    if open.asn != config.peer_asn {
        let cause = format!("the peer is in AS {}, not in AS {}", open.asn, config.peer_asn);
        return refuse(ErrorCode::BAD_PEER_AS, cause);
    }
    // An identifier is any number but 0, and is unique only within its AS (RFC 6286 2.2).
    if open.identifier.is_unspecified() {
        return refuse(ErrorCode::BAD_BGP_IDENTIFIER, "the peer's BGP Identifier is 0".into());
    }
    if !is_external && open.identifier == local.identifier {
        let cause = format!("the peer also has the BGP Identifier {}", open.identifier);
        return refuse(ErrorCode::BAD_BGP_IDENTIFIER, cause);
    }
    if let 1 | 2 = open.hold_time {
        let cause = format!("the peer's hold time of {} s is under 3 s", open.hold_time);
        return refuse(ErrorCode::UNACCEPTABLE_HOLD_TIME, cause);
    }
    let (ours, theirs) = (&local.capabilities, &open.capabilities);
    let families = &ours.families & &theirs.families;
    if families.is_empty() {
        let mut data = Vec::new();
        ours.write_families(&mut data);
        let names = Vec::from_iter(ours.families.iter().map(ToString::to_string)).join(", ");
        let cause = format!("there is no common family: the peer offers none of {names}");
        return Err(DecodeError::new(ErrorCode::UNSUPPORTED_CAPABILITY, &data, cause));
    }
    let has_four_octet_as = ours.four_octet_as && theirs.four_octet_as;
    Ok(Negotiated {
        families,
        hold_time: Duration::from_secs(open.hold_time.min(local.hold_time).into()),
        peer_kind: PeerKind { has_four_octet_as, is_external },
        open,
    })
}
