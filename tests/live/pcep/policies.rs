//! Candidate paths from the file and from a PCE side by side, their leaves, and their Binding SID.

use serde_json::json;

use super::draft::*;
use super::pce::*;
use crate::live::rig::*;
use crate::support::node::*;
use crate::support::packets::*;

const OF_FILE: Lsp =
    Lsp { plsp_id: 1, name: "tree-1-path-1", root: HERE, tree_id: 1, instance_id: 1 };
const OF_PCE: Lsp = Lsp { plsp_id: 2, name: "better", instance_id: 2, ..OF_FILE };
const OWN_LEAF: &str = "192.0.2.6";

fn file(policy: &str) -> String {
    root(
        1,
        &format!("leaves = [\"{OWN_LEAF}\"]\n{policy}"),
        "sid = 14000\nbranch = [{ sid = 501, @b }]",
    ) + &rooted_here(&service(
        "tv",
        1,
        "ingress = [{ interface = \"src\", group = \"232.1.1.1\" }]",
    ))
}

#[track_caller]
fn assert_sends(setting: &Setting, input: On, port: &str, sid: u32) {
    let receiver = setting.rig.tap(port);
    setting.rig.tap(input.0).send(&input.1).unwrap();
    assert_eq!(
        u32::from_be_bytes(collect(&receiver, 1, is_mpls)[0][14..18].try_into().unwrap()) >> 12,
        sid
    );
}

/// Label 0 leaves the root's own SID to the root.
fn add_better_path(pce: &mut Pce) {
    pce.initiate(&(OF_PCE.new_one().instance(0).with(N | D) + &OF_PCE.association(1, 200, false)))
        .succeeds();
    pce.initiate(&(OF_PCE.with(N | D) + &cci(1, 0) + &paths(INGRESS, 0, &[towards("c", 502)])))
        .succeeds();
    pce.update(&OF_PCE.with(N | D));
}

#[test]
fn the_best_valid_path_is_active_and_each_change_of_that_is_reported() {
    let setting = Setting::new(&file(""));
    let of_file = |flags: u16| {
        OF_FILE.with(N | A | flags)
            + &OF_FILE.file_association(1, 100, flags & ACTIVE != 0)
            + &OF_FILE.path_tail(&[OWN_LEAF])
    };
    let of_pce = |preference, state| {
        OF_PCE.with(MADE | state)
            + &OF_PCE.association(1, preference, state == ACTIVE)
            + &OF_PCE.path_tail(&[OWN_LEAF])
    };
    let its_segment = |state, branch| {
        OF_PCE.with(MADE | state)
            + &cci(1, 15999)
            + &OF_PCE.leaves(5, &[OWN_LEAF])
            + &paths(INGRESS, branch, &[towards("c", 502)])
    };
    let packet = || multicast("src", &group_v4(9), &[7; 30]);

    let mut pce = setting.listener.accept().synchronized_to(&[of_file(SYNC | ACTIVE)]);
    add_better_path(&mut pce);
    pce.answer_is(&of_pce(200, ACTIVE)).is_told(&of_file(UP)).is_told(&its_segment(ACTIVE, UP));
    assert_sends(&setting, packet(), "c", 502);

    // With equal preferences the file wins by its origin (RFC 9256 2.9).
    pce.update(&(OF_PCE.with(N | D) + &OF_PCE.association(1, 100, false)));
    pce.answer_is(&of_pce(100, UP)).is_told(&of_file(ACTIVE)).is_told(&its_segment(UP, UP));
    assert_sends(&setting, packet(), "b", 501);

    setting.rig.peers["b"].ip("link set dev eth0 down").unwrap();
    pce.is_told(&of_file(0)).is_told(&of_pce(100, ACTIVE)).is_told(&its_segment(ACTIVE, UP));
    assert_sends(&setting, packet(), "c", 502);

    // A segment that is down does not take the traffic from one that is up.
    let down = nai(6, &link_local(setting.rig.node.ifindex("b").unwrap(), "fe80::2")) + &label(503);
    pce.initiate(&(OF_PCE.with(N | D) + &cci(2, 15000) + &paths(INGRESS, 0, &[down]))).succeeds();
    pce.update(&OF_PCE.with(N | D)).is_refused(31, 2);
    pce.update(&OF_PCE.instance(9).with(N | D)).is_refused(24, 1);
    assert_sends(&setting, packet(), "c", 502);

    // Without its segment the path is unbound, and a new one with that CC-ID does not bind it.
    pce.remove(&(OF_PCE.with(N | R) + &cci(1, 15999))).succeeds();
    pce.is_told(&of_pce(100, 0));
    pce.initiate(&(OF_PCE.with(N | D) + &cci(1, 15999) + &paths(INGRESS, 0, &[towards("c", 502)])))
        .answer_is(&its_segment(UP, UP));
    pce.remove(&OF_PCE.with(N | R))
        .removal_is(&(OF_PCE.whole().with(MADE | R) + &ero("")))
        .assert_well_formed();
    assert_eq!(setting.router.client().segments().unwrap().segments.len(), 1);
}

