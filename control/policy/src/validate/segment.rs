//! The rules for a Replication segment.

use foldhash::{HashMap, HashMapExt};
use treesid_engine::table::Encapsulation;

use super::error::FieldStep::{self, Field, Index};
use super::validator::{Validator, join, kind_of};
use crate::model::{Branch, ExplicitPath, InstanceId, Key, Segment, SegmentId, Sid};

impl Validator<'_> {
    pub(super) fn segment(&mut self, id: SegmentId, segment: &Segment) {
        self.own_sid("sid", segment.sid);
        if id.policy.is_shared() && id.instance_id != InstanceId(0) {
            self.report(
                &[Field("instance_id")],
                "a shared segment has Instance-ID 0 (RFC 9960 4.2)",
                "set instance_id = 0",
            );
        }
        let encapsulation = segment.sid.encapsulation();
        if encapsulation == Encapsulation::Mpls && segment.hop_limit_threshold != 0 {
            self.report(
                &[Field("hop_limit_threshold")],
                "the threshold is for SRv6, and this segment is MPLS",
                "remove it",
            );
        }
        let steers = segment
            .branches
            .iter()
            .flat_map(Branch::paths)
            .any(|(_, path)| !path.segments.is_empty());
        if encapsulation == Encapsulation::Srv6
            && (steers || self.catalog.is_rooted_here(id.policy))
        {
            self.srv6_source(&[Field("sid")]);
        }
        if segment.branches.len() > Segment::MAX_BRANCHES {
            let cause = format!("the segment has more than {} branches", Segment::MAX_BRANCHES);
            return self.report(
                &[Field("branch"), Index(Segment::MAX_BRANCHES)],
                cause,
                "replicate on more nodes",
            );
        }
        let mut seen = HashMap::with_capacity(segment.branches.len());
        for (index, branch) in segment.branches.iter().enumerate() {
            let at = [Field("branch"), Index(index)];
            if let Some(first) = seen.insert(branch.identity(), index) {
                let cause =
                    format!("this repeats branch {}, so every packet would be doubled", first + 1);
                self.report(&at, cause, "remove one of the two");
            }
            self.branch(&at, encapsulation, branch);
        }
    }

    pub(super) fn srv6_source(&mut self, field: &[FieldStep]) {
        if self.catalog.srv6_source().is_none() {
            let cause =
                "this node adds an outer IPv6 header here, and has no source address for it";
            self.report(field, cause, "set srv6_source under [node]");
        }
    }

    fn branch(&mut self, at: &[FieldStep], encapsulation: Encapsulation, branch: &Branch) {
        if branch.backups.len() > Branch::MAX_BACKUPS {
            return self.report(
                &[at, &[Field("backup")]].concat(),
                format!("there are more than {} backups", Branch::MAX_BACKUPS),
                "list fewer",
            );
        }
        for (index, (sid, path)) in branch.paths().enumerate() {
            let at = match index.checked_sub(1) {
                Some(index) => join(at, &[Field("backup"), Index(index)]),
                None => at.into(),
            };
            if index == 0 || sid != branch.sid {
                self.replication_sid(&at, encapsulation, sid);
            }
            self.explicit_path(&at, encapsulation, sid, path);
        }
    }

    fn replication_sid(
        &mut self,
        at: &[FieldStep],
        encapsulation: Encapsulation,
        sid: Option<Sid>,
    ) {
        let sid_field = join(at, &[Field("sid")]);
        match sid {
            Some(sid) if self.same_kind(&sid_field, sid, encapsulation) => {
                self.usable_sid(&sid_field, sid)
            }
            None if encapsulation == Encapsulation::Srv6 => {
                self.report(
                    at,
                    "an SRv6 branch cannot pop (RFC 9960 4.1)",
                    "set `sid` to the downstream Replication-SID",
                );
            }
            _ => {}
        }
    }

    /// Checks one path of the segment or SR Policy that is being validated.
    pub(super) fn explicit_path(
        &mut self,
        at: &[FieldStep],
        encapsulation: Encapsulation,
        sid: Option<Sid>,
        path: &ExplicitPath,
    ) {
        if path.segments.len() > ExplicitPath::MAX_SEGMENTS {
            let cause = format!("the list has more than {} SIDs", ExplicitPath::MAX_SEGMENTS);
            return self.report(
                &[at, &[Field("segments")]].concat(),
                cause,
                "shorten it with a Binding SID",
            );
        }
        for (index, &sid) in path.segments.iter().enumerate() {
            let field = join(at, &[Field("segments"), Index(index)]);
            if self.same_kind(&field, sid, encapsulation) {
                self.pushed_sid(&field, sid);
            }
        }
        if let Some(next_hop) = path.next_hop {
            return self.next_hop(at, "next_hop", next_hop);
        }
        let cure = "give `interface` and `next_hop`, or `segments` that lead to another node";
        match (path.policy, self.deciding_sid(sid, path)) {
            (None, None) => self.report(at, "nothing says where this path leads", cure),
            _ if !self.leads_to((sid, path), &self.key) => {}
            (Some(id), _) => self.report(
                at,
                format!("this is a loop: SR Policy {id} leads back into {}", self.key),
                cure,
            ),
            (_, Some(sid)) => self.report(
                at,
                format!("this is a loop: SID {sid} leads back into {}", self.key),
                cure,
            ),
        }
    }

    fn same_kind(&mut self, field: &[FieldStep], sid: Sid, encapsulation: Encapsulation) -> bool {
        let same = sid.encapsulation() == encapsulation;
        if !same {
            let own = if let Key::Segment(_) = self.key {
                "the segment's SID"
            } else {
                "the policy's first"
            };
            let (found, wanted) = (kind_of(sid.encapsulation()), kind_of(encapsulation));
            self.report(
                field,
                format!("{sid} is {found}, but {own} is {wanted}"),
                format!("use {wanted}"),
            );
        }
        same
    }
}
