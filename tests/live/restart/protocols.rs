//! What BFD, the memberships and the state file do across a restart.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::json;
use treesid_lab::wait_until;

use super::*;
use crate::live::bfd::{await_sessions, neighbor_with, session};
use crate::live::prober::Prober;
use crate::live::rig::*;
use crate::offline::membership::messages::is_membership;
use crate::offline::membership::with_membership;
use crate::support::packets::*;
use crate::support::plane::Plane;

#[test]
fn bfd_neighbors_are_told_of_a_planned_restart_and_a_failed_session_stays_failed() {
    let (rig, _keeper) = rig();
    let branch = "branch = [{ sid = 101, @b, backup = [{ sid = 102, @c }] }]";
    let items = config(&segment(1, &format!("sid = 15000\n{branch}")));
    let mut router = rig.start(&(items + &session("b", "fe80::2", "") + HITLESS));
    let mut neighbor = neighbor_with(&rig, "fe80::1", "");
    let await_up = |router: &_| await_sessions(router, 1, "state", json!("up"));
    [&router, &neighbor].into_iter().for_each(await_up);

    router.signal(Signal::SIGTERM).unwrap();
    router.wait_exit().unwrap();
    await_sessions(
        &neighbor,
        1,
        "reason",
        json!("the neighbor has shut the session down, which is no failure"),
    );
    let mut prober = Prober::new(&rig, Plane::Mpls);
    prober.sees(15000, &[("b", &[101])]);
    router.restart().unwrap();
    [&router, &neighbor].into_iter().for_each(await_up);
    await_sessions(&neighbor, 1, "failures", json!(0));

    router.kill();
    await_sessions(&neighbor, 1, "failures", json!(1));
    router.restart().unwrap();
    await_up(&router);

    neighbor.kill();
    await_sessions(&router, 1, "has_failed", json!(true));
    router.restart().unwrap();
    prober.sees(15000, &[("c", &[102])]);
    neighbor.restart().unwrap();
    prober.awaits(15000, &[("b", &[101])]);
}

#[test]
fn memberships_are_restored_and_without_them_the_router_does_not_take_over() {
    let (rig, _keeper) = rig();
    let (folder, items) = (
        tempfile::tempdir().unwrap(),
        segment(1, "sid = 15000\nleaf = true") + &service("tv", 1, "egress = [\"rx\"]"),
    );
    let text = with_membership(&config(&items), "rx", "true");
    let mut router = rig.start(&format!("{text}{HITLESS}directory = {:?}\n", folder.path()));
    let channel = treesid_lab::appendix::CHANNEL;
    let _socket = channel.receiver_of(Some([198, 51, 100, 1].into()), &rig.peers["rx"]).unwrap();
    await_shown(&router, "groups", "/groups/0/group", "232.1.1.1");
    // The host's reports no longer arrive, so only the state file can tell of it.
    let silence = "add table inet lab; add chain inet lab out { type filter hook output priority 0; policy drop; }";
    run(rig.peers["rx"].command("nft").arg(silence)).succeeded();
    let (sender, receiver) = (rig.tap("a"), rig.tap("rx"));
    let assert_delivers = || {
        sender
            .send(&arriving("a", MPLS, &labels(&[(15000, 0, 9)], &group_v4(9).udp(&[7; 30]))).1)
            .unwrap();
        let is_data =
            |frame: &Bytes| frame.starts_with(&group_v4(9).group_mac()) && !is_membership(frame);
        assert_eq!(collect(&receiver, 1, is_data), [delivered("rx", &group_v4(8), &[7; 30]).1]);
    };
    router.restart().unwrap();
    assert_delivers();

    router.kill();
    let file = folder.path().join("router.state");
    let saved = fs::read(&file).unwrap();
    fs::write(&file, "something else").unwrap();
    let refusal = format!("{:#}", router.restart().unwrap_err());
    assert!(
        refusal.contains("cannot take over, since")
            && refusal.contains("router.state is not usable"),
        "{refusal}"
    );
    fs::remove_file(&file).unwrap();
    assert!(format!("{:#}", router.restart().unwrap_err()).contains("router.state is missing"));
    fs::write(&file, saved).unwrap();
    let own = fs::read_to_string(router.config_path()).unwrap();
    fs::write(router.config_path(), text + HITLESS).unwrap();
    assert!(format!("{:#}", router.restart().unwrap_err()).contains("did not keep its state in"));
    assert_delivers();
    fs::write(router.config_path(), own).unwrap();
    router.restart().unwrap();
    assert_delivers();

    // Once the forwarding has ended, the memberships in the file are out of date.
    router.kill();
    detach(&rig.node).succeeded();
    router.restart().unwrap();
    assert_eq!(show(&router, "groups")["groups"], json!([]));
    let has_none = || Ok(treesid_node::state::parse(&fs::read(&file)?)?.is_empty());
    wait_until("the records to go", has_none).unwrap();
}
