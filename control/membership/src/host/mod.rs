//! The host's side of one LAN (RFC 9776 5 and 7.2, RFC 9777 6 and 8.2).

mod changes;
mod responses;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use self::changes::Changes;
use self::responses::Responses;
use crate::{Family, Filter, Message, Packet, Query, Record, Version, is_routable};

const DEFAULT_ROBUSTNESS: u8 = 2;
const DEFAULT_QUERY_INTERVAL: Duration = Duration::from_secs(125);
const UNSOLICITED_REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// Switches handle reports in software, so after a burst they leave this far apart.
const REPORT_SPACING: Duration = Duration::from_micros(500);
const BURST: u32 = 32;
/// With no querier the host repeats its state this often, since a snooping switch would forget it.
const REFRESH_INTERVAL: Duration = Duration::from_secs(150);

const NOT_JOINED: &Filter = &Filter::Include(BTreeSet::new());

/// The groups that a system has joined on one LAN, for one address family.
///
/// Another host's report never suppresses one of ours (RFC 4604 2.2.1).
pub struct Host {
    family: Family,
    /// This is the source address and the MTU, while the link is up.
    link: Option<(IpAddr, usize)>,
    groups: BTreeMap<IpAddr, Filter>,
    changes: Changes,
    responses: Responses,
    /// These records did not fit the last report.
    records: VecDeque<Record>,
    /// These are the IGMPv1 and IGMPv2 Querier Present timers.
    older_queriers: [Option<Instant>; 2],
    version: Version,
    robustness: u8,
    querier: Option<IpAddr>,
    next_refresh: Option<Instant>,
    /// A token bucket paces the reports, and is full at this time. Each report adds its spacing.
    bucket_full_at: Option<Instant>,
    random: fastrand::Rng,
}

