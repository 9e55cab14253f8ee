//! The thread that reads the kernel's routes, and passes on what has changed.

use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use af_xdp::Waiter;
use foldhash::{HashMap, HashSet};
use netlink_packet_core::NLM_F_DUMP;
use netlink_sys::protocols::NETLINK_ROUTE;
use treesid_policy::network::KernelRoute;

use super::changes::{Changes, Shared};
use super::messages::{Destination, Nexthop, RTM_GETNEXTHOP, Route};
use super::mirror::{Mirror, Stale};
use super::table::{Event, InsertMode, Table};
use crate::links::Links;
use crate::socket::Netlink;

const GROUPS: [u32; 6] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_IPV4_IFADDR,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_IPV6_ROUTE,
    libc::RTNLGRP_MPLS_ROUTE,
    libc::RTNLGRP_NEXTHOP,
];
/// The pause after reporting changes, so that under churn each table swap carries many.
const COALESCE_INTERVAL: Duration = Duration::from_millis(5);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const EVENT_BATCH: usize = 100_000;
/// During a dump, events are read this often.
const EVENT_INTERVAL: Duration = Duration::from_millis(10);
const MAX_IPV6_DUMPS: usize = 6;

pub(super) struct Reader {
    events: Netlink,
    shared: Arc<Shared>,
    mirror: Mirror,
    /// The routes as they were last reported to the control thread.
    reported: HashMap<Destination, Arc<KernelRoute>>,
}

impl Reader {
    /// Subscribes to events, and returns once it has read and reported all routes.
    pub fn open(shared: Arc<Shared>) -> io::Result<Self> {
        let events = Netlink::open(NETLINK_ROUTE, Some(&GROUPS))?;
        let mut reader =
            Self { events, shared, mirror: Mirror::default(), reported: HashMap::default() };
        reader.dump(&Stale::Everything).map(|()| reader)
    }

    /// Follows the routes until the process ends. It drops each barrier once it has reported the
    /// events that came before it.
    pub fn run(mut self, barriers: mpsc::Receiver<mpsc::Sender<()>>) {
        let mut waiter = Waiter::with_capacity(1);
        loop {
            let waiting: Vec<_> = barriers.try_iter().collect();
            let outcome = self.read_events().and_then(|()| match self.mirror.stale.take() {
                Some(stale) => self.dump(&stale),
                None => Ok(()),
            });
            self.report();
            drop(waiting);
            if let Err(error) = &outcome {
                tracing::warn!("cannot read the kernel's routes: {error}");
                self.mirror.stale = Some(Stale::Everything);
            }
            let pause = if outcome.is_ok() { COALESCE_INTERVAL } else { RETRY_INTERVAL };
            let start = Instant::now();
            waiter.wait(&self.shared.wake, [], Some(pause));
            if start.elapsed() >= pause && self.mirror.stale.is_none() {
                waiter.wait(&self.shared.wake, [self.events.as_fd()], None);
            }
        }
    }