#[test]
fn leaves_of_all_five_types_change_the_pces_own_and_never_the_files() {
    let setting = Setting::new(&file(""));
    let mut pce = setting.pce();
    add_better_path(&mut pce);
    let leaves = || show(&setting.router, "policies")["policies"][0]["leaves"].clone();
    let update = |lists: &[(u32, &[&str])]| {
        OF_PCE.with(N | D)
            + &lists.iter().map(|(kind, leaves)| OF_PCE.leaves(*kind, leaves)).collect::<String>()
    };
    let [one, two, three] = ["192.0.2.11", "192.0.2.12", "192.0.2.13"];

    pce.update(&update(&[(1, &[one, two])])).succeeds();
    pce.update(&update(&[(2, &[one]), (3, &[two]), (4, &[OWN_LEAF]), (1, &[three])])).succeeds();
    assert_eq!(leaves(), json!([OWN_LEAF, two, three]));
    for lists in [
        &[(2, &[OWN_LEAF][..])][..],
        &[(2, &[one])],
        &[(4, &[one])],
        &[(1, &[two]), (2, &[two])],
        &[(6, &[two])],
    ] {
        pce.update(&update(lists)).is_refused(17, 4);
    }
    pce.update(&update(&[(5, &[one])])).succeeds();
    assert_eq!(leaves(), json!([OWN_LEAF, one]));

    let leaf = |arguments: [&str; 3]| {
        client(&setting.router, &[&"leaf", &arguments[0], &arguments[1], &arguments[2], &"--json"])
    };
    assert_eq!(
        leaf(["add", "1", "2001:db8::7"]).json(),
        json!({ "tree_id": 1, "leaves": [OWN_LEAF, "2001:db8::7", one] })
    );
    leaf(["remove", "1", one]).failed_with(&["a PCE gave the policy leaf 192.0.2.11"]);
    leaf(["add", "7", one]).failed_with(&["no policy 7"]);
    leaf(["add", "1", "232.1.1.1"]).failed_with(&["cannot be a leaf"]);
    // A new file keeps the leaves that came by command, and the PCE's go with its last path.
    setting.apply(&file("ttl = 9")).unwrap();
    pce.remove(&OF_PCE.with(N | R)).succeeds();
    assert_eq!(leaves(), json!([OWN_LEAF, "2001:db8::7"]));
}

