//! What a neighbor does when one of its sessions has an event.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::{Established, Peer};
use crate::codec::{ErrorCode, Family, Notification, Update};
use crate::rib::{AdjRibOut, Source};
use crate::session::{CloseReason, Event, Resolution, Session, State};
use crate::speaker::dialer::Dialer;
use crate::speaker::{DownReason, Shared};

/// A peer that has sent too many routes is kept out for this long.
const MAX_ROUTES_IDLE_TIME: Duration = Duration::from_secs(300);
/// After a session that lasted this long, the backoff starts afresh.
const STABLE_TIME: Duration = Duration::from_secs(30);
/// For this long a session's error is shown in place of any failure to connect.
const ERROR_DISPLAY_TIME: Duration = Duration::from_secs(30);
/// A peer that connects without pause holds no more sockets than this.
const MAX_CLOSING: usize = 4;

pub(super) fn close_for_collision(session: &mut Session) {
    let code = ErrorCode::CONNECTION_COLLISION_RESOLUTION;
    session.close(code.into(), "the peer has another connection");
}

impl Peer {
    /// Handles the events of all connections, and removes those that have closed.
    pub(super) fn handle_events(&mut self, shared: &mut Shared, now: Instant) {
        // An event can close an earlier connection, so each search starts at the first.
        while let Some((index, event)) = (self.connections.iter_mut().enumerate())
            .find_map(|(index, it)| Some((index, it.session.poll_event(now)?)))
        {
            match event {
                Event::OpenReceived => self.resolve_collisions(index),
                Event::Established => self.handle_established(index, shared, now),
                Event::Update(update) => self.handle_update(index, update, shared, now),
                Event::RouteRefresh(family) => {
                    if let Some(established) = &mut self.established {
                        established.adj_rib_out.refresh(family);
                    }
                }
                Event::Closed(reason) => self.handle_closed(index, reason, shared, now),
            }
        }
    }

    fn resolve_collisions(&mut self, index: usize) {
        for other in 0..self.connections.len() {
            let Ok([this, other]) = self.connections.get_disjoint_mut([index, other]) else {
                continue;
            };
            if other.session.state() == State::Closed {
                continue;
            }
            match this.session.resolve_collision(this.direction, &other.session) {
                Resolution::CloseThis => return close_for_collision(&mut this.session),
                Resolution::CloseOther => close_for_collision(&mut other.session),
                Resolution::ReplaceOther => {}
            }
        }
    }

    fn handle_established(&mut self, mut index: usize, shared: &mut Shared, now: Instant) {
        // An old session must be gone before this one's routes come, or they would become stale too.
        if let Some(old) = self.connections.iter().position(|it| it.is_in_use) {
            let session = &mut self.connections[old].session;
            session.disconnect("the peer has restarted");
            if let Some(Event::Closed(reason)) = session.poll_event(now) {
                self.handle_closed(old, reason, shared, now);
                index -= usize::from(old < index);
            }
        }
        let (connection, address) = (&mut self.connections[index], self.neighbor.address);
        connection.is_in_use = true;
        let Some(negotiated) = connection.session.negotiated() else { return };

        let restart = negotiated.open.capabilities.graceful_restart.as_ref();
        shared.rib.remove_stale(address, |family| {
            let is_forwarding = restart.and_then(|it| it.families.get(&family)) == Some(&true);
            !(is_forwarding && negotiated.families.contains(&family))
        });
        let stale_time = shared.config.graceful_restart.stale_time;
        self.stale_until = (shared.rib.total(address) > 0).then(|| now + stale_time);

        let (identifier, is_external) =
            (negotiated.open.identifier, negotiated.peer_kind.is_external);
        self.established = Some(Established {
            source: Source { address, identifier, is_external },
            adj_rib_out: AdjRibOut::default(),
            complete: BTreeSet::new(),
        });
        (self.since, self.down_reason, self.last_error_at) = (now, None, None);
        shared.has_state_change = true;
        if self.log.admits(now) {
            let families = Vec::from_iter(negotiated.families.iter().map(ToString::to_string));
            tracing::info!(event = "bgp_up", neighbor = %address, "BGP neighbor {address} is up, with {}", families.join(", "));
        }
    }

