//! Reading a neighbor's state.

use super::Peer;
use crate::session::{Negotiated, State};
use crate::speaker::{DownReason, FamilyStatus, NeighborStatus, PeerState, Shared};

impl Peer {
    fn negotiated(&self) -> Option<&Negotiated> {
        self.connections.iter().find(|it| it.is_in_use)?.session.negotiated()
    }

    fn state(&self) -> PeerState {
        let states = self.connections.iter().map(|it| match it.session.state() {
            State::OpenSent => PeerState::OpenSent,
            State::OpenConfirm => PeerState::OpenConfirm,
            State::Established => PeerState::Established,
            State::Closed => PeerState::Active,
        });
        states.max().unwrap_or(match self.idle_until {
            Some(_) => PeerState::Idle,
            None if self.dialer.is_connecting() => PeerState::Connect,
            None => PeerState::Active,
        })
    }

    /// Returns whether a restarting speaker must still wait for this peer's routes (RFC 4724 4.1).
    pub fn awaits_end_of_rib(&self) -> bool {
        let (Some(established), Some(negotiated)) = (&self.established, self.negotiated()) else {
            return true;
        };
        let restart = negotiated.open.capabilities.graceful_restart.as_ref();
        restart.is_some_and(|it| !it.is_restarting) && established.complete != negotiated.families
    }

    pub fn status(&self, shared: &Shared) -> NeighborStatus {
        let (address, negotiated) = (self.neighbor.address, self.negotiated());
        let families = shared.config.families.iter().filter_map(|&family| {
            let count = shared.rib.count(address, family);
            let complete = self.established.as_ref().map(|it| &it.complete);
            let has_end_of_rib = complete.is_some_and(|it| it.contains(&family));
            let status = FamilyStatus { routes: count.routes, stale: count.stale, has_end_of_rib };
            let is_negotiated = negotiated.is_some_and(|it| it.families.contains(&family));
            (is_negotiated || count.routes > 0).then_some((family, status))
        });
        let mut counters = self.counters;
        self.connections.iter().for_each(|it| counters += *it.session.counters());
        let in_use = self.connections.iter().find(|it| it.is_in_use);
        let initial_reason =
            if self.neighbor.is_passive { DownReason::Passive } else { DownReason::Connecting };
        NeighborStatus {
            address,
            asn: self.neighbor.asn,
            state: self.state(),
            since: self.since,
            down_reason: (in_use.is_none())
                .then(|| self.down_reason.clone().unwrap_or(initial_reason)),
            last_reset: self.last_reset.clone(),
            next_attempt: self.idle_until.or(self.dialer.retry_at),
            negotiated: negotiated.cloned(),
            local_address: in_use.and_then(|it| it.stream.local_addr().ok()),
            families: families.collect(),
            counters,
            last_update_error: self.last_update_error.clone(),
            flaps: self.flaps,
        }
    }
}
