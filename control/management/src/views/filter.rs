//! Narrowing what `show` lists.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_policy::model::{PolicyId, Sid};

use super::common::SidView;

/// An item must meet every condition that is set, of those that its kind has.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Filter {
    pub root: Option<IpAddr>,
    pub tree_id: Option<u32>,
    pub sid: Option<SidView>,
    pub interface: Option<String>,
    /// A part of it.
    pub name: Option<String>,
    /// Only what is not wholly up.
    pub down: bool,
    pub limit: Option<usize>,
}

impl Filter {
    pub fn has_tree(&self, tree: PolicyId) -> bool {
        self.root.is_none_or(|root| PolicyId::new(root, tree.tree_id()) == tree)
            && self.tree_id.is_none_or(|id| id == tree.tree_id().0)
    }

    pub fn has_sid(&self, sid: Option<Sid>) -> bool {
        self.sid.is_none_or(|wanted| sid.map(SidView::from) == Some(wanted))
    }

    pub fn has_name(&self, name: Option<&str>) -> bool {
        self.name.as_ref().is_none_or(|part| name.is_some_and(|name| name.contains(part)))
    }

    pub fn has_interface<'a>(&self, names: impl IntoIterator<Item = &'a String>) -> bool {
        self.interface.as_ref().is_none_or(|wanted| names.into_iter().any(|name| name == wanted))
    }

    /// Applies `down` and `limit`.
    pub fn select<T>(
        &self,
        items: impl IntoIterator<Item = T>,
        is_up: impl Fn(&T) -> bool,
    ) -> Vec<T> {
        items
            .into_iter()
            .filter(|item| !self.down || !is_up(item))
            .take(self.limit.unwrap_or(usize::MAX))
            .collect()
    }
}
