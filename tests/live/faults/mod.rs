//! Breaking a working network in ordinary ways, and checking that each view says so and why.

mod local_programs;
mod mtu;
mod views;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use serde::Deserialize;
use treesid_lab::{Namespace, RouterProcess};

use super::rig::{Rig, await_shown};
use crate::support::cli::{binary, run};
use crate::support::node::{expand, interfaces, segment};

#[derive(Debug, Deserialize)]
struct Finding {
    severity: String,
    subject: String,
    finding: String,
    command: Option<String>,
    otherwise: Option<String>,
}

impl Finding {
    fn is_fault(&self) -> bool {
        ["warning", "error"].contains(&self.severity.as_str())
    }
}

/// What `doctor` finds about a router and its file. The machine's own kernel and cores are not the lab's.
fn doctor(host: &Namespace, router: &RouterProcess) -> Vec<Finding> {
    let mut command = host.command(binary());
    command
        .args(["doctor", "--json", "--socket"])
        .args([router.socket_path(), router.config_path()]);
    let all: Vec<Finding> =
        serde_json::from_value(run(&mut command).printed_json()["findings"].take()).unwrap();
    all.into_iter().filter(|found| !["kernel", "cores"].contains(&found.subject.as_str())).collect()
}

/// Runs `work`, and meanwhile calls `send` fifty times a second.
fn with_traffic<T>(mut send: impl FnMut() + Send, work: impl FnOnce() -> T) -> T {
    std::thread::scope(|scope| {
        let (_running, ended) = mpsc::channel::<()>();
        scope.spawn(move || {
            while ended.recv_timeout(Duration::from_millis(20)) == Err(RecvTimeoutError::Timeout) {
                send();
            }
        });
        work()
    })
}

#[test]
fn doctor_names_the_bridge_to_use_in_place_of_its_member_and_only_warns_of_an_optional_port() {
    let rig = Rig::new(&["a"]);
    let bridge = "link add br0 type bridge\nlink set dev a master br0\nlink set dev br0 up";
    rig.node.ip(&format!("address flush dev a\n{bridge}\naddress add fe80::1/64 dev br0")).unwrap();
    let file = interfaces(&["a"])
        + "[[interface]]\nname = \"later\"\noptional = true\n"
        + &expand(&segment(1, "sid = 15000\nbranch = [{ sid = 101, @a }]"));
    let about_ports = |router: &RouterProcess| {
        let all = doctor(&rig.node, router).into_iter();
        let faults = all.filter(|found| found.is_fault() && found.subject != "node");
        Vec::from_iter(
            faults.map(|it| format!("{} {}: {}", it.severity, it.subject, it.otherwise.unwrap())),
        )
    };
    let absent = "warning later: correct its name; `ip link` lists them";
    let router = rig.start(&file);
    assert_eq!(about_ports(&router), ["warning a: replace a with br0 throughout the file", absent]);
    drop(router);
    let router = rig.start(&file.replace("\"a\"", "\"br0\""));
    await_shown(&router, "segments", "/segments/0/state", "up");
    assert_eq!(about_ports(&router), [absent]);
}
