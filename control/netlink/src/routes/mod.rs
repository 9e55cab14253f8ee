//! Following the kernel's routes and labels, however many there are and however fast they change.
//!
//! A thread keeps the copy, so that no dump holds up the control thread. That takes the changes which
//! a branch depends on at once, and the others a slice at a time.

mod changes;
mod messages;
mod mirror;
mod table;
mod thread;

use std::io;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use af_xdp::Doorbell;
use treesid_policy::Router;
use treesid_policy::network::KernelRoute;

use self::changes::{Changes, Shared, merge};
use self::messages::Destination;
use self::thread::Reader;

/// Routes that no branch uses, taken in one turn of the control thread.
const ROUTE_BATCH: usize = 10_000;
const SYNC_TIMEOUT: Duration = Duration::from_millis(100);

pub struct RouteFollower {
    shared: Arc<Shared>,
    barriers: mpsc::Sender<mpsc::Sender<()>>,
    backlog: Changes,
}

impl RouteFollower {
    /// Returns once `router` has every route.
    pub fn start(router: &mut Router) -> io::Result<Self> {
        let (has_changes, wake) = (Doorbell::new()?, Doorbell::new()?);
        let shared = Arc::new(Shared { changes: Mutex::default(), has_changes, wake });
        let (reader, (barriers, inbox)) = (Reader::open(Arc::clone(&shared))?, mpsc::channel());
        std::thread::Builder::new().name("routes".into()).spawn(|| reader.run(inbox))?;
        let all = std::mem::take(&mut *shared.changes());
        all.into_iter().for_each(|change| apply_change(router, change));
        Ok(Self { shared, barriers, backlog: Changes::default() })
    }

    /// It rings while there is something to [`report`](Self::report).
    pub fn doorbell(&self) -> &Doorbell {
        &self.shared.has_changes
    }

    /// Waits until what the kernel has now can be reported, unless that takes a long dump.
    pub fn sync(&self) {
        let (barrier, passed) = mpsc::channel();
        let _ = self.barriers.send(barrier);
        self.shared.wake.ring();
        // The thread answers by dropping its end.
        let _ = passed.recv_timeout(SYNC_TIMEOUT);
    }

    pub fn report(&mut self, router: &mut Router) {
        let mut new = std::mem::take(&mut *self.shared.changes());
        let is_used = |destination: &Destination, _: &mut _| match *destination {
            Destination::Prefix(prefix) => router.uses_route(prefix),
            Destination::Label(_) => true,
        };
        for change in Vec::from_iter(new.extract_if(is_used)) {
            self.backlog.remove(&change.0);
            apply_change(router, change);
        }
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
