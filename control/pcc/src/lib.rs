//! The stateful PCC of `draft-hsd-pce-sr-p2mp-policy-03`, as one of the router's protocols.
//!
//! [`Pcc`] keeps a PCEP session with each PCE in [`PcepSettings`]. The control thread drives it
//! through [`treesid_protocol::Protocol`]. Tests and offline tools can call [`Pcc::serve_offline`]
//! instead, which needs no socket.
//!
//! In the source, a request goes from its `session`, through `serving`, to one of the `procedures`.
//! The procedure edits the LSP `database` in a `transaction`. The router receives the resulting
//! changes with the PCE as their owner, and the PCEs receive a `report` of each. The `local` module
//! turns the policies of other owners into LSPs, so that the PCC can report and delegate them.
//!
//! In this crate's comments, "the draft" is the one named above, and "the file" is the router's
//! configuration file.

#![warn(missing_docs)]

mod allocate;
mod branches;
mod cluster;
mod database;
mod delegation;
mod dialer;
mod history;
mod local;
mod lsp;
mod parts;
mod pcc;
mod peer;
mod pending;
mod procedures;
mod protocol;
mod report;
mod saved;
mod segment_lists;
mod serving;
mod session;
mod settings;
mod sids;
mod transaction;
mod view;

pub use self::pcc::Pcc;
// This name was released in 0.1.0.
#[doc(hidden)]
pub use self::settings::OpenSettings as Offer;
pub use self::settings::{OpenSettings, PceSettings, PcepSettings};
