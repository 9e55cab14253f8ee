//! One changed segment among many, from the transaction to the freeing of the old tables.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use treesid_engine::table::Tables;
use treesid_policy::Router;
use treesid_policy::model::{Change, Label, PolicyId, Segment, SegmentId, Sid, TreeId};

use super::forwarding::router_of;
use crate::Case;
use crate::veth::trees::Trees;

pub struct Changes {
    router: Router,
    /// As the workers would, it keeps the last version alive while the next is made.
    tables: Arc<Tables>,
    template: (SegmentId, Segment),
    segments: u32,
    changes: u32,
}

impl Changes {
    /// Segments of four branches.
    pub fn among(segments: u32) -> Result<Self> {
        let router = router_of(&Trees::of(&[Case { fan_out: 4, ..Case::BASE }]), 1)?;
        let template = router
            .intent()
            .segments
            .iter()
            .map(|(id, segment)| (*id, segment.clone()))
            .next()
            .context("no segment")?;
        let mut all = Self { router, tables: Arc::default(), template, segments, changes: 0 };
        let changes = (0..segments).map(|number| all.segment(number)).collect();
        all.router.commit(changes).map_err(|problems| anyhow!("{problems:?}"))?;
        all.tables = all.router.compile().context("no tables")?.tables;
        Ok(all)
    }

    fn segment(&self, number: u32) -> Change {
        let (id, mut segment) = self.template.clone();
        let (tree, label) =
            (id.policy.tree_id().0 + number, |value| Label::new(value).map(Sid::Label));
        segment.sid = label(tree).unwrap_or(segment.sid);
        segment.branches[0].sid = label(1000 + self.changes % 1_000_000);
        Change::Segment(
            PolicyId::new(id.policy.root(), TreeId(tree)).instance(id.instance_id),
            Some(segment),
        )
    }

    /// Gives a branch of a segment, picked at random, another label.
    pub fn change_one(&mut self) {
        self.changes += 1;
        let change = self.segment(self.changes.wrapping_mul(0x9e37_79b9) % self.segments);
        self.router.commit(vec![change]).expect("the segment is valid");
        self.tables = self.router.compile().expect("something changed").tables;
    }
}
