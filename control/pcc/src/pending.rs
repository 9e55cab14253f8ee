//! Edits that the router has accepted, or is about to, and that must not be reported to a PCE yet.

use treesid_pcep::p2mp::RequestError;
use treesid_policy::ownership;

use crate::database::Savepoint;
use crate::lsp::{PlspId, ReportKey};
use crate::report::Report;
use crate::transaction::Effects;

/// Edits to the database that wait for the router to accept or refuse their transaction.
pub struct Staged {
    pub effects: Effects,
    pub savepoint: Savepoint,
}

/// Requests that the router has processed, and whose changes are not yet in the fast path.
pub struct Batch {
    pub answers: Vec<Answer>,
    pub savepoint: Savepoint,
}

/// The outcome of one request. `peer` is the index of the PCE that sent it.
pub struct Answer {
    pub peer: usize,
    pub srp_id: Option<u32>,
    pub plsp_id: PlspId,
    pub outcome: Result<AppliedRequest, RequestError>,
}

/// The reports of a successful request, and the transaction that undoes it.
pub struct AppliedRequest {
    pub reports: Vec<Report>,
    pub stale: Vec<ReportKey>,
    pub undo: ownership::Transaction,
}
