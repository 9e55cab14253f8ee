//! Replication inside XDP, for the trees that qualify.
//!
//! The workers' tables hold every tree all the same. They get each packet that is not a plain one,
//! and so a tree moves between the paths by changing only where its keys lead.

mod qualify;
mod trees;

pub(super) use self::qualify::{Conditions, FallbackReason, TreeRef};
pub(super) use self::trees::Trees;
