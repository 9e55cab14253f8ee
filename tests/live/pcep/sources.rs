//! The address and the port from which the router connects, and sessions that cannot work.

use std::fs;
use std::net::{SocketAddr, TcpStream};

use serde_json::json;
use treesid_lab::{ControllerProcess, Namespace, RouterProcess};
use treesid_transport::Md5Key;

use super::draft::*;
use super::pce::*;
use crate::live::rig::*;
use crate::support::cli::binary;
use crate::support::node::{PORTS, config};

/// The two ends of link `a`.
pub const NEAR: &str = "10.0.0.1";
pub const FAR: &str = "10.0.0.2";

pub fn pce_at(address: &str, keys: &str) -> String {
    format!("[[pce]]\naddress = \"{address}\"\n{keys}\n")
}

/// A controller whose topology has one node with these keys.
pub fn controller(host: &Namespace, node: &str) -> ControllerProcess {
    let topology = format!("[[node]]\nname = \"R2\"\naddress = \"{HERE}\"\n{node}\n");
    ControllerProcess::start(binary(), Some(host), "", &topology).unwrap()
}

fn with_node_address() -> Rig {
    let rig = Rig::new(&PORTS);
    rig.node.ip(&format!("address add {HERE} dev lo")).unwrap();
    rig
}

#[track_caller]
fn await_source(router: &RouterProcess, index: usize) -> SocketAddr {
    await_shown(router, "pcep", &format!("/pces/{index}/state"), "up");
    show(router, "pcep")["pces"][index]["source"].as_str().unwrap().parse().unwrap()
}

fn opened(stream: TcpStream) -> Pce {
    Pce::over(stream).opened(&full_offer()).synchronized_to(&[])
}

#[test]
fn the_router_finds_the_address_by_which_the_controller_knows_it() {
    let rig = with_node_address();
    let router = rig.start(&config(""));
    let by_link = format!("pcep_address = \"{NEAR}\"");
    for (host, pce, node, expected) in [
        (&rig.peers["a"], FAR, "", HERE),
        (&rig.peers["a"], FAR, &by_link, NEAR),
        (&rig.node, "127.0.0.1", "", HERE),
        (&rig.node, "::1", "pcep_address = \"::1\"", "::1"),
    ] {
        let _controller = controller(host, node);
        router.apply(&config(&pce_at(pce, ""))).unwrap();
        assert_eq!(await_source(&router, 0).ip().to_string(), expected, "{}", router.log());
        router.apply(&config("")).unwrap();
    }
}

#[test]
fn a_pce_that_accepts_any_address_goes_on_seeing_the_kernels_choice() {
    let rig = with_node_address();
    let (listener, router) =
        (Listener::at(&rig.peers["a"], "10.0.0.2:4189"), rig.start(&config(&pce_at(FAR, ""))));
    let next = || {
        let stream = listener.connection();
        assert_eq!(stream.peer_addr().unwrap().ip().to_string(), NEAR);
        stream
    };
    let pce = opened(next());
    await_source(&router, 0);
    // It restarts, and drops a connection while it is not ready.
    drop(pce);
    drop(next());
    opened(next());
}

#[test]
fn a_pce_that_is_silent_to_one_address_is_reached_from_the_other() {
    let (rig, folder) = (with_node_address(), tempfile::tempdir().unwrap());
    let (listener, key) =
        (Listener::at(&rig.peers["a"], "10.0.0.2:4189"), folder.path().join("key"));
    fs::write(&key, "secret").unwrap();
    Md5Key::read(&key).unwrap().protect(&listener.0, HERE.parse().unwrap()).unwrap();
    let router = rig.start(&config(&pce_at(FAR, &format!("md5_key_file = {key:?}"))));
    let _pce = listener.accept();
    assert_eq!(await_source(&router, 0).ip().to_string(), HERE);

    // This one has no route to the node's address, and refuses the link's address once.
    rig.peers["b"].ip(&format!("route add blackhole {HERE}")).unwrap();
    let listener = Listener::at(&rig.peers["b"], "10.0.1.2:4189");
    router.apply(&config(&pce_at("10.0.1.2", ""))).unwrap();
    drop(listener.connection());
    let _pce = listener.accept();
    assert_eq!(await_source(&router, 0).ip().to_string(), "10.0.1.1");
}