impl Host {
    /// Makes a host whose link is down. `seed` decides its random delays.
    pub fn new(family: Family, seed: u64) -> Self {
        Self {
            family,
            link: None,
            groups: BTreeMap::new(),
            changes: Changes::default(),
            responses: Responses::default(),
            records: VecDeque::new(),
            older_queriers: [None; 2],
            version: Version::V3,
            robustness: DEFAULT_ROBUSTNESS,
            querier: None,
            next_refresh: None,
            bucket_full_at: None,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    /// Reports every group afresh from `address`, as when the link has come up or has changed.
    pub fn start(&mut self, address: IpAddr, mtu: usize, now: Instant) {
        self.link = Some((address, mtu));
        self.bucket_full_at = Some(now);
        self.next_refresh = Some(now + REFRESH_INTERVAL);
        self.records.clear();
        for (group, filter) in &self.groups {
            self.changes.note(*group, NOT_JOINED, filter, self.robustness);
        }
    }

    /// Stops sending, as when the link has gone down. It leaves no group.
    pub fn stop(&mut self) {
        self.cancel_reports();
        (self.link, self.querier, self.older_queriers) = (None, None, [None; 2]);
    }

    /// Joins `group`, changes its sources, or with `None` leaves it. A group that is link-local or of
    /// the other family is ignored.
    pub fn set_filter(&mut self, group: IpAddr, filter: Option<Filter>) {
        if Family::of(group) != self.family || !is_routable(group) {
            return;
        }
        // The refresh timer has not been running without groups.
        self.next_refresh.take_if(|_| self.groups.is_empty());
        let filter = filter.and_then(Filter::non_empty);
        let old = self.groups.remove(&group);
        if old != filter && self.link.is_some() {
            let [old, new] = [&old, &filter].map(|it| it.as_ref().unwrap_or(NOT_JOINED));
            self.changes.note(group, old, new, self.robustness);
        }
        self.groups.extend(filter.map(|filter| (group, filter)));
    }

    /// Returns the groups that are joined.
    pub fn groups(&self) -> &BTreeMap<IpAddr, Filter> {
        &self.groups
    }

    /// Returns the Host Compatibility Mode.
    pub fn version(&self) -> Version {
        self.version
    }

    /// Returns the sender of the last General Query, unless the queries have stopped.
    pub fn querier(&self) -> Option<IpAddr> {
        self.querier
    }

    /// Returns whether no group is joined, and every leave has been sent.
    pub fn is_idle(&self) -> bool {
        self.groups.is_empty() && self.deadline().is_none()
    }

    /// Acts on a packet from the LAN. Only queries of the host's family matter.
    pub fn handle_packet(&mut self, packet: &Packet, now: Instant) {
        let Message::Query(query) = &packet.message else { return };
        if packet.family() != self.family || self.link.is_none() {
            return;
        }
        if query.robustness != 0 {
            self.robustness = query.robustness;
        }
        // The other half of the time is left for pacing a long response.
        let at = now + self.random_delay(query.max_response / 2);
        match query.group {
            None => {
                self.note_general_query(packet.source, query, now);
                self.responses.schedule_general(at);
            }
            Some(group) if self.groups.contains_key(&group) => {
                let sources = if self.version == Version::V3 { &query.sources[..] } else { &[] };
                self.responses.schedule_specific(group, sources, at);
            }
            Some(_) => {}
        }
    }

    fn note_general_query(&mut self, from: IpAddr, query: &Query, now: Instant) {
        self.querier = Some(from);
        self.next_refresh = Some(now + REFRESH_INTERVAL.max(query.interval * 2));
        if let Some(timer) = self.older_queriers.get_mut(query.version as usize) {
            // RFC 9776 8.12 counts the Max Response Time ten times, and RFC 9777 9.12 once.
            let response = query.max_response * self.family.pick(10, 1);
            *timer = Some(now + DEFAULT_QUERY_INTERVAL * self.robustness.into() + response);
        }
        self.update_version(now);
    }

    fn update_version(&mut self, now: Instant) {
        let version = Version::oldest_present(self.older_queriers, now);
        // Pending changes are kept and sent in the new version, so that no join waits for a query.
        if std::mem::replace(&mut self.version, version) != version {
            self.records.clear();
        }
    }

    fn cancel_reports(&mut self) {
        (self.changes, self.responses, self.records) = Default::default();
    }

    /// Returns the next report to send. The first after a pause is never held back.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Packet> {
        let (source, mtu) = self.link?;
        if self.next_allowed().is_some_and(|allowed| allowed > now) {
            return None;
        }
        self.update_version(now);
        if *self.next_refresh.get_or_insert(now + REFRESH_INTERVAL) <= now {
            (self.querier, self.next_refresh) = (None, Some(now + REFRESH_INTERVAL));
            self.responses.schedule_general(now);
        }
        let message = match self.version {
            Version::V3 => self.report(Packet::room_for_records(self.family, mtu), now),
            version => self.older_message(version, now),
        };
        if self.changes.needs_timer() {
            self.changes.timer = Some(now + self.random_delay(UNSOLICITED_REPORT_INTERVAL));
        }
        let message = message?;
        self.bucket_full_at =
            Some(self.bucket_full_at.map_or(now, |it| it.max(now)) + REPORT_SPACING);
        Some(Packet { source, message })
    }

    /// Returns when [`Self::poll_transmit`] is next due. The time may have passed already.
    pub fn deadline(&self) -> Option<Instant> {
        let allowed = self.link.and(self.next_allowed())?;
        if !self.records.is_empty() || self.changes.is_ready() || self.responses.is_ready() {
            return Some(allowed);
        }
        let refresh = self.next_refresh.filter(|_| !self.groups.is_empty());
        let timers = [self.changes.timer, self.responses.deadline(), refresh];
        timers.into_iter().flatten().min().map(|due| due.max(allowed))
    }

    fn next_allowed(&self) -> Option<Instant> {
        self.bucket_full_at.map(|at| at.checked_sub(REPORT_SPACING * (BURST - 1)).unwrap_or(at))
    }

    /// Returns the records of the next group that is due. Routers wait only briefly for the answer to
    /// a specific query, so that goes first.
    fn next_records(&mut self, now: Instant) -> Option<Vec<Record>> {
        if let Some(record) = self.responses.pop_specific(&self.groups, now) {
            return Some(vec![record]);
        }
        if let Some(group) = self.changes.pop(now) {
            return Some(
                self.changes.records(group, self.groups.get(&group).unwrap_or(NOT_JOINED)),
            );
        }
        self.responses.pop_general(&self.groups, now).map(|record| vec![record])
    }

    /// Packs records into `room` bytes (RFC 9776 4.2.17).
    fn report(&mut self, room: usize, now: Instant) -> Option<Message> {
        let address_len = self.family.address_len();
        let max_sources = (room - 4) / address_len - 1;
        let (mut packed, mut left) = (Vec::new(), room);
        loop {
            let Some(mut record) = self.records.pop_front() else {
                let Some(records) = self.next_records(now) else { break };
                self.records.extend(records);
                continue;
            };
            if record.sources.len() > max_sources {
                // An exclude list cannot be split, so its tail is not reported.
                let sources = record.sources.split_off(max_sources);
                if !record.kind.is_exclude() {
                    self.records.push_front(Record { sources, ..record });
                }
            }
            let Some(rest) = left.checked_sub(4 + (1 + record.sources.len()) * address_len) else {
                self.records.push_front(record);
                break;
            };
            packed.push(record);
            left = rest;
        }
        (!packed.is_empty()).then_some(Message::Report(packed))
    }

    fn older_message(&mut self, version: Version, now: Instant) -> Option<Message> {
        loop {
            let Some(&Record { group, .. }) = self.next_records(now)?.first() else { continue };
            if self.groups.contains_key(&group) {
                return Some(Message::OlderReport(version, group));
            }
            if version == Version::V2 {
                return Some(Message::Leave(group));
            }
        }
    }

    /// Returns a delay above zero, and at most `limit` if that is.
    fn random_delay(&mut self, limit: Duration) -> Duration {
        Duration::from_micros(self.random.u64(1..=(limit.as_micros() as u64).max(1)))
    }
}
