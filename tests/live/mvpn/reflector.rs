//! A route reflector (RFC 4456), since no outside speaker here reflects MCAST-VPN routes.
//!
//! It sends only the best path of each route, to every client, even the one that it came from.

use std::collections::BTreeMap;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use treesid_lab::Namespace;

use super::messages::*;

const ORIGINATOR_ID: u8 = 9;
const CLUSTER_LIST: u8 = 10;

#[derive(Default)]
struct Reflector {
    clients: Vec<TcpStream>,
    /// Each route's paths by their clients' BGP Identifiers. The lowest is the best.
    paths: BTreeMap<Route, BTreeMap<[u8; 4], Path>>,
}

impl Reflector {
    fn best(&self, route: &Route) -> Path {
        self.paths.get(route)?.values().find_map(Clone::clone)
    }

    fn learn(&mut self, client: [u8; 4], route: Route, mut path: Path) {
        if let Some((_, attributes)) = &mut path {
            attributes.insert(ORIGINATOR_ID, (0x80, client.into()));
            attributes.insert(CLUSTER_LIST, (0x80, vec![192, 0, 2, 100]));
        }
        let old = self.best(&route);
        self.paths.entry(route.clone()).or_default().insert(client, path);
        if self.best(&route) != old {
            let update = update(&route, &self.best(&route));
            self.clients.retain_mut(|client| client.write_all(&update).is_ok());
        }
    }
}

fn serve(mut stream: TcpStream, shared: &Mutex<Reflector>) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let client = read_message(&stream)?.1[5..9].try_into().unwrap();
    stream.write_all(&greeting(100))?;
    let mut reflector = shared.lock().unwrap();
    for route in reflector.paths.keys() {
        stream.write_all(&update(route, &reflector.best(route)))?;
    }
    reflector.clients.push(stream.try_clone()?);
    drop(reflector);
    loop {
        if let (UPDATE, body) = read_message(&stream)? {
            for (route, path) in routes_of(&body) {
                shared.lock().unwrap().learn(client, route, path);
            }
        }
    }
}

/// Serves so many clients on port 179 of 192.0.2.100, each until its connection ends.
pub fn start(namespace: &Namespace, clients: usize) {
    let listener = namespace.enter(|| Ok(TcpListener::bind("192.0.2.100:179")?)).unwrap();
    let shared = Arc::<Mutex<Reflector>>::default();
    thread::spawn(move || {
        for stream in listener.incoming().flatten().take(clients) {
            let shared = Arc::clone(&shared);
            thread::spawn(move || serve(stream, &shared));
        }
    });
}
