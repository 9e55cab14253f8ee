//! What is allowed, since a controller may supply the rest, but forwards nothing as it stands.

use super::error::Problem;
use super::error::Step::{Field, Index};
use super::validator::Check;
use crate::catalog::Catalog;
use crate::model::{Key, Policy, PolicyId, Segment, SegmentId, Service, Sid};

pub fn advise(catalog: &Catalog, has_controller: bool) -> Vec<Problem> {
    let (mut check, intent) = (Check::new(catalog), catalog.intent());
    for (&id, segment) in &intent.segments {
        check.key = Key::Segment(id);
        check.advise_segment(id, segment);
    }
    for (&tree_id, policy) in &intent.policies {
        check.key = Key::Policy(tree_id);
        check.advise_policy(catalog.own_policy(tree_id), policy);
    }
    for (name, service) in &intent.services {
        check.key = Key::Service(name.clone());
        check.advise_service(service);
        if !has_controller {
            check.advise_tree_of(service);
        }
    }
    check.problems
}

impl Check<'_> {
    fn advise_segment(&mut self, id: SegmentId, segment: &Segment) {
        if !segment.leaf && segment.branches.is_empty() {
            self.report(
                &[],
                "this segment drops everything",
                "add a [[segment.branch]], or set leaf = true",
            );
        }
        let delivers =
            self.catalog.services_on(id.policy).any(|(_, service)| !service.egress.is_empty());
        if segment.leaf && !delivers && !id.policy.is_shared() {
            let cure = "add a [[service]] with this root and tree_id, and an `egress`";
            self.report(&[Field("leaf")], "this leaf has nowhere to deliver", cure);
        }
        for (index, branch) in segment.branches.iter().enumerate() {
            for (sid, way) in
                branch.ways().filter(|(_, way)| way.next_hop.is_none() && way.policy.is_none())
            {
                if let Some(sid @ Sid::Label(_)) = self.deciding_sid(sid, way)
                    && self.catalog.owner(sid).is_none()
                {
                    let cure =
                        format!("add a [[label]] for {sid}, or give `interface` and `next_hop`");
                    self.report(
                        &[Field("branch"), Index(index)],
                        format!("label {sid} is not known, so this way is down"),
                        cure,
                    );
                }
            }
        }
    }

    fn advise_policy(&mut self, id: PolicyId, policy: &Policy) {
        for (index, path) in policy.candidate_paths.iter().enumerate() {
            if let Some(segment) = path.segment(id)
                && !self.catalog.intent().segments.contains_key(&segment)
            {
                let field = [Field("candidate_path"), Index(index), Field("instance_id")];
                let cure =
                    "add a [[segment]] with this node as root, and this tree_id and instance_id";
                self.report(
                    &field,
                    format!("there is no segment {segment}, so this path is invalid"),
                    cure,
                );
            }
        }
    }

    fn advise_service(&mut self, service: &Service) {
        if service.ingress.is_empty() && service.egress.is_empty() {
            self.report(
                &[],
                "this service takes nothing in and delivers nothing",
                "add `ingress` or `egress`",
            );
        }
    }

    fn advise_tree_of(&mut self, service: &Service) {
        let (tree, catalog) = (service.tree, self.catalog);
        let has_tree = if tree.is_shared() {
            catalog.instances_of(tree).next().is_some()
        } else {
            catalog.intent().policies.contains_key(&tree.tree_id())
        };
        if !service.ingress.is_empty() && !has_tree {
            let needed = if tree.is_shared() { "[[segment]]" } else { "[[policy]]" };
            self.report(
                &[Field("tree_id")],
                format!("there is no tree {tree}, so this traffic is dropped"),
                format!("add a {needed} with this tree_id"),
            );
        }
        let is_leaf = catalog.instances_of(tree).any(|(_, segment)| segment.leaf);
        let arrives_popped = service
            .context
            .and_then(Sid::label)
            .is_some_and(|label| catalog.popped_context(label).is_some());
        if !service.egress.is_empty() && !is_leaf && !arrives_popped {
            let cure = "add a [[segment]] with this root and tree_id, and leaf = true";
            self.report(
                &[Field("egress")],
                format!("this node is no leaf of tree {tree}, so nothing is delivered"),
                cure,
            );
        }
    }
}
