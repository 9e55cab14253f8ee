//! A BGP peer that sends what a test gives it, and keeps what the router announces.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use treesid_lab::{Namespace, wait_until};

use super::messages::*;
use crate::support::packets::Bytes;

#[derive(Debug, Default)]
struct Heard {
    routes: BTreeMap<Route, Attributes>,
    refreshes: usize,
}

pub struct Peer {
    stream: TcpStream,
    heard: Arc<Mutex<Heard>>,
}

impl Peer {
    /// Connects as 192.0.2.`host` to port 179 of `router`.
    pub fn connect(namespace: &Namespace, host: u8, router: &str) -> Self {
        let stream = namespace.enter(|| Ok(TcpStream::connect((router, 179))?)).unwrap();
        stream.set_nodelay(true).unwrap();
        let peer = Self { stream: stream.try_clone().unwrap(), heard: Arc::default() };
        let heard = Arc::clone(&peer.heard);
        thread::spawn(move || {
            while let Ok((kind, body)) = read_message(&stream) {
                let mut heard = heard.lock().unwrap();
                heard.refreshes += usize::from(kind == ROUTE_REFRESH);
                for (route, path) in if kind == UPDATE { routes_of(&body) } else { Vec::new() } {
                    match path {
                        Some((_, attributes)) => heard.routes.insert(route, attributes),
                        None => heard.routes.remove(&route),
                    };
                }
            }
        });
        peer.send(&[greeting(host)]);
        peer
    }

    pub fn send(&self, messages: &[Bytes]) {
        (&self.stream).write_all(&messages.concat()).unwrap();
    }

    pub fn withdraw(&self, route: &Route) {
        self.send(&[update(route, &None)]);
    }

    pub fn has(&self, route: &Route) -> bool {
        self.heard.lock().unwrap().routes.contains_key(route)
    }

    #[track_caller]
    fn wait(&self, what: impl std::fmt::Debug, holds: impl Fn(&Heard) -> bool) {
        let waited = wait_until("BGP", || Ok(holds(&self.heard.lock().unwrap())));
        assert!(waited.is_ok(), "{what:02x?} in {:02x?}", self.heard.lock().unwrap());
    }

    /// Waits until the router announces `route` with this value of an attribute.
    #[track_caller]
    pub fn await_route(&self, route: &Route, code: u8, value: &[u8]) -> Attributes {
        let has_it = |all: &Attributes| all.get(&code).is_some_and(|(_, it)| it == value);
        self.wait((route, value), |heard| heard.routes.get(route).is_some_and(has_it));
        self.heard.lock().unwrap().routes[route].clone()
    }

    #[track_caller]
    pub fn await_withdrawal(&self, route: &Route) {
        self.wait(("the withdrawal of", route), |heard| !heard.routes.contains_key(route));
    }

    #[track_caller]
    pub fn await_refresh(&self) {
        self.wait("a ROUTE-REFRESH", |heard| heard.refreshes > 0);
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}
