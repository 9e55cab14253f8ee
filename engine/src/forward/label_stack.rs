//! Finding the label that decides where an MPLS packet goes.

use super::pass::{MAX_POPS, Pass};
use crate::outcome::DropReason;
use crate::table::LabelAction;
use crate::wire::Label;
use crate::wire::mpls::{ENTRY_LEN, Entry};

/// The first label that is not there only to be popped.
pub(super) struct Active<'a> {
    pub offset: usize,
    pub entry: Entry,
    pub action: Option<&'a LabelAction>,
}

impl<'a> Pass<'a> {
    /// Looks past explicit nulls, entropy label pairs and this node's own SIDs.
    #[inline]
    pub(super) fn active_label(
        &self,
        packet: &[u8],
        start: usize,
    ) -> Result<Option<Active<'a>>, DropReason> {
        let mut is_entropy = false;
        for offset in (0..=MAX_POPS).map(|depth| start + depth * ENTRY_LEN) {
            let entry = Entry::read(packet, offset)?;
            let label = entry.label();
            if is_entropy || label == Label::ENTROPY_INDICATOR {
                is_entropy = !is_entropy;
            } else if !label.is_explicit_null() {
                let action = self.tables.labels.get(label.value() as usize);
                if !matches!(action, Some(LabelAction::Local)) {
                    return Ok(Some(Active { offset, entry, action }));
                }
            }
            if entry.is_bottom() {
                return Ok(None);
            }
        }
        Err(DropReason::StackTooDeep)
    }
}
