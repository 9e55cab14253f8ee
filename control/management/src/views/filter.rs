//! The filter that narrows what `show` lists.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_policy::model::{PolicyId, Sid};

use super::common::SidView;

/// The conditions that select the items of a view, for
/// [`Client::filtered`](crate::Client::filtered).
///
/// An item must meet every condition that is set and that applies to its kind. The default selects
/// everything.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Filter {
    /// This selects the segments, policies, services and alarms of the trees with this root.
    pub root: Option<IpAddr>,
    /// This selects the segments, policies, services and alarms of the trees with this Tree-ID.
    pub tree_id: Option<u32>,
    /// This selects segments by Replication-SID, policies and SR Policies by binding SID, and
    /// services by context.
    pub sid: Option<SidView>,
    /// This selects the segments, services, neighbors, BFD sessions, groups and alarms that use the
    /// interface of this name, and the interface itself with its counters.
    pub interface: Option<String>,
    /// This selects the policies, SR Policies, services and VPNs whose name contains this text.
    pub name: Option<String>,
    /// This selects the memberships, joins, streams and BGP routes of this multicast group.
    pub group: Option<IpAddr>,
    /// If this is `true`, only the items that are down or degraded are listed. It does not apply to
    /// counters, workers or traffic samples.
    pub down: bool,
    /// A view lists at most this many items. The limit does not apply to counters, workers or
    /// traffic samples.
    pub limit: Option<usize>,
}

impl Filter {
    /// Returns whether `tree` meets the `root` and `tree_id` conditions.
    #[doc(hidden)]
    pub fn has_tree(&self, tree: PolicyId) -> bool {
        self.root.is_none_or(|root| PolicyId::new(root, tree.tree_id()) == tree)
            && self.tree_id.is_none_or(|id| id == tree.tree_id().0)
    }

    /// Returns whether an item with this SID meets the `sid` condition.
    #[doc(hidden)]
    pub fn has_sid(&self, sid: Option<Sid>) -> bool {
        self.sid.is_none_or(|wanted| sid.map(SidView::from) == Some(wanted))
    }

    /// Returns whether an item with this name meets the `name` condition.
    #[doc(hidden)]
    pub fn has_name(&self, name: Option<&str>) -> bool {
        self.name.as_ref().is_none_or(|part| name.is_some_and(|name| name.contains(part)))
    }

    /// Returns whether an item that uses these interfaces meets the `interface` condition.
    #[doc(hidden)]
    pub fn has_interface<'a>(&self, names: impl IntoIterator<Item = &'a String>) -> bool {
        self.interface.as_ref().is_none_or(|wanted| names.into_iter().any(|name| name == wanted))
    }

    /// Collects the items that remain after `down` and `limit` are applied.
    #[doc(hidden)]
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
