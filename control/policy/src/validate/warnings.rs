//! Warnings about items that forward nothing. They are accepted, since a controller may supply what
//! they lack.

use super::error::FieldStep::{Field, Index};
use super::error::ValidationError;
use super::overlaps::prefix_lengths;
use super::validator::Validator;
use crate::catalog::Catalog;
use crate::model::{Key, Policy, PolicyId, Segment, SegmentId, Service, Sid};

pub fn warnings(catalog: &Catalog, has_controller: bool) -> Vec<ValidationError> {
    let (mut validator, intent) = (Validator::new(catalog), catalog.intent());
    for (&id, segment) in &intent.segments {
        validator.key = Key::Segment(id);
        validator.warn_about_segment(id, segment);
    }
    for (&tree_id, policy) in &intent.policies {
        validator.key = Key::Policy(tree_id);
        validator.warn_about_policy(catalog.own_policy(tree_id), policy);
    }
    let lengths = prefix_lengths(intent);
    for (name, service) in &intent.services {
        validator.key = Key::Service(name.clone());
        validator.warn_about_service(name, service);
        validator.warn_about_narrower_ingress(name, service, &lengths);
        validator.warn_about_shared_label(service);
        if !has_controller {
            validator.warn_about_missing_tree(name, service);
        }
    }
    validator.errors
}

impl Validator<'_> {
    fn warn_about_segment(&mut self, id: SegmentId, segment: &Segment) {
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
            for (sid, path) in
                branch.paths().filter(|(_, path)| path.next_hop.is_none() && path.policy.is_none())
            {
                if let Some(sid @ Sid::Label(_)) = self.deciding_sid(sid, path)
                    && self.catalog.owner(sid).is_none()
                {
                    let cure =
                        format!("add a [[label]] for {sid}, or give `interface` and `next_hop`");
                    self.report(
                        &[Field("branch"), Index(index)],
                        format!("label {sid} is not known, so this path is down"),
                        cure,
                    );
                }
            }
        }
    }

    fn warn_about_policy(&mut self, id: PolicyId, policy: &Policy) {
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

    fn warn_about_service(&mut self, name: &str, service: &Service) {
        if !self.catalog.intent().has_ingress(name) && service.egress.is_empty() {
            self.report(
                &[],
                "this service takes nothing in and delivers nothing",
                "add `ingress` or `egress`",
            );
        }
    }

    fn warn_about_missing_tree(&mut self, name: &str, service: &Service) {
        let (tree, catalog) = (service.tree, self.catalog);
        let has_tree = if tree.is_shared() {
            catalog.instances_of(tree).next().is_some()
        } else {
            catalog.intent().policies.contains_key(&tree.tree_id())
        };
        if catalog.intent().has_ingress(name) && !has_tree {
            let needed = if tree.is_shared() { "[[segment]]" } else { "[[policy]]" };
            self.report(
                &[Field("tree_id")],
                format!("there is no tree {tree}, so this traffic is dropped"),
                format!("add a {needed} with this tree_id"),
            );
        }
        let is_leaf = catalog.instances_of(tree).any(|(_, segment)| segment.leaf);
        let accepts_php = service
            .context
            .and_then(Sid::label)
            .is_some_and(|label| catalog.php_service(label).is_some());
        if !service.egress.is_empty() && !is_leaf && !accepts_php {
            let cure = "add a [[segment]] with this root and tree_id, and leaf = true";
            self.report(
                &[Field("egress")],
                format!("this node is not a leaf of tree {tree}, so nothing is delivered"),
                cure,
            );
        }
    }
}
