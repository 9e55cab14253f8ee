//! FRR's pathd, as a client of the controller and as a neighbor of the router on port 4189.

use treesid_lab::wait_until;

use super::pce::*;
use super::sources::{FAR, NEAR, controller, pce_at};
use crate::live::rig::*;
use crate::support::cli::{binary, run};
use crate::support::frr::Frr;
use crate::support::node::{PORTS, config};

#[test]
fn pathd_holds_a_session_with_the_controller_and_shares_its_port_with_the_router() {
    let rig = Rig::new(&PORTS);
    // pathd waits until zebra has a router ID of each IP version.
    rig.node.ip("address add 2001:db8::2 dev lo").unwrap();
    let listener = Listener::at(&rig.peers["a"], "10.0.0.2:4190");
    let mut router = rig.start(&config(&pce_at(FAR, "port = 4190\nsource_port = 4189")));
    let session = || {
        let stream = listener.connection();
        assert_eq!(stream.peer_addr().unwrap().to_string(), format!("{NEAR}:4189"));
        Pce::over(stream).opened(&super::draft::full_offer()).synchronized_to(&[])
    };
    let _before_pathd = session();

    let controller = controller(&rig.peers["a"], &format!("pcep_address = \"{NEAR}\""));
    let frr = Frr::start(&rig.node, &["zebra", "pathd"]);
    frr.vtysh(&format!(
        "configure\nsegment-routing\ntraffic-eng
        segment-list direct\nindex 10 mpls label 16007\nexit
        policy color 1 endpoint 192.0.2.7\nname gold
        candidate-path preference 100 name fixed explicit segment-list direct
        candidate-path preference 200 name computed dynamic\nexit\nexit
        pcep\npce treesid\naddress ip {FAR}\nsource-address ip {NEAR}\nexit\npcc\npeer treesid"
    ));
    let routers = || {
        let words = ["pce", "show", "routers", "--json"];
        run(rig.peers["a"].command(binary()).args(words)).json()["routers"][0].take()
    };
    let state = || frr.vtysh("show sr-te pcep session");
    // The controller computes no point-to-point path, and answers the request for one with NO-PATH.
    let has_asked = wait_until("pathd", || Ok(controller.log().contains("it asked for a path")));
    assert!(has_asked.is_ok(), "{}\n{}", state(), controller.log());

    router.restart().unwrap();
    let _after_pathd = session();
    assert!(state().contains("Session Status UP"), "{}", state());
    assert!(!controller.log().contains("refused"), "{}", controller.log());
    assert_eq!(routers()["errors_received"], 0, "{:#}", routers());
}
