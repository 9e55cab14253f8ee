//! Error types and values, from IANA's registry, in words.

use std::fmt;

use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

use super::CodePoints;
use super::field::{Encoder, Field, Parsed};

/// An Error-Type and an Error-value together identify a PCEP error (RFC 5440 7.15).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ErrorCode {
    /// The Error-Type gives the class of error.
    pub kind: u8,
    /// The Error-value gives the detail within that class.
    pub value: u8,
}

macro_rules! error_codes {
    ($($kind:literal / $value:literal $constant:ident $text:literal,)*) => {
        impl ErrorCode {
            $(
                #[doc = concat!("This is Error-Type ", $kind, ", Error-value ", $value, ": ", $text, ".")]
                pub const $constant: Self = Self { kind: $kind, value: $value };
            )*

            /// Describes the error for a log, or returns `None` if this crate does not know it.
            pub fn meaning(self) -> Option<&'static str> {
                match self {
                    $(Self::$constant => Some($text),)*
                    _ => None,
                }
            }
        }
    };
}

error_codes! {
    1/1 INVALID_OPEN "the first message is not a valid Open",
    1/2 NO_OPEN "no Open came in time",
    1/3 NOT_NEGOTIABLE "the Open is unacceptable",
    1/4 NEGOTIABLE "the Open is unacceptable, and another is proposed",
    1/5 SECOND_OPEN_UNACCEPTABLE "the second Open is unacceptable too",
    1/6 PROPOSAL_UNACCEPTABLE "the proposed Open is unacceptable",
    1/7 NO_KEEPALIVE "the Open was not answered in time",
    1/8 VERSION "the PCEP version is not supported",
    2/0 NOT_SUPPORTED "the capability is not supported",
    3/1 UNKNOWN_CLASS "an object's class is unknown",
    3/2 UNKNOWN_TYPE "an object's type is unknown",
    4/1 UNSUPPORTED_CLASS "an object's class is not supported",
    4/2 UNSUPPORTED_TYPE "an object's type is not supported",
    4/4 UNSUPPORTED_PARAMETER "a parameter is not supported",
    6/1 RP_MISSING "the RP object is missing",
    6/3 END_POINTS_MISSING "the END-POINTS object is missing",
    6/8 LSP_MISSING "the LSP object is missing",
    6/9 ERO_MISSING "the ERO is missing",
    6/10 SRP_MISSING "the SRP object is missing",
    6/11 LSP_IDENTIFIERS_MISSING "the LSP's identifiers are missing",
    6/13 S2LS_MISSING "the S2LS object is missing",
    6/14 P2MP_IDENTIFIERS_MISSING "the P2MP LSP's identifiers are missing",
    6/17 CCI_MISSING "the CCI object is missing",
    6/21 POLICY_TLV_MISSING "a TLV that an SR Policy needs is missing",
    6/22 POLICY_ASSOCIATION_MISSING "the SR Policy association is missing",
    8/0 UNKNOWN_REQUEST "the request is unknown",
    9/0 SECOND_SESSION "there is a session already",
    10/1 P_FLAG_MISSING "an object lacks its P flag",
    10/2 BAD_LABEL "a label's value is not allowed",
    10/3 TOO_MANY_SR_HOPS "there are too many SR subobjects",
    10/4 BAD_LABEL_FORMAT "a label's format is not allowed",
    10/5 MIXED_SR_ERO "an ERO has SR subobjects among others",
    10/6 EMPTY_SR_HOP "an SR subobject has neither SID nor NAI",
    10/8 NAME_MISSING "the symbolic name is missing",
    10/11 MALFORMED_OBJECT "an object is malformed",
    10/12 SR_CAPABILITY_MISSING "SR is offered without its sub-TLV",
    10/13 UNSUPPORTED_NAI "an SR subobject's NAI type is not supported",
    10/14 UNKNOWN_SID "a SID is unknown",
    10/15 UNRESOLVED_NAI "an NAI leads to no SID",
    10/16 NO_SRGB "there is no SRGB for an index",
    10/17 INDEX_BEYOND_SRGB "an index is beyond the SRGB",
    10/20 INCONSISTENT_SIDS "labels and indexes are mixed",
    10/21 ZERO_DEPTH "the maximum SID depth is zero",
    10/33 PCECC_CAPABILITY_MISSING "PCECC is offered without its sub-TLV",
    10/34 SRV6_CAPABILITY_MISSING "SRv6 is offered without its sub-TLV",
    10/37 BAD_SID_STRUCTURE "a SID structure has more than 128 bits",
    10/38 CONFLICTING_PATH_ID "two paths have one Path ID",
    10/40 TOO_MANY_SRV6_HOPS "there are too many SRv6 subobjects",
    10/41 UNSUPPORTED_SRV6_NAI "an SRv6 subobject's NAI type is not supported",
    10/42 EMPTY_SRV6_HOP "an SRv6 subobject has neither SID nor NAI",
    10/43 MIXED_SRV6_ERO "an ERO has SRv6 subobjects among others",
    10/44 SR_POLICY_CAPABILITY_MISSING "an SR Policy came without the SRPOLICY-CAPABILITY TLV",
    10/45 UNEXPECTED_PATH_ATTRIB "PATH-ATTRIB came without multipath being agreed",
    16/1 P2MP_NO_MEMORY "there is no memory for the P2MP request",
    16/2 P2MP_NOT_SUPPORTED "P2MP paths are not computed",
    17/4 INCONSISTENT_LEAVES "the END-POINTS objects contradict each other",
    18/1 REQUEST_FRAGMENTS "a fragmented request was not completed",
    18/2 REPORT_FRAGMENTS "a fragmented report was not completed",
    18/3 UPDATE_FRAGMENTS "a fragmented update was not completed",
    18/4 INITIATE_FRAGMENTS "a fragmented instantiation was not completed",
    19/1 NOT_DELEGATED "the LSP is not delegated",
    19/2 UPDATE_NOT_AGREED "updates were not agreed",
    19/3 UNKNOWN_PLSP_ID "the PLSP-ID is unknown",
    19/5 REPORT_NOT_AGREED "reports were not agreed",
    19/6 LSP_LIMIT "the limit on LSPs from a PCE is reached",
    19/7 CANNOT_REVOKE "the delegation of an LSP from a PCE cannot be revoked",
    19/8 PLSP_ID_NOT_ZERO "a new LSP has a PLSP-ID",
    19/9 NOT_PCE_INITIATED "the LSP did not come from a PCE",
    19/11 P2MP_REPORT_NOT_AGREED "P2MP reports were not agreed",
    19/12 P2MP_UPDATE_NOT_AGREED "P2MP updates were not agreed",
    19/13 P2MP_INITIATE_NOT_AGREED "P2MP instantiation was not agreed",
    19/16 PCECC_NOT_AGREED "PCECC was not agreed",
    19/17 PCECC_WITHOUT_STATE "PCECC is offered without the stateful capability",
    19/18 UNKNOWN_LABEL "the label is unknown",
    19/19 SRV6_NOT_AGREED "SRv6 was not agreed",
    19/20 UNSUPPORTED_BACKUP "such a backup is not supported",
    19/21 PATH_NOT_EMPTY "a composite path's ERO is not empty",
    19/31 INVALID_COLOR "the color is invalid",
    19/36 MULTIPATH_NOT_AGREED "that multipath capability was not agreed",
    19/37 BAD_OPPOSITE_PATH "the opposite-direction paths do not match",
    20/1 REPORT_NOT_PROCESSED "the PCE cannot process a report",
    20/5 SYNC_NOT_COMPLETED "the PCC cannot finish synchronizing",
    21/1 UNSUPPORTED_SETUP_TYPE "the path setup type is not supported",
    21/2 MISMATCHED_SETUP_TYPE "the path setup types do not match",
    23/1 NAME_IN_USE "the symbolic name is in use",
    24/1 UNACCEPTABLE_PARAMETERS "the LSP's parameters are unacceptable",
    24/2 INTERNAL "an internal error",
    25/1 LATE_START_TLS "StartTLS came after another message",
    25/2 NOT_START_TLS "a message came before StartTLS",
    25/3 TLS_REQUIRED "TLS failed, and is required",
    25/4 TLS_NOT_AVAILABLE "TLS is not available, and is not required",
    25/5 NO_START_TLS "no StartTLS came in time",
    26/1 UNSUPPORTED_ASSOCIATION "the association type is not supported",
    26/4 UNKNOWN_ASSOCIATION "the association is unknown",
    26/7 CANNOT_JOIN "the association cannot be joined",
    26/20 POLICY_ID_MISMATCH "the policy's identifiers do not match",
    26/21 CANDIDATE_PATH_ID_MISMATCH "the candidate path's identifiers do not match",
    31/1 LABEL_OUT_OF_RANGE "the label is out of range",
    31/2 INSTRUCTION_FAILED "the instruction failed",
    31/3 INVALID_CCI "the CCI is invalid",
    31/4 CANNOT_ALLOCATE_CCI "the CCI's label cannot be allocated",
    31/5 INVALID_NEXT_HOP "the next hop is invalid",
    32/1 INVALID_BINDING "the Binding SID is invalid",
    32/2 BINDING_NOT_FREE "that Binding SID cannot be allocated",
    32/3 NO_BINDING_FREE "no Binding SID can be allocated",
    32/4 CANNOT_REMOVE_BINDING "the Binding SID cannot be removed",
    32/5 INCONSISTENT_BINDINGS "the binding types contradict each other",
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "error {}/{}", self.kind, self.value)?;
        self.meaning().map_or(Ok(()), |meaning| write!(out, " ({meaning})"))
    }
}

impl Serialize for ErrorCode {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut fields = serializer.serialize_struct("ErrorCode", 3)?;
        fields.serialize_field("type", &self.kind)?;
        fields.serialize_field("value", &self.value)?;
        fields.serialize_field("meaning", &self.meaning())?;
        fields.end()
    }
}

impl Field for ErrorCode {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let (rest, word) = u16::read(input, codes)?;
        let [kind, value] = word.to_be_bytes();
        Ok((rest, Self { kind, value }))
    }

    fn write(&self, out: &mut Encoder) {
        out.bytes.extend([self.kind, self.value]);
    }
}