    fn read_events(&mut self) -> io::Result<()> {
        for _ in 0..EVENT_BATCH {
            match self.events.receive() {
                Ok(messages) => {
                    messages.iter().for_each(|message| self.mirror.handle_message(message))
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {
                    self.mirror.stale = Some(Stale::Everything)
                }
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Makes a new table. That takes seconds for the Internet's routes, so the old table goes on following
    /// events meanwhile.
    fn dump(&mut self, stale: &Stale) -> io::Result<()> {
        let mut requests = Netlink::open(NETLINK_ROUTE, None)?;
        self.mirror.log = Some(Vec::new());
        self.mirror.is_reading_everything = matches!(stale, Stale::Everything);
        let table = self.read_table(&mut requests, stale);
        self.mirror.is_reading_everything = false;
        let (log, mut table) = (self.mirror.log.take(), table?);
        log.into_iter().flatten().for_each(|event| _ = table.apply(event));
        (self.mirror.table, self.mirror.all_changed) = (table, true);
        self.report();
        Ok(())
    }

    fn read_table(&mut self, requests: &mut Netlink, stale: &Stale) -> io::Result<Table> {
        // The kernel announces a link's change before it has acted on it, and this request waits for that.
        let (links, mut table) = (Links::read(requests)?, Table::default());
        for nexthop in requests.dump(RTM_GETNEXTHOP, &[0; Nexthop::HEADER_LEN], Nexthop::parse)? {
            table.apply(Event::AddNexthop(nexthop));
        }
        match stale {
            Stale::Everything => {
                self.mirror.links.replace(links);
                self.read_routes(requests, libc::AF_UNSPEC, None, &mut table)?;
                self.read_skipped(requests, None, &mut table)?;
            }
            Stale::Links(stale) => {
                self.mirror.forget_deleted(stale, &links);
                self.read_for_links(requests, stale, &mut table)?;
            }
        }
        Ok(table)
    }

    /// Reads the routes that a change of these links may have touched, and copies the others.
    fn read_for_links(
        &mut self,
        requests: &mut Netlink,
        stale: &HashSet<u32>,
        table: &mut Table,
    ) -> io::Result<()> {
        self.read_routes(requests, libc::AF_INET, None, table)?;
        // If the kernel lacks the requested family, it dumps all the others.
        let has = |test: fn(Destination) -> bool| self.mirror.table.destinations().any(test);
        let (has_labels, has_ipv6) = (has(Destination::is_label), has(Destination::is_ipv6));
        if has_labels {
            self.read_routes(requests, libc::AF_MPLS, None, table)?;
        }
        if !has_ipv6 {
            return Ok(());
        }
        table.copy_ipv6(&self.mirror.table, stale);
        requests.enable_strict_check()?;
        for &link in stale {
            let read = self.read_routes(requests, libc::AF_INET6, Some(link), table);
            match read.and_then(|_| self.read_skipped(requests, Some(link), table)) {
                Err(error) if error.raw_os_error() == Some(libc::ENODEV) => {}
                outcome => outcome?,
            }
        }
        Ok(())
    }

    /// An IPv6 dump finds its place again by counting, so a deletion makes it skip other routes.
    /// It is repeated until it brings none that was neither known nor in an event.
    fn read_skipped(
        &mut self,
        requests: &mut Netlink,
        link: Option<u32>,
        table: &mut Table,
    ) -> io::Result<()> {
        for _ in 0..MAX_IPV6_DUMPS {
            let is_deletion = |event: &Event| matches!(event, Event::Delete(to, _) if to.is_ipv6());
            if !self.mirror.log.iter().flatten().any(is_deletion) {
                break;
            }
            let mut found = self.read_routes(requests, libc::AF_INET6, link, table)?;
            for event in self.mirror.log.iter().flatten() {
                if let Event::Add(to, ..) = event {
                    found.remove(to);
                }
            }
            if found.is_empty() {
                break;
            }
        }
        Ok(())
    }

    /// Returns the IPv6 prefixes that `table` did not have.
    fn read_routes(
        &mut self,
        requests: &mut Netlink,
        family: i32,
        link: Option<u32>,
        table: &mut Table,
    ) -> io::Result<HashSet<Destination>> {
        let request = Route::dump_request(family, link);
        let (mut found, mut events_read, mut outcome) =
            (HashSet::default(), Instant::now(), Ok(()));
        requests.exchange(libc::RTM_GETROUTE, NLM_F_DUMP, &request, |message| {
            if let Some((destination, route)) = Route::parse(message.payload) {
                found.extend(
                    (family == libc::AF_INET6 && !table.has(destination)).then_some(destination),
                );
                table.apply(Event::Add(destination, route, InsertMode::Append));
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
        let port_names = self.shared.port_names().clone();
        *all_changed |= links.set_port_names(port_names);
        let mut candidates = Vec::from_iter(std::mem::take(changed));
        if std::mem::take(all_changed) {
            candidates = self.reported.keys().copied().filter(|&to| !table.has(to)).collect();
            candidates.extend(table.destinations());
        }
        let mut expanded: HashMap<*const Route, Arc<KernelRoute>> = HashMap::default();
        let mut changes = Changes::default();
        for destination in candidates {
            let new = table.best(destination).map(|route| {
                let expand = || Arc::new(table.expand(&route.target, links));
                Arc::clone(expanded.entry(Arc::as_ptr(route)).or_insert_with(expand))
            });
            // A label whose links are all down is still taken, and comes back with them.
            let is_taken = destination.is_label() && table.has(destination);
            let new = new.or_else(|| is_taken.then(|| Arc::new(KernelRoute::Unreachable)));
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
