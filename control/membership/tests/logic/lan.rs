//! Routers on one LAN in memory, and short ways to write messages.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use treesid_membership::*;

pub const G: &str = "239.1.1.1";

pub fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// Each letter stands for one source.
pub fn sources(letters: &str) -> BTreeSet<IpAddr> {
    letters.bytes().map(|letter| [198, 51, 100, letter].into()).collect()
}

pub fn include(letters: &str) -> Option<Filter> {
    Some(Filter::Include(sources(letters)))
}

pub fn exclude(letters: &str) -> Option<Filter> {
    Some(Filter::Exclude(sources(letters)))
}

pub fn record(kind: RecordType, group: &str, letters: &str) -> Record {
    Record { kind, group: ip(group), sources: sources(letters).into_iter().collect() }
}

pub fn query(version: Version, group: Option<&str>, letters: &str, milliseconds: u64) -> Query {
    Query {
        version,
        group: group.map(ip),
        max_response: Duration::from_millis(milliseconds),
        sources: sources(letters).into_iter().collect(),
        suppress: false,
        robustness: 2,
        interval: Duration::from_secs(125),
    }
}

pub struct Lan {
    start: Instant,
    pub now: Instant,
    pub routers: Vec<Router>,
    /// Each query, with its time in milliseconds and its sender.
    pub sent: Vec<(u64, IpAddr, Query)>,
    /// What each router's changes add up to.
    delivered: Vec<BTreeMap<IpAddr, Filter>>,
}

impl Lan {
    /// Makes a LAN on which 192.0.2.5 has just started.
    pub fn new(config: Config) -> Self {
        let now = Instant::now();
        let mut lan = Self { start: now, now, routers: vec![], sent: vec![], delivered: vec![] };
        lan.add("192.0.2.5", config);
        lan
    }

    pub fn add(&mut self, address: &str, config: Config) {
        let mut router = Router::new(Family::of(ip(address)), config, Quota::default());
        router.start(ip(address), self.now);
        self.routers.push(router);
        self.delivered.push(BTreeMap::new());
        self.pass(0);
    }

    pub fn hear(&mut self, source: &str, message: Message) {
        let packet = Packet { source: ip(source), message };
        self.routers.iter_mut().for_each(|router| router.handle_packet(&packet, self.now));
        self.pass(0);
    }

    pub fn report(&mut self, host: u8, kind: RecordType, group: &str, letters: &str) {
        self.hear(&format!("192.0.2.{host}"), Message::Report(vec![record(kind, group, letters)]));
    }

    /// Moves the clock from one deadline to the next, so that a missing deadline shows.
    pub fn pass(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        loop {
            while let Some(packet) =
                self.routers.iter_mut().find_map(|it| it.poll_transmit(self.now))
            {
                let heard = Packet::decode(&packet.encode()).unwrap();
                self.routers.iter_mut().for_each(|router| router.handle_packet(&heard, self.now));
                let Message::Query(query) = packet.message else { panic!("{packet:?}") };
                self.sent.push(((self.now - self.start).as_millis() as u64, packet.source, query));
            }
            match self.routers.iter().filter_map(Router::deadline).min() {
                Some(deadline) if deadline <= end => self.now = self.now.max(deadline),
                _ => break self.now = end,
            }
        }
    }

    /// Returns the filter that the changes of router `index` have given.
    pub fn filter_at(&mut self, index: usize, group: &str) -> Option<Filter> {
        while let Some((group, filter)) = self.routers[index].poll_change() {
            self.delivered[index].remove(&group);
            self.delivered[index].extend(filter.map(|filter| (group, filter)));
        }
        let filter = self.delivered[index].get(&ip(group)).cloned();
        assert_eq!(filter, self.routers[index].filter(ip(group)), "a change went unreported");
        filter
    }

    pub fn filter(&mut self, group: &str) -> Option<Filter> {
        self.filter_at(0, group)
    }

    /// Takes the queries for `group`, as their times, S flags and sources.
    pub fn take_queries(&mut self, group: Option<&str>) -> Vec<(u64, bool, BTreeSet<IpAddr>)> {
        let taken = self.sent.extract_if(.., |(_, _, query)| query.group == group.map(ip));
        taken.map(|(time, _, it)| (time, it.suppress, it.sources.into_iter().collect())).collect()
    }

    pub fn roles(&self) -> Vec<Role> {
        self.routers.iter().map(Router::role).collect()
    }
}
