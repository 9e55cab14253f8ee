//! Why a tree stays with the workers.

use crate::table::PortId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FallbackReason {
    Port(PortId, &'static str),
    Tree(&'static str),
}