#[test]
fn a_binding_sid_is_given_allocated_and_withdrawn() {
    let setting = Setting::new(&file(""));
    let mut pce = setting.pce();
    add_better_path(&mut pce);
    let mut bind = |asked: &str, told: &str| {
        let report = OF_PCE.with_tlvs(MADE | ACTIVE, told)
            + &OF_PCE.association(1, 200, true)
            + &OF_PCE.path_tail(&[OWN_LEAF]);
        assert_eq!(pce.update(&OF_PCE.with_tlvs(N | D, asked)).answer()[24..], hex(&report));
    };
    let packet = |sid| arriving("a", MPLS, &labels(&[(sid, 0, 64)], &[7; 30]));
    bind(&binding(0, None), &binding(0, Some(15998)));
    assert_sends(&setting, packet(15998), "c", 502);
    bind(&binding(0, Some(15500)), &(binding(0x80, Some(15998)) + &binding(0, Some(15500))));
    assert_sends(&setting, packet(15500), "c", 502);
    bind(&binding(0x80, Some(15500)), &binding(0x80, Some(15500)));

    pce.initiate(&(transit(3, "t").new_one().with(N) + &cci(1, 15001))).succeeds();
    let both = binding(0, Some(15500)) + &tlv(55, "01 00 0000 03c8c000");
    for (tlvs, value) in [
        (binding(0, Some(7)), 1),
        (binding(0, Some(20000)), 2),
        (binding(0, Some(15001)), 2),
        (tlv(55, "02 00 0000"), 3),
        (binding(0x80, Some(15500)), 4),
        (both, 5),
    ] {
        pce.update(&OF_PCE.with_tlvs(N | D, &tlvs)).is_refused(32, value);
    }
    setting.apply(&file("binding_sid = 14001")).unwrap();
    pce.update(&OF_PCE.with_tlvs(N | D, &binding(0, Some(15500))))
        .is_refused(32, 2)
        .assert_well_formed();
    assert_sends(&setting, packet(14001), "c", 502);
}

#[test]
fn a_new_file_keeps_what_a_pce_has_programmed_and_cannot_take_it() {
    let setting = Setting::new("");
    let mut pce = setting.pce();
    pce.initiate(&(transit(1, "t").new_one().with(N) + &cci(1, 15000) + &ero(&towards("b", 501))))
        .succeeds();
    pce.initiate(&(transit(0, "shared").whole().with(N) + &cci(1, 15001))).succeeds();
    let whole = config("") + AT_LOOPBACK;
    let without_b = whole.replace(&neighbor("b"), "").replace("name = \"b\"", "name = \"lo\"");
    for (file, cause) in [
        (
            whole.clone() + &segment(7, "sid = 15000\nleaf = true"),
            "SID 15000 is also used by segment <192.0.2.1, 1, 1> with CC-ID 1",
        ),
        (
            whole.clone() + &shared(&segment(1, "sid = 14000\nleaf = true")),
            "a PCE has programmed segment <0.0.0.0, 1, 0>",
        ),
        (whole.replace(HERE, "192.0.2.3"), "a PCE has programmed this node as 192.0.2.2"),
        (
            without_b.replace(
                "[[interface]]\nname = \"lo\"\nsr = true\nmac = \"02:00:00:00:01:01\"\n",
                "",
            ),
            "interface b is not declared",
        ),
    ] {
        std::fs::write(setting.router.config_path(), file).unwrap();
        client(&setting.router, &[&"apply", &setting.router.config_path(), &"--dry-run"])
            .failed_with(&[cause]);
        client(&setting.router, &[&"apply", &setting.router.config_path()]).failed_with(&[cause]);
    }
    setting.apply(&segment(7, "sid = 14000\nleaf = true")).unwrap();
    assert_eq!(setting.router.client().segments().unwrap().segments.len(), 3);
    assert_eq!(show(&setting.router, "pcep")["pces"][0]["counters"]["sessions"], 1);

    // RFC 8281 5.4: PLSP-ID 0 removes all that this PCE has made.
    pce.remove(&lsp(0, 0)).removal_is(&(transit(1, "t").whole().with(MADE | R) + &ero("")));
    pce.removal_is(&(transit(2, "shared").whole().with(MADE | R) + &ero("")));
    assert_eq!(setting.router.client().segments().unwrap().segments.len(), 1);
}
