//! The list of the router's protocols. A new one needs its own crate, and a line here.

use treesid_mvpn::Mvpn;
use treesid_pcc::Pcc;
use treesid_protection::FailureDetector;
use treesid_protocol::Registration;
use treesid_querier::Querier;

/// The control thread calls them in this order.
pub const PROTOCOLS: &[Registration] = &[
    Registration::of::<FailureDetector>(),
    Registration::of::<Querier>(),
    Registration::of::<Pcc>(),
    Registration::of::<Mvpn>(),
];