    fn handle_update(
        &mut self,
        index: usize,
        mut update: Update,
        shared: &mut Shared,
        now: Instant,
    ) {
        let Some(established) = &mut self.established else { return };
        let Source { address, .. } = established.source;
        if let Some(error) = update.errors.drain(..).max_by_key(|error| error.handling) {
            if self.log.admits(now) {
                tracing::warn!(event = "bgp_malformed_update", neighbor = %address, "BGP neighbor {address}: {error}");
            }
            self.last_update_error = Some(error);
        }
        if let Some(family) = update.end_of_rib {
            shared.has_state_change |= established.complete.insert(family);
            shared.rib.remove_stale(address, |stale| stale == family);
        }
        let negotiated = self.connections[index].session.negotiated();
        let can_refresh = negotiated.is_some_and(|it| it.open.capabilities.route_refresh);
        if let Some((targets, attributes)) =
            shared.import_targets.as_ref().zip(update.attributes.as_ref())
            && can_refresh
            && update.announced_family() != Some(Family::LinkState)
            && !attributes.route_targets().any(|target| targets.contains(&target))
        {
            self.counters.filtered_routes += update.announced.len() as u64;
            update.treat_as_withdraw();
        }
        let family = update.announced_family();
        shared.rib.update(established.source, update);

        let limit = self.neighbor.max_routes;
        if let Some(family) = family.filter(|_| shared.rib.total(address) > limit) {
            // The data names the family and the limit (RFC 4486 4).
            let bound = u32::try_from(limit).unwrap_or(u32::MAX).to_be_bytes();
            let data = [&family.octets()[..], &bound].concat();
            let cease = Notification { code: ErrorCode::MAXIMUM_NUMBER_OF_PREFIXES_REACHED, data };
            let cause = format!("the peer sent more than {limit} routes");
            self.connections[index].session.close(cease, cause);
            self.connections.iter_mut().for_each(|it| close_for_collision(&mut it.session));
            self.idle_until = Some(now + MAX_ROUTES_IDLE_TIME);
        }
    }

    fn handle_closed(
        &mut self,
        index: usize,
        reason: CloseReason,
        shared: &mut Shared,
        now: Instant,
    ) {
        let connection = self.connections.remove(index);
        self.counters += *connection.session.counters();
        if connection.is_in_use {
            self.handle_session_lost(&connection.session, &reason, shared, now);
        }
        let code = reason.notification().map(|notification| notification.code);
        let is_error = code.is_some_and(|code| {
            !code.is_cease() || code == ErrorCode::MAXIMUM_NUMBER_OF_PREFIXES_REACHED
        });
        if is_error {
            self.dialer.retry_after_error(now);
        } else {
            self.dialer.retry_soon(now);
        }
        // A connection that merely lost to another says nothing about the neighbor.
        let explains_outage = connection.is_in_use
            || is_error
            || (self.connections.is_empty() && !self.has_recent_error(now));
        if explains_outage && self.established.is_none() {
            self.last_error_at = is_error.then_some(now);
            self.set_down_reason(DownReason::Closed(reason), shared, now);
        }
        self.closing.retain(|task| !task.is_finished());
        if self.closing.len() >= MAX_CLOSING {
            self.closing.remove(0).abort();
        }
        self.closing.push(tokio::spawn(connection.finish()));
    }

    /// Removes the peer's routes, or keeps them as stale while it restarts (RFC 4724 4.2).
    fn handle_session_lost(
        &mut self,
        session: &Session,
        reason: &CloseReason,
        shared: &mut Shared,
        now: Instant,
    ) {
        let restart = (session.negotiated())
            .and_then(|negotiated| negotiated.open.capabilities.graceful_restart.as_ref())
            .filter(|restart| restart.restart_time > 0 && reason.notification().is_none());
        let is_kept = |family| restart.is_some_and(|it| it.families.contains_key(&family));
        shared.rib.end_session(self.neighbor.address, is_kept);
        self.stale_until = restart.map(|it| now + Duration::from_secs(it.restart_time.into()));
        if now >= self.since + STABLE_TIME {
            self.dialer = Dialer::default();
        }
        (self.established, self.since, self.last_reset) = (None, now, Some(reason.clone()));
        self.flaps += 1;
    }

    pub(super) fn has_recent_error(&self, now: Instant) -> bool {
        self.last_error_at.is_some_and(|at| now < at + ERROR_DISPLAY_TIME)
    }

    /// Records why the neighbor is down, and logs it if that is new.
    pub(super) fn set_down_reason(
        &mut self,
        reason: DownReason,
        shared: &mut Shared,
        now: Instant,
    ) {
        if self.down_reason.as_ref() != Some(&reason) {
            if self.log.admits(now) {
                let address = self.neighbor.address;
                tracing::warn!(event = "bgp_down", neighbor = %address, %reason, "BGP neighbor {address} is down: {reason}");
            }
            (self.down_reason, shared.has_state_change) = (Some(reason), true);
        }
    }
}
