//! The stateful PCC of `draft-hsd-pce-sr-p2mp-policy-03`, as one of the router's protocols.
//!
//! A request goes from its `session`, through `serving`, to one of the `procedures`. That edits the LSP
//! `database` in a `transaction`, whose changes go to the router as the PCE's, and whose `report`s go to the
//! PCEs. The policies of other owners become LSPs in `local`, so that they can be reported and delegated.

mod allocate;
mod branches;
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
