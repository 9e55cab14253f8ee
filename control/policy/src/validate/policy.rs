//! The rules for a policy and its candidate paths.

use foldhash::HashSet;

use super::error::FieldStep::{Field, Index};
use super::validator::{Validator, kind_of};
use crate::model::{Branch, Key, Policy, Sid, TreeId};

impl Validator<'_> {
    pub(super) fn policy(&mut self, tree_id: TreeId, policy: &Policy) {
        let (mut ids, mut instances) = (HashSet::default(), HashSet::default());
        for (index, path) in policy.candidate_paths.iter().enumerate() {
            let field = |name| [Field("candidate_path"), Index(index), Field(name)];
            if !ids.insert(path.id) {
                let cause =
                    format!("two candidate paths have discriminator {}", path.id.discriminator);
                self.report(&field("discriminator"), cause, "give each its own (RFC 9256 2.6)");
            }
            if let Some(instance) = path.instance_id.filter(|&instance| !instances.insert(instance))
            {
                let cause = format!("two candidate paths have instance {}", instance.0);
                self.report(&field("instance_id"), cause, "give each its own (RFC 9960 2.3)");
            }
        }
        if let Some(sid) = policy.binding_sid {
            self.own_sid("binding_sid", sid);
            self.binding_sid(tree_id, sid);
        }
    }

    fn binding_sid(&mut self, tree_id: TreeId, sid: Sid) {
        let segments = &self.catalog.intent().segments;
        for id in self.segments_behind(sid).into_iter().filter(|id| id.policy.tree_id() == tree_id)
        {
            let Some(segment) = segments.get(&id) else { continue };
            if segment.sid.encapsulation() != sid.encapsulation() {
                let (found, wanted) =
                    (kind_of(sid.encapsulation()), kind_of(segment.sid.encapsulation()));
                let cause =
                    format!("{sid} is {found}, but instance {} has {wanted}", id.instance_id.0);
                self.report(&[Field("binding_sid")], cause, format!("use {wanted}"));
            }
            let loops = segment
                .branches
                .iter()
                .flat_map(Branch::paths)
                .any(|path| self.leads_to(path, &Key::Segment(id)));
            if loops {
                let cause =
                    format!("this is a loop: instance {} leads back into itself", id.instance_id.0);
                self.report(
                    &[Field("binding_sid")],
                    cause,
                    "keep the policy's Binding SID out of its own branches",
                );
            }
        }
    }
}
