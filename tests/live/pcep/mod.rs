//! The router against a PCE made of bytes that are written out from the draft and the RFCs.

mod abuse;
mod delegation;
pub mod draft;
mod field;
mod multipath;
pub mod pce;
mod policies;
mod refusals;
mod released;
mod restart;
mod security;
mod steering;
mod workflows;
