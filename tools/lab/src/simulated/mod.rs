//! Routers that speak PCEP on loopback and forward nothing, for a controller to program by the hundred.
//!
//! Router N is 192.0.2.N. That address is also its next hop on every link, and 16000 + N is its Node-SID.

mod model;
mod session;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};

pub use self::model::{Network, Request, Router};
use crate::Loopback;

/// Simulated routers, each on a thread. They reconnect to the controller until this is dropped.
pub struct Simulation {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
}

struct Shared {
    network: Mutex<Network>,
    is_stopped: AtomicBool,
}

impl Shared {
    fn network(&self) -> MutexGuard<'_, Network> {
        self.network.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Simulation {
    /// Returns a topology file. Each link is given as its two routers and any further keys, and is
    /// named `lA-B`.
    pub fn topology(loopback: Loopback, routers: u8, links: &[(u8, u8, &str)]) -> String {
        let nodes = (1..=routers).map(|number| {
            let (session, sid) = (loopback.host(number), 16000 + u32::from(number));
            format!("[[node]]\nname = \"R{number}\"\naddress = \"192.0.2.{number}\"\npcep_address = \"{session}\"\nnode_sid = {sid}\n")
        });
        let end = |number| format!("{{ node = \"R{number}\", ipv4 = \"192.0.2.{number}\" }}");
        let links = links.iter().map(|&(a, b, keys)| {
            format!("[[link]]\nname = \"l{a}-{b}\"\na = {}\nb = {}\n{keys}\n", end(a), end(b))
        });
        nodes.chain(links).collect()
    }

    /// Starts the routers numbered 1 to `routers`, which connect to the controller in `loopback`.
    pub fn start(loopback: Loopback, routers: u8) -> Self {
        let shared = Arc::new(Shared {
            network: Mutex::new(Network::new(routers)),
            is_stopped: AtomicBool::new(false),
        });
        let spawn = |number| {
            let shared = Arc::clone(&shared);
            thread::spawn(move || session::run(number, loopback, &shared))
        };
        Self { threads: (1..=routers).map(spawn).collect(), shared }
    }

    /// Locks the routers' state. No router does anything while the guard is held.
    pub fn network(&self) -> MutexGuard<'_, Network> {
        self.shared.network()
    }
}

impl Drop for Simulation {
    fn drop(&mut self) {
        self.shared.is_stopped.store(true, Ordering::Relaxed);
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}
