//! A controller and seven simulated routers, linked as in RFC 9960 appendix A.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard};

use nix::sys::signal::Signal;
use serde_json::Value;
use treesid_lab::appendix::LINKS;
use treesid_lab::simulated::{Network, Simulation};
use treesid_lab::{ControllerProcess, Etcd, Loopback, wait_clean, wait_until};
use treesid_pce::client::Client;

use crate::support::cli::{Ran, binary, run};
use crate::support::http::request;

pub const QUICK: &str =
    "[trees]\ndrain_milliseconds = 20\nretry_milliseconds = 5\nrefusal_retry_seconds = 600\n";
/// Policy R1 1, as the simulation names it.
pub const TREE: (u8, u32) = (1, 1);

pub struct Rig {
    pub controller: ControllerProcess,
    pub simulation: Simulation,
    pub loopback: Loopback,
}

/// What a watcher has seen that it should not have.
#[derive(Clone, Default)]
pub struct Faults(Arc<Mutex<Vec<String>>>);

impl Faults {
    #[track_caller]
    pub fn assert_none(&self) {
        assert_eq!(self.0.lock().unwrap()[..], [""; 0]);
    }
}

pub fn topology(loopback: Loopback) -> String {
    Simulation::topology(loopback, 7, &LINKS.map(|(a, b)| (a, b, "bandwidth_mbps = 100")))
}

/// Starts an etcd cluster of so many members.
pub fn etcd(loopback: Loopback, members: u8, flags: &[String]) -> Etcd {
    let addresses = (0..members).map(|member| vec![loopback.host(200 + member)]);
    Etcd::start(None, addresses.collect(), flags).unwrap()
}

/// Runs etcd's own client, and returns what it prints.
pub fn etcdctl(etcd: &Etcd, words: &[&str]) -> String {
    let mut command = Command::new("etcdctl");
    command
        .env("ETCDCTL_API", "3")
        .env("no_proxy", "*")
        .arg("--endpoints")
        .arg(&etcd.endpoints(0)[0]);
    run(command.args(words)).succeeded().stdout
}

/// Starts a controller of a cluster. The routers connect only to number 0.
pub fn member(loopback: Loopback, etcd: &Etcd, number: u8, more: &str) -> ControllerProcess {
    let [first, own] = [0, number].map(|number| format!("{}:", loopback.host(254 - 2 * number)));
    // The tests share the machine, and a lease must not run out because of that.
    let tables = etcd.table(0) + "lease_seconds = 5\n" + &loopback.tables().replace(&first, &own);
    ControllerProcess::clustered(binary(), None, &(tables + QUICK + more), &topology(loopback))
        .unwrap()
}

/// `treesid pce` with these words, for any controller.
pub fn ask(controller: &ControllerProcess, words: &str) -> Ran {
    run(Command::new(binary())
        .arg("pce")
        .args(words.split_whitespace())
        .env("TREESID_PCE", format!("http://{}", controller.api().unwrap())))
}

/// Waits until the JSON of a command is as wanted. The command may fail until then.
#[track_caller]
pub fn await_json(
    controller: &ControllerProcess,
    words: &str,
    holds: impl Fn(&Value) -> bool,
) -> Value {
    let get = || ask(controller, &format!("{words} --json"));
    let waited = treesid_lab::wait_for(words, || {
        treesid_lab::pause(std::time::Duration::from_millis(20))?;
        Ok(get().stdout.parse().ok().filter(&holds))
    });
    waited.unwrap_or_else(|_| panic!("{words} stays {:?}\n{}", get(), controller.log()))
}

#[track_caller]
pub fn await_role(controller: &ControllerProcess, role: &str) -> Value {
    await_json(controller, "show cluster", |it| it["role"] == role && it["leader"].is_string())
}

impl Rig {
    pub fn new() -> Self {
        Self::with(QUICK, |topology| topology)
    }

    /// `tables` start inside `[pcep]`.
    pub fn with(tables: &str, edit: impl FnOnce(String) -> String) -> Self {
        Self::running(binary(), tables, edit)
    }

    pub fn running(program: &Path, tables: &str, edit: impl FnOnce(String) -> String) -> Self {
        let loopback = Loopback::fresh();
        let topology = edit(topology(loopback));
        let controller =
            ControllerProcess::start(program, None, &(loopback.tables() + tables), &topology)
                .unwrap();
        Self::around(controller, loopback, 7)
    }

    /// Starts the routers for a controller that has just started.
    pub fn around(controller: ControllerProcess, loopback: Loopback, routers: u8) -> Self {
        let rig = Self { controller, simulation: Simulation::start(loopback, routers), loopback };
        rig.network().requests = Some(Vec::new());
        rig.await_sessions(routers.into());
        rig
    }

