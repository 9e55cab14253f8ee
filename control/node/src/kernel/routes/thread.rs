//! The thread that reads the kernel's routes, and passes on what has changed.

use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use af_xdp::Waiter;
use foldhash::{HashMap, HashSet};
use netlink_packet_core::{NLM_F_APPEND, NLM_F_DUMP, NLM_F_REPLACE};
use netlink_sys::protocols::NETLINK_ROUTE;
use treesid_policy::network::KernelRoute;

use super::messages::{
    Destination, Nexthop, RTM_DELNEXTHOP, RTM_GETNEXTHOP, RTM_NEWNEXTHOP, Route,
};
use super::table::{Effect, Event, Place, Table};
use super::{Changes, Shared};
use crate::kernel::netlink::{Message, Netlink};
use crate::kernel::{LinkInfo, Links};

const GROUPS: [u32; 6] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_IPV4_IFADDR,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_IPV6_ROUTE,
    libc::RTNLGRP_MPLS_ROUTE,
    libc::RTNLGRP_NEXTHOP,
];
/// After passing changes on it waits so long, so that under churn each table swap carries many.
const COALESCE: Duration = Duration::from_millis(5);
const RETRY: Duration = Duration::from_secs(1);
const EVENTS_AT_ONCE: usize = 100_000;
/// During a dump, events are read this often.
const EVENT_INTERVAL: Duration = Duration::from_millis(10);
const IPV6_DUMPS: usize = 6;

pub(super) struct Reader {
    events: Netlink,
    shared: Arc<Shared>,
    mirror: Mirror,
    /// As the control thread has been told.
    reported: HashMap<Destination, Arc<KernelRoute>>,
}

#[derive(Default)]
struct Mirror {
    links: Links,
    table: Table,
    changed: HashSet<Destination>,
    all_changed: bool,
    needs_dump: bool,
    /// The events since the dump in progress began.
    log: Option<Vec<Event>>,
}

impl Mirror {
    fn follow(&mut self, &Message { kind, flags, payload }: &Message) {
        let place = match flags {
            _ if flags & NLM_F_REPLACE != 0 => Place::InPlaceOfFirst,
            _ if flags & NLM_F_APPEND != 0 => Place::Last,
            _ => Place::First,
        };
        let event = match kind {
            libc::RTM_NEWROUTE => {
                Route::parse(payload).map(|(to, route)| Event::Add(to, route, place))
            }
            libc::RTM_DELROUTE => Route::parse(payload).map(|(to, route)| Event::Delete(to, route)),
            RTM_NEWNEXTHOP => Nexthop::parse(payload).map(Event::AddNexthop),
            RTM_DELNEXTHOP => Nexthop::parse(payload).map(|it| Event::DeleteNexthop(it.id)),
            // IPv4 routes and nexthop objects go with their link or address, and no event says so.
            libc::RTM_NEWLINK => {
                let is_changed = |new: LinkInfo| {
                    self.links.insert(new).is_some_and(|old| old.state() != new.state())
                };
                return self.needs_dump |= LinkInfo::parse(payload).is_some_and(is_changed);
            }
            libc::RTM_DELLINK | libc::RTM_DELADDR => return self.needs_dump = true,
            _ => None,
        };
        let Some(event) = event else { return };
        self.log.iter_mut().for_each(|log| log.push(event.clone()));
        match self.table.apply(event) {
            Effect::Nothing => {}
            Effect::One(destination) => drop(self.changed.insert(destination)),
            Effect::Any => self.all_changed = true,
            // A dump that is in progress tells just as well.
            Effect::Unknown => self.needs_dump |= self.log.is_none(),
        }
    }
}

impl Reader {
    /// Returns with all routes read and passed on.
    pub fn open(shared: Arc<Shared>) -> io::Result<Self> {
        let events = Netlink::open(NETLINK_ROUTE, Some(&GROUPS))?;
        let mut reader =
            Self { events, shared, mirror: Mirror::default(), reported: HashMap::default() };
        reader.dump().map(|()| reader)
    }

    /// Until the process ends.
    pub fn run(mut self, barriers: mpsc::Receiver<mpsc::Sender<()>>) {
        let mut waiter = Waiter::with_capacity(1);
        loop {
            let waiting: Vec<_> = barriers.try_iter().collect();
            let outcome = self.read_events().and_then(|()| match self.mirror.needs_dump {
                true => self.dump(),
                false => Ok(()),
            });
            self.report();
            drop(waiting);
            if let Err(error) = &outcome {
                tracing::warn!("cannot read the kernel's routes: {error}");
                self.mirror.needs_dump = true;
            }
            let pause = if outcome.is_ok() { COALESCE } else { RETRY };
            let start = Instant::now();
            waiter.wait(&self.shared.wake, [], Some(pause));
            if start.elapsed() >= pause && !self.mirror.needs_dump {
                waiter.wait(&self.shared.wake, [self.events.as_fd()], None);
            }
        }
    }

