//! Sending the local routes to one peer.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;
use std::sync::Arc;

use super::{LocalRoute, LocalRoutes, Withdrawal};
use crate::codec::{Family, Nlri, PathAttributes, UpdateBuilder};
use crate::session::Session;

/// No more routes are encoded while a session has this many bytes of output.
const OUTPUT_LIMIT: usize = 16 * 1024;

/// What one established session is still owed of the [`LocalRoutes`]. It starts by owing them all.
#[derive(Debug, Default)]
pub struct AdjRibOut {
    /// Every change before this version has been sent.
    next_version: u64,
    /// Only a route that the peer may have is in here, so there are never more than it was sent.
    withdrawals: VecDeque<Withdrawal>,
    /// The versions that a ROUTE-REFRESH has asked for again, in these families.
    refresh: Range<u64>,
    refresh_families: BTreeSet<Family>,
    has_sent_end_of_rib: bool,
}

impl AdjRibOut {
    /// Notes that a local route is gone.
    pub fn withdraw(&mut self, withdrawal: &Withdrawal) {
        if withdrawal.first_version < self.next_version {
            self.withdrawals.push_back(withdrawal.clone());
        }
    }

    /// Notes that the routes of `family` must be sent again (RFC 2918 4).
    pub fn refresh(&mut self, family: Family) {
        self.refresh = 0..self.next_version;
        self.refresh_families.insert(family);
    }

    /// Returns how many withdrawals wait to be sent.
    pub fn pending_withdrawals(&self) -> usize {
        self.withdrawals.len()
    }

    /// Encodes what is owed into `session`, in the order of the changes, until its output holds
    /// about 16 KiB. The End-of-RIB markers follow the initial routes once `is_complete` holds.
    pub fn fill(&mut self, routes: &LocalRoutes, session: &mut Session, is_complete: bool) {
        let mut packer = Packer { session, pending: None };
        while packer.session.output().len() < OUTPUT_LIMIT {
            let next = routes.first_from(self.next_version);
            let is_first = |it: &mut Withdrawal| next.is_none_or(|(next, _)| it.version < next);
            if let Some(withdrawal) = self.withdrawals.pop_front_if(is_first) {
                packer.withdraw(&withdrawal.nlri);
            } else if let Some((version, route)) = next {
                // The peer may hold an older form of a route that it can no longer be sent.
                if !packer.announce(route) && route.first_version < self.next_version {
                    packer.withdraw(&route.nlri);
                }
                self.next_version = version + 1;
            } else if is_complete && !self.has_sent_end_of_rib {
                self.has_sent_end_of_rib = true;
                packer.end_of_rib();
            } else if let Some(route) = self.next_refreshed(routes) {
                packer.announce(route);
            } else {
                break;
            }
        }
        packer.flush();
    }

    fn next_refreshed<'a>(&mut self, routes: &'a LocalRoutes) -> Option<&'a LocalRoute> {
        while let Some((version, route)) = routes.first_from(self.refresh.start)
            && self.refresh.contains(&version)
        {
            self.refresh.start = version + 1;
            if self.refresh_families.contains(&route.nlri.family()) {
                return Some(route);
            }
        }
        self.refresh = 0..0;
        self.refresh_families.clear();
        None
    }
}

/// Puts consecutive routes into one UPDATE where they have the same family and attributes.
struct Packer<'a> {
    session: &'a mut Session,
    /// The attributes are `None` in a withdrawal.
    pending: Option<(UpdateBuilder, Option<&'a Arc<PathAttributes>>)>,
}

impl<'a> Packer<'a> {
    /// Returns whether the route may go to the peer.
    fn announce(&mut self, LocalRoute { nlri, label, attributes, .. }: &'a LocalRoute) -> bool {
        if !self.session.has_family(nlri.family()) {
            return false;
        }
        if let Some((update, Some(shared))) = &mut self.pending
            && *shared == attributes
            && update.push(nlri, *label)
        {
            return true;
        }
        let Some(update) = self.session.announcement(nlri, *label, attributes) else {
            return false;
        };
        self.flush();
        self.pending = Some((update, Some(attributes)));
        true
    }

    fn withdraw(&mut self, nlri: &Nlri) {
        if !self.session.has_family(nlri.family()) {
            return;
        }
        if let Some((update, None)) = &mut self.pending
            && update.push(nlri, 0)
        {
            return;
        }
        self.flush();
        let mut update = UpdateBuilder::withdrawal(nlri.family());
        self.pending = update.push(nlri, 0).then_some((update, None));
    }

    fn end_of_rib(&mut self) {
        self.flush();
        let families = self.session.negotiated().map(|it| it.families.clone());
        for family in families.into_iter().flatten() {
            self.session.send_update(&UpdateBuilder::withdrawal(family));
        }
    }

    fn flush(&mut self) {
        if let Some((update, _)) = self.pending.take() {
            self.session.send_update(&update);
        }
    }
}
