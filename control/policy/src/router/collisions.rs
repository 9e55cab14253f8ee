//! Labels that both the intent and the kernel's MPLS table have.

use std::fmt;

use super::Router;
use crate::model::{Key, Label, Sid};

/// A label that an item of the intent has, and that is in the kernel's MPLS table too. The item gets
/// the packets. It displays as a message for an operator, with the cure.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LabelCollision {
    /// The label that both have.
    pub label: Label,
    /// The segment, policy or service that has it.
    pub item: Key,
}

impl fmt::Display for LabelCollision {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { label, item } = self;
        write!(
            out,
            "label {label} of {item} is in the kernel's MPLS table too, and takes the packets of \
             that route; give one of the two another label"
        )
    }
}

impl Router {
    /// Returns the collisions, in the order of their labels. It takes time in proportion to the
    /// kernel's table. A `[[label]]` is none, since it is there to override the kernel's route.
    pub fn label_collisions(&self) -> Vec<LabelCollision> {
        let collision = |&label: &Label| {
            let sid = Sid::Label(label);
            let item = self
                .items_with_sid(sid)
                .next()
                .or_else(|| self.catalog.php_service(label).and_then(|_| self.php_service(sid)))?;
            (!matches!(item, Key::Label(_))).then(|| LabelCollision { label, item: item.clone() })
        };
        let mut all = Vec::from_iter(self.network.labels.keys().filter_map(collision));
        all.sort_by_key(|collision| collision.label);
        all
    }
}
