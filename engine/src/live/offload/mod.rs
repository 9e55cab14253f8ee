//! Replication inside XDP, for the trees that qualify.
//!
//! The workers' tables hold every tree too, since XDP gives them each packet that needs more than
//! plain replication. A tree therefore moves between XDP and the workers by changing only where its
//! keys lead.

mod qualify;
mod trees;

pub(super) use self::qualify::{Conditions, FallbackReason, TreeRef};
pub(super) use self::trees::Trees;
