//! The settings of one `[[pce]]` that adapt the router to a PCE which departs from the RFCs.

use serde_json::json;
use treesid_lab::RouterProcess;

use super::base::new_path;
use super::draft::*;
use super::multipath::{Candidate, list, offer};
use super::pce::*;
use crate::live::rig::*;
use crate::support::node::{PORTS, config};
use crate::support::packets::hex;

/// A router with two PCEs that send `offers`, of which only the first has `keys`.
fn start(items: &str, keys: &str, offers: [&str; 2]) -> (Rig, RouterProcess, [Pce; 2]) {
    let rig = Rig::new(&PORTS);
    let listeners = ["127.0.0.1:4189", "127.0.0.2:4189"].map(|at| Listener::at(&rig.node, at));
    let pces = format!("{items}{AT_LOOPBACK}{keys}\n[[pce]]\naddress = \"127.0.0.2\"\n");
    let router = rig.start(&config(&pces));
    let pces = [0, 1].map(|index| {
        let mut pce = Pce::over(listeners[index].connection()).opened(offers[index]);
        pce.setup_type = 1;
        pce.synchronized_to(&[])
    });
    (rig, router, pces)
}

fn offers_tlv(pce: &Pce, tlv: &str) -> bool {
    let tlv = hex(tlv);
    pce.heard[0].windows(tlv.len()).any(|bytes| bytes == tlv)
}

#[test]
fn only_the_pce_that_is_excused_may_leave_out_the_sr_policy_capability() {
    let offer = offer(0x1f).replace(&tlv(71, "00000000"), "");
    let (_rig, router, [mut excused, mut other]) =
        start("", "require_sr_policy_capability = false", [&offer; 2]);
    let (path, route) = (Candidate::FIRST, towards("b", 16001));
    other.initiate(&(path.new_one("") + &ero(&route))).is_refused(10, 44);
    assert!(router.log().contains("set require_sr_policy_capability = false"), "{}", router.log());
    excused
        .initiate(&(path.new_one("") + &ero(&route)))
        .answer_is(&(path.reported(ACTIVE) + &list(0, ACTIVE, "", &route)));
}

#[test]
fn the_ero_comes_first_for_the_pce_that_wants_it_and_the_open_ends_aligned_for_all() {
    let (_rig, _router, [mut first, mut other]) =
        start("", "ero_first = true\nmultipath = false", [&offer(0x1f); 2]);
    let (path, route) = (Candidate::FIRST, ero(&towards("b", 16001)));
    let lsp_object = path.reported(ACTIVE).replace(&path.association(), "");
    first
        .initiate(&(path.new_one("") + &route))
        .answer_is(&(lsp_object + &route + &path.association()))
        .assert_well_formed();
    let in_order = hex(&(path.association() + &list(0, ACTIVE, "", &towards("b", 16001))));
    assert!(other.next().ends_with(&in_order));

    let setup = tlv(26, "0000 00 20") + &tlv(1, "00000005") + &tlv(27, "0000 0000 2c20 2920");
    assert!(
        offers_tlv(&other, &format!("0022 0024 000000 03 010203 00 {setup}")),
        "{:02x?}",
        other.heard[0]
    );
    assert_eq!([&first, &other].map(|pce| offers_tlv(pce, "003c 0004")), [false, true]);
}

#[test]
fn a_pce_that_is_not_offered_the_association_need_not_send_it() {
    let (_rig, router, [mut plain, mut other]) =
        start("", "sr_policy_association = false", [&offer(0x1f); 2]);
    assert_eq!([&plain, &other].map(|pce| offers_tlv(pce, "0047 0004")), [false, true]);
    let request = new_path("gold", "") + &ero(&towards("b", 16001));
    other.initiate(&request).is_refused(6, 22);
    plain.initiate(&request).succeeds();
    let shown = lines(&ask(&router, "show pcep").succeeded().stdout);
    assert!(shown.iter().any(|line| line == "sr_policy to some yes yes"), "{shown:#?}");
}

#[test]
fn each_pce_has_its_own_code_points_over_those_of_the_router() {
    let moved = full_offer().replace(&tlv(73, "0000"), &tlv(65001, "0000"));
    let (_rig, router, mut pces) = start(
        "[pcep.code_points]\nipv4_p2mp_id = 65000\nnode_role = 65003\n",
        "code_points = { sr_p2mp_capability = 65001, node_role = 65002 }",
        [&moved, &full_offer()],
    );
    let objects = |plsp_id: u32, flags: u16, role| {
        let tlvs = text(17, "t") + &tlv(65000, "c0000201 00000001 0001");
        object(32, 1, &format!("{plsp_id:05x}{flags:03x} {tlvs}"))
            + &cci(1, 15000)
            + &list(1, flags & UP, &tlv(role, "02000000"), &towards("b", 501))
    };
    pces.iter_mut().for_each(|pce| pce.setup_type = 2);
    pces[0].initiate(&objects(0, N, 65002)).answer_is(&objects(1, MADE | UP, 65002));
    pces[1].is_told(&objects(1, N | A | C | UP, 65003));
    assert_eq!(show(&router, "pcep")["pces"][0]["missing"], json!([]));

    let clash = format!(
        "[pcep.code_points]\nnode_role = 65003\n{AT_LOOPBACK}code_points.policy_id = 65003\n"
    );
    let refusal = router.apply(&config(&clash)).unwrap_err().to_string();
    assert!(refusal.contains("another TLV has this type"), "{refusal}");
}
