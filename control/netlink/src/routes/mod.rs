//! Following the kernel's routes and labels, however many there are and however fast they change.
//!
//! A separate thread keeps the copy, so that no dump holds up the control thread. The control
//! thread applies the changes that a branch depends on at once, and the others in batches.

mod changes;
mod collisions;
mod messages;
mod mirror;
mod table;
mod thread;

use std::io;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use af_xdp::Doorbell;
use treesid_policy::Router;
use treesid_policy::network::KernelRoute;

use self::changes::{Changes, Shared, merge};
use self::collisions::CollisionLog;
use self::messages::Destination;
use self::thread::Reader;

/// The most changes to unused routes that one pass of the control loop applies.
const ROUTE_BATCH: usize = 10_000;
const SYNC_TIMEOUT: Duration = Duration::from_millis(100);

/// The control thread's handle to the thread that mirrors the kernel's IP routes, MPLS routes and
/// nexthop objects.
///
/// Call [`report`](Self::report) whenever the [`doorbell`](Self::doorbell) rings.
pub struct RouteFollower {
    shared: Arc<Shared>,
    barriers: mpsc::Sender<mpsc::Sender<()>>,
    backlog: Changes,
    collisions: CollisionLog,
}

impl RouteFollower {
    /// Reads every route into `router`, and starts the thread, which runs until the process ends.
    /// It blocks for the whole dump, and fails if netlink does or the thread cannot start.
    pub fn start(router: &mut Router) -> io::Result<Self> {
        let (has_changes, wake) = (Doorbell::new()?, Doorbell::new()?);
        let (changes, port_names) = Default::default();
        let shared = Arc::new(Shared { changes, port_names, has_changes, wake });
        shared.follow_ports(router);
        let (reader, (barriers, inbox)) = (Reader::open(Arc::clone(&shared))?, mpsc::channel());
        std::thread::Builder::new().name("routes".into()).spawn(|| reader.run(inbox))?;
        let all = std::mem::take(&mut *shared.changes());
        all.into_iter().for_each(|change| apply_change(router, change));
        Ok(Self {
            shared,
            barriers,
            backlog: Changes::default(),
            collisions: CollisionLog::default(),
        })
    }

    /// Returns the doorbell that rings when there is something to [`report`](Self::report). The
    /// caller clears it before reporting.
    pub fn doorbell(&self) -> &Doorbell {
        &self.shared.has_changes
    }

    /// Blocks until the thread has read the events that the kernel has sent so far, so that the
    /// next [`report`](Self::report) includes them. It gives up after 100 ms, as it may during a
    /// long dump.
    pub fn sync(&self) {
        let (barrier, passed) = mpsc::channel();
        let _ = self.barriers.send(barrier);
        self.shared.wake.ring();
        // The thread answers by dropping its end.
        let _ = passed.recv_timeout(SYNC_TIMEOUT);
    }

    /// Applies the pending changes to `router`.
    ///
    /// It applies every change to a label or to a route that the router uses, and up to 10,000
    /// others. If more remain, the doorbell rings again. It also logs each label that both the
    /// kernel and the router now have.
    pub fn report(&mut self, router: &mut Router) {
        self.shared.follow_ports(router);
        let mut new = std::mem::take(&mut *self.shared.changes());
        let is_used = |destination: &Destination, _: &mut _| match *destination {
            Destination::Prefix(prefix) => router.uses_route(prefix),
            Destination::Label(_) => true,
        };
        for change in Vec::from_iter(new.extract_if(is_used)) {
            self.backlog.remove(&change.0);
            apply_change(router, change);
        }
        self.collisions.update(router);
        merge(&mut self.backlog, new);
        self.backlog
            .extract_if(|_, _| true)
            .take(ROUTE_BATCH)
            .for_each(|change| apply_change(router, change));
        if self.backlog.is_empty() {
            self.backlog = Changes::default();
        } else {
            self.shared.has_changes.ring();
        }
    }
}

fn apply_change(
    router: &mut Router,
    (destination, route): (Destination, Option<Arc<KernelRoute>>),
) {
    match destination {
        Destination::Prefix(prefix) => router.update_route(prefix, route.as_deref()),
        Destination::Label(label) => router.update_label(label, route.as_deref()),
    }
}