#[test]
fn a_session_that_cannot_work_is_not_up_and_says_why() {
    // The node's address is on no interface, so the router cannot use it.
    let rig = Rig::new(&PORTS);
    let _controller = controller(&rig.peers["a"], "");
    let listener = Listener::at(&rig.node, "127.0.0.1:4189");
    let router = rig.start(&config(&(pce_at(FAR, "") + AT_LOOPBACK)));
    let _stateless = Pce::over(listener.connection()).opened("");
    for (index, words) in [(0, "it sent no valid Open to 10.0.0.1"), (1, "the PCE is not stateful")]
    {
        await_logged(&router, words);
        let shown = show(&router, "pcep")["pces"][index].take();
        assert!(
            shown["state"] != "up" && shown["reason"].as_str().unwrap().contains(words),
            "{shown}"
        );
        assert!(ask(&router, "show pcep").succeeded().stdout.contains(words));
    }
    assert!(!router.log().contains("the session is up"), "{}", router.log());
}

/// RFC 5440 5.
#[test]
fn two_pces_are_reached_from_port_4189_again_at_once_whoever_closes() {
    let rig = Rig::new(&PORTS);
    // Without timestamps, as under TCP-MD5, Linux does not reuse a connection in TIME_WAIT.
    rig.node.sysctl(&[("ipv4/tcp_timestamps", "0")]).unwrap();
    let listeners = ["10.0.0.2:4189", "10.0.0.2:4190"].map(|at| Listener::at(&rig.peers["a"], at));
    let file = |keepalive: u8| {
        let keys = format!("source_port = 4189\nkeepalive = {keepalive}\n");
        config(&(pce_at(FAR, &keys) + &pce_at(FAR, &(keys.clone() + "port = 4190"))))
    };
    let mut router = rig.start(&file(30));
    let sessions = || {
        let start = std::time::Instant::now();
        let pces = listeners.each_ref().map(|listener| {
            let stream = listener.connection();
            assert_eq!(stream.peer_addr().unwrap().to_string(), "10.0.0.1:4189");
            opened(stream)
        });
        assert!(start.elapsed().as_secs() < 30, "TIME_WAIT has held the port");
        pces
    };
    drop(sessions());
    let pces = sessions();
    router.apply(&file(20)).unwrap();
    for mut pce in pces {
        pce.hears(&close(1));
    }
    let pces = sessions();
    router.kill();
    drop(pces);
    router.restart().unwrap();
    sessions();
}

#[test]
fn a_controller_on_the_routers_host_can_start_before_or_after_it() {
    let rig = with_node_address();
    let listener = Listener::at(&rig.peers["a"], "10.0.0.2:4189");
    let pces = pce_at(FAR, "source_port = 4189") + &pce_at(HERE, "source_port = 4189");
    let mut router = rig.start(&config(&pces));
    let _pce = listener.accept();
    assert_eq!(await_source(&router, 0).port(), 4189);
    // From the second PCE's own address and port, TCP would join the router to itself.
    await_shown(&router, "pcep", "/pces/1/reason", "Connection refused (os error 111)");

    let _controller = controller(&rig.node, "");
    assert_ne!(await_source(&router, 1).port(), 4189);
    router.restart().unwrap();
    let _pce = listener.accept();
    assert_ne!(await_source(&router, 0).port(), 4189);
    let reason = "source_port is not used, since another program on this host has port 4189";
    assert_eq!(show(&router, "pcep")["pces"][0]["reason"], json!(reason));
    await_logged(&router, reason);
}
