//! Views of packet headers. Each checks its length once, when it is made.

pub(crate) mod checksum;
pub(crate) mod ethernet;
pub(crate) mod extensions;
pub(crate) mod flow_hash;
pub(crate) mod fragments;
pub(crate) mod gso;
pub(crate) mod ip;
pub(crate) mod mpls;
pub(crate) mod partial_checksum;

pub use ethernet::{InvalidMac, MacAddr};
pub use ip::{destination_of, is_routable_group, is_routable_unicast, mapped};
pub use mpls::Label;
