//! The rules for an SR Policy.

use foldhash::HashSet;
use treesid_engine::table::Encapsulation;

use super::error::FieldStep::{self, Field, Index};
use super::validator::Validator;
use crate::model::{SegmentList, Sid, SrPath, SrPolicy, find_invalid_opposite};

impl Validator<'_> {
    pub(super) fn sr_policy(&mut self, policy: &SrPolicy) {
        policy.binding_sid.into_iter().for_each(|sid| self.own_sid("binding_sid", sid));
        let first = policy
            .binding_sid
            .or_else(|| policy.forward_paths().find_map(|path| path.segments.first().copied()));
        let encapsulation = first.map_or(Encapsulation::Mpls, Sid::encapsulation);
        if encapsulation == Encapsulation::Srv6 {
            self.srv6_source(&[]);
        }
        let mut ids = HashSet::default();
        for (index, path) in policy.candidate_paths.iter().enumerate() {
            let at = [Field("candidate_path"), Index(index)];
            if !ids.insert(path.id) {
                let cause =
                    format!("two candidate paths have discriminator {}", path.id.discriminator);
                self.report(
                    &[&at[..], &[Field("discriminator")]].concat(),
                    cause,
                    "give each its own (RFC 9256 2.6)",
                );
            }
            self.sr_path(&at, encapsulation, &path.lists);
        }
    }

    fn sr_path(&mut self, at: &[FieldStep], encapsulation: Encapsulation, lists: &[SegmentList]) {
        let field =
            |index, names: &[FieldStep]| [at, &[Field("list"), Index(index)], names].concat();
        if [false, true].into_iter().any(|is_reverse| {
            lists.iter().filter(|list| list.is_reverse == is_reverse).count() > SrPath::MAX_LISTS
        }) {
            return self.report(
                at,
                format!("the path has more than {} segment lists", SrPath::MAX_LISTS),
                "use fewer",
            );
        }
        let (mut ids, is_composite) =
            (HashSet::default(), lists.iter().any(|list| list.way.policy.is_some()));
        for (index, list) in lists.iter().enumerate() {
            if list.id != 0 && !ids.insert(list.id) {
                self.report(
                    &field(index, &[Field("id")]),
                    format!("two lists have ID {}", list.id),
                    "give each its own",
                );
            }
            if !list.is_reverse && list.way.policy.is_some() != is_composite {
                self.report(
                    &field(index, &[]),
                    "a composite path has only colors (RFC 9256 2.2)",
                    "put this list in a policy of its own",
                );
            } else if !list.is_reverse {
                self.explicit_path(&field(index, &[]), encapsulation, None, &list.way);
            }
        }
        let mapping: Vec<_> = lists
            .iter()
            .map(|list| {
                (list.id, list.is_reverse, list.opposites.iter().map(|other| other.id).collect())
            })
            .collect();
        if let Some((index, cause)) = find_invalid_opposite(&mapping) {
            self.report(
                &field(index, &[Field("opposite")]),
                cause,
                "have a forward and a reverse list name each other",
            );
        }
    }
}
