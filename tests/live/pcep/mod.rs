//! The router against a PCE made of bytes that are written out from the draft and the RFCs.

mod abuse;
mod base;
pub mod delegation;
mod dialects;
pub mod draft;
mod field;
mod multipath;
mod pathd;
pub mod pce;
mod policies;
mod refusals;
mod released;
mod restart;
mod security;
mod sources;
mod steering;
mod workflows;
