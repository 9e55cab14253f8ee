//! Edits that the router has, or is about to have, and that no PCE may hear of yet.

use treesid_pcep::p2mp::RequestError;
use treesid_policy::ownership;

use crate::database::Savepoint;
use crate::lsp::{PlspId, ReportKey};
use crate::report::Report;
use crate::transaction::Effects;

/// The edits by which the PCC follows another owner's transaction, until that is committed or refused.
pub struct Staged {
    pub effects: Effects,
    pub savepoint: Savepoint,
}

/// Requests that the router has taken, and the fast path has not.
pub struct Batch {
    pub answers: Vec<Answer>,
    pub savepoint: Savepoint,
}

pub struct Answer {
    pub peer: usize,
    pub srp_id: Option<u32>,
    pub plsp_id: PlspId,
    pub outcome: Result<AppliedRequest, RequestError>,
}

pub struct AppliedRequest {
    pub reports: Vec<Report>,
    pub stale: Vec<ReportKey>,
    pub undo: ownership::Transaction,
}
