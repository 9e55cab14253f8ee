//! One router with the ports of `support::node`, each joined to a namespace of its own.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nix::sys::ptrace;
use nix::unistd::Pid;
use serde_json::Value;
use treesid_lab::{Namespace, RouterProcess, Tap, wait_until};

use crate::support::cli::{Ran, binary, run, treesid};
use crate::support::node::{On, PORTS, mac_text, own_mac, peer_mac};
use crate::support::packets::Bytes;

/// Live tests take turns, so that none starves another's workers.
pub fn exclusive() -> MutexGuard<'static, ()> {
    static MACHINE: Mutex<()> = Mutex::new(());
    assert!(
        Namespace::is_permitted(),
        "this test needs root; tools/test leaves it out for other users"
    );
    MACHINE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The router's end of each port has fe80::1 and 10.0.N.1. The other end is `eth0`, with fe80::2 and 10.0.N.2.
pub struct Rig {
    pub node: Namespace,
    pub peers: BTreeMap<&'static str, Namespace>,
    _guard: MutexGuard<'static, ()>,
}

impl Rig {
    pub fn new(ports: &[&'static str]) -> Self {
        let mut rig =
            Self { _guard: exclusive(), node: Namespace::new().unwrap(), peers: BTreeMap::new() };
        ports.iter().for_each(|port| rig.connect(port, ""));
        rig
    }

    /// `options` are for both ends.
    pub fn connect(&mut self, port: &'static str, options: &str) {
        self.connect_with(port, options, options);
    }

    pub fn connect_with(&mut self, port: &'static str, near: &str, far: &str) {
        let peer = self.peers.entry(port).or_insert_with(|| Namespace::new().unwrap());
        let [near, far] = [(own_mac(port), near), (peer_mac(port), far)]
            .map(|(mac, options)| format!("address {} {options}", mac_text(mac)));
        self.node.veth(port, &near).join(peer.veth("eth0", &far)).unwrap();
        let subnet = PORTS.iter().position(|name| *name == port).unwrap();
        self.node
            .ip(&format!(
                "address add fe80::1/64 dev {port}\naddress add 10.0.{subnet}.1/24 dev {port}"
            ))
            .unwrap();
        peer.ip(&format!("address add fe80::2/64 dev eth0\naddress add 10.0.{subnet}.2/24 dev eth0\nroute add default dev eth0")).unwrap();
    }

    pub fn start(&self, config: &str) -> RouterProcess {
        RouterProcess::start(binary(), &self.node, config).unwrap()
    }

    /// With `on`, the router can send to the port from XDP.
    pub fn set_gro(&self, port: &str, state: &str) {
        run(self.peers[port].command("ethtool").args(["-K", "eth0", "gro", state])).succeeded();
    }

    /// `up` or `down`, at the far end.
    pub fn set_link(&self, port: &str, state: &str) {
        self.peers[port].ip(&format!("link set dev eth0 {state}")).unwrap();
        if state == "up" {
            self.peers[port].ip("address replace fe80::2/64 dev eth0").unwrap();
        }
    }

    pub fn tap(&self, port: &str) -> Tap {
        Tap::open(&self.peers[port], "eth0").unwrap()
    }

    /// Sends `input` until `expected` comes out, since the router may still be learning of a change.
    #[track_caller]
    pub fn assert_forwards(&self, input: &On, expected: &On) {
        let (sender, receiver) = (self.tap(input.0), self.tap(expected.0));
        let arrived =
            || sender.send(&input.1).and_then(|()| Ok(receiver.received()?.contains(&expected.1)));
        wait_until("the expected frame", arrived).unwrap();
    }
}

/// Waits for `count` frames that are `wanted`, and returns all such that came.
#[track_caller]
pub fn collect(tap: &Tap, count: usize, wanted: impl Fn(&Bytes) -> bool) -> Vec<Bytes> {
    let mut frames = Vec::new();
    let enough = || {
        tap.received()
            .map(|new| frames.extend(new.into_iter().filter(&wanted)))
            .map(|()| frames.len() >= count)
    };
    let waited = wait_until("frames", enough);
    assert!(waited.is_ok(), "{} of {count} frames came", frames.len());
    frames
}

pub fn is_mpls(frame: &Bytes) -> bool {
    frame[12..14] == [0x88, 0x47]
}

pub fn client(router: &RouterProcess, arguments: &[&dyn AsRef<OsStr>]) -> Ran {
    treesid(&[arguments, &[&"--socket", &router.socket_path()]].concat())
}

/// `treesid` with these words.
pub fn ask(router: &RouterProcess, words: &str) -> Ran {
    run(std::process::Command::new(binary())
        .args(words.split_whitespace())
        .arg("--socket")
        .arg(router.socket_path()))
}

/// Each line, with single spaces.
pub fn lines(text: &str) -> Vec<String> {
    text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

pub fn show(router: &RouterProcess, what: &str) -> Value {
    client(router, &[&"show", &what, &"--json"]).json()
}

/// Waits until the value at a JSON pointer of `show` is `expected`.
#[track_caller]
pub fn await_shown(router: &RouterProcess, what: &str, pointer: &str, expected: impl Into<Value>) {
    let expected = expected.into();
    let shown = wait_until("show", || Ok(show(router, what).pointer(pointer) == Some(&expected)));
    assert!(
        shown.is_ok(),
        "{pointer} is not {expected} in {:#}\n{}",
        show(router, what),
        router.log()
    );
}

#[track_caller]
pub fn await_logged(router: &RouterProcess, text: &str) {
    let waited = wait_until("the log", || Ok(router.log().contains(text)));
    assert!(waited.is_ok(), "{text:?} is not in:\n{}", router.log());
}

pub fn with_dataplane(config: &str, keys: &str) -> String {
    format!("{config}\n[dataplane]\n{keys}\n")
}

pub fn packets_in_xdp(router: &RouterProcess) -> u64 {
    router.client().interfaces().unwrap().interfaces.iter().map(|port| port.received_in_xdp).sum()
}

/// Holds one thread of a router still, until it is dropped.
pub struct HeldThread(Pid);

impl HeldThread {
    /// Holds the control thread, as a very long update would.
    pub fn control_of(router: &RouterProcess) -> Self {
        Self::new(router.pid() as i32)
    }

    pub fn new(id: i32) -> Self {
        let thread = Pid::from_raw(id);
        ptrace::seize(thread, ptrace::Options::empty())
            .and_then(|()| ptrace::interrupt(thread))
            .unwrap();
        nix::sys::wait::waitpid(thread, None).unwrap();
        Self(thread)
    }
}

impl Drop for HeldThread {
    fn drop(&mut self) {
        let _ = ptrace::detach(self.0, None);
    }
}