    fn read_events(&mut self) -> io::Result<()> {
        for _ in 0..EVENTS_AT_ONCE {
            match self.events.receive() {
                Ok(messages) => messages.iter().for_each(|message| self.mirror.follow(message)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    self.mirror.needs_dump = true
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Reads everything into a new table. That takes seconds for the Internet's routes, so the old table
    /// goes on following events meanwhile.
    fn dump(&mut self) -> io::Result<()> {
        let mut requests = Netlink::open(NETLINK_ROUTE, None)?;
        (self.mirror.needs_dump, self.mirror.log) = (false, Some(Vec::new()));
        let table = self.read_table(&mut requests);
        let (log, mut table) = (self.mirror.log.take(), table?);
        log.into_iter().flatten().for_each(|event| _ = table.apply(event));
        (self.mirror.table, self.mirror.all_changed) = (table, true);
        self.report();
        Ok(())
    }

    fn read_table(&mut self, requests: &mut Netlink) -> io::Result<Table> {
        let mut table = Table::default();
        self.mirror.links = Links::read(requests)?;
        for nexthop in requests.dump(RTM_GETNEXTHOP, &[0; Nexthop::HEADER_LEN], Nexthop::parse)? {
            table.apply(Event::AddNexthop(nexthop));
        }
        self.read_routes(requests, libc::AF_UNSPEC, &mut table)?;
        // An IPv6 dump finds its place again by counting, so a deletion makes it skip other routes.
        // It is repeated until it brings none that was neither known nor in an event.
        for _ in 0..IPV6_DUMPS {
            let is_deletion = |event: &Event| matches!(event, Event::Delete(to, _) if to.is_ipv6());
            if !self.mirror.log.iter().flatten().any(is_deletion) {
                break;
            }
            let mut found = self.read_routes(requests, libc::AF_INET6, &mut table)?;
            for event in self.mirror.log.iter().flatten() {
                if let Event::Add(to, ..) = event {
                    found.remove(to);
                }
            }
            if found.is_empty() {
                break;
            }
        }
        Ok(table)
    }

    /// Returns the IPv6 prefixes that `table` did not have.
    fn read_routes(
        &mut self,
        requests: &mut Netlink,
        family: i32,
        table: &mut Table,
    ) -> io::Result<HashSet<Destination>> {
        let mut header = [0; Route::HEADER_LEN];
        header[0] = family as u8;
        let (mut found, mut events_read, mut outcome) =
            (HashSet::default(), Instant::now(), Ok(()));
        requests.exchange(libc::RTM_GETROUTE, NLM_F_DUMP, &header, |message| {
            if let Some((destination, route)) = Route::parse(message.payload) {
                found.extend(
                    (family == libc::AF_INET6 && !table.has(destination)).then_some(destination),
                );
                table.apply(Event::Add(destination, route, Place::Last));
            }
            if outcome.is_ok() && events_read.elapsed() > EVENT_INTERVAL {
                outcome = self.read_events();
                self.report();
                events_read = Instant::now();
            }
        })?;
        outcome.and_then(|()| self.read_events()).map(|()| found)
    }

    fn report(&mut self) {
        let Mirror { links, table, changed, all_changed, .. } = &mut self.mirror;
        let mut suspects = Vec::from_iter(std::mem::take(changed));
        if std::mem::take(all_changed) {
            suspects = self.reported.keys().copied().filter(|&to| !table.has(to)).collect();
            suspects.extend(table.destinations());
        }
        let mut expanded: HashMap<*const Route, Arc<KernelRoute>> = HashMap::default();
        let mut changes = Changes::default();
        for destination in suspects {
            let new = table.best(destination).map(|route| {
                let expand = || Arc::new(table.expand(&route.target, links));
                Arc::clone(expanded.entry(Arc::as_ptr(route)).or_insert_with(expand))
            });
            if self.reported.get(&destination) != new.as_ref() {
                match &new {
                    Some(new) => self.reported.insert(destination, Arc::clone(new)),
                    None => self.reported.remove(&destination),
                };
                changes.insert(destination, new);
            }
        }
        if !changes.is_empty() {
            self.shared.add(changes);
        }
    }
}