    pub fn client(&self) -> Client {
        self.controller.client().unwrap()
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.controller.api().unwrap())
    }

    pub fn network(&self) -> MutexGuard<'_, Network> {
        self.simulation.network()
    }

    /// `treesid pce` with these words.
    pub fn run(&self, words: &str) -> Ran {
        ask(&self.controller, words)
    }

    #[track_caller]
    pub fn json(&self, words: &str) -> Value {
        self.run(&format!("{words} --json")).json()
    }

    #[track_caller]
    pub fn assert_shown(&self, words: &str, text: &str) {
        let shown = self.run(words).succeeded().stdout;
        assert!(shown.contains(text), "{words} lacks {text:?}:\n{shown}");
    }

    pub fn stop(&mut self) {
        self.controller.signal(Signal::SIGTERM).unwrap();
        assert!(self.controller.wait_exit().unwrap().success());
    }

    /// Stops the controller, copies its database and starts it again.
    pub fn back_up(&mut self) -> Vec<u8> {
        self.stop();
        let backup = fs::read(self.controller.path("pce.db")).unwrap();
        self.controller.restart().unwrap();
        self.await_sessions(7);
        backup
    }

    /// Restarts the controller with this database, or with none.
    pub fn restart_with(&mut self, database: Option<&[u8]>) {
        self.stop();
        let path = self.controller.path("pce.db");
        database.map_or_else(|| fs::remove_file(&path), |bytes| fs::write(&path, bytes)).unwrap();
        self.controller.restart().unwrap();
    }

    pub fn request(&self, method: &str, route: &str, body: &str) -> (u16, Value) {
        request(method, &format!("{}/api/v1{route}", self.url()), &[], body)
    }

    #[track_caller]
    pub fn await_value(&self, route: &str, holds: impl Fn(&Value) -> bool) -> Value {
        let get = || self.request("GET", route, "").1;
        let waited = treesid_lab::wait_for(route, || Ok(Some(get()).filter(&holds)));
        waited.unwrap_or_else(|_| panic!("{route} stays {:#}\n{}", get(), self.controller.log()))
    }

    pub fn await_sessions(&self, count: usize) {
        self.await_value("/status", |status| status["routers_up"] == count);
    }

    /// Policy R1 1, once nothing is left to do.
    #[track_caller]
    pub fn settled(&self) -> Value {
        let waited = wait_clean(&self.client());
        let policy = self.request("GET", "/policies/R1/1", "").1;
        assert!(waited.is_ok(), "{policy:#}\n{}", self.controller.log());
        policy
    }

    #[track_caller]
    pub fn await_deliveries(&self, leaves: &[u8]) {
        let waited = wait_until("the leaves", || Ok(self.network().deliveries(TREE) == leaves));
        assert!(waited.is_ok(), "{:#}\n{}", self.settled(), self.controller.log());
    }

    /// After every request from now on, each of `leaves` must get a packet, and no router two.
    pub fn watch(&self, leaves: &'static [u8]) -> Faults {
        let faults = Faults::default();
        let seen = faults.clone();
        self.network().watcher = Some(Box::new(move |network| {
            let delivered = network.deliveries(TREE);
            if delivered.windows(2).any(|pair| pair[0] == pair[1])
                || !leaves.iter().all(|leaf| delivered.contains(leaf))
            {
                seen.0.lock().unwrap().push(format!(
                    "{delivered:?} after {:?}",
                    network.requests.as_ref().and_then(|all| all.last())
                ));
            }
        }));
        faults
    }

    /// The requests since the last call, as `R2 segment`, `R1 path`, `R2 remove` or `R2 refused`.
    pub fn take_requests(&self) -> Vec<String> {
        let requests = self.network().requests.replace(Vec::new()).unwrap();
        let kind = |request: &treesid_lab::simulated::Request| match &request.statement {
            _ if request.is_refused => "refused",
            statement if statement.flags.contains(treesid_pcep::codec::LspFlags::REMOVE) => {
                "remove"
            }
            statement if statement.segments.is_empty() => "path",
            _ => "segment",
        };
        requests.iter().map(|request| format!("R{} {}", request.router, kind(request))).collect()
    }
}

/// The `field` of each segment of a policy's first path, joined by spaces.
pub fn of_segments(policy: &Value, field: &str) -> String {
    let segments =
        policy["candidate_paths"][0]["instance"]["segments"].as_array().into_iter().flatten();
    segments
        .map(|segment| segment[field].to_string().replace('"', ""))
        .collect::<Vec<_>>()
        .join(" ")
}

pub fn sorted(requests: &[String]) -> String {
    let mut requests = requests.to_vec();
    requests.sort();
    requests.join(", ")
}
