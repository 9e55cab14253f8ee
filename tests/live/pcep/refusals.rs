//! Each bad request gets the registry's error and a line in the log, and changes nothing.

use serde_json::json;

use super::draft::*;
use super::pce::*;
use crate::live::rig::*;
use crate::support::node::*;

const OF_FILE: Lsp = Lsp { plsp_id: 1, name: "", root: HERE, tree_id: 1, instance_id: 1 };
const DELEGATED_BY_FILE: Lsp = Lsp { plsp_id: 2, tree_id: 2, ..OF_FILE };
const PATH: Lsp = Lsp { plsp_id: 3, name: "path", tree_id: 3, ..OF_FILE };

/// The message's type, whether it removes, its objects, the error, and words from the log.
type Case = (u8, bool, String, (u8, u8), &'static str);

fn bad_segments() -> Vec<Case> {
    let new = |objects: String| transit(9, "new").new_one().with(N) + &objects;
    let branch = |hops: String| new(cci(1, 15009) + &ero(&hops));
    let srv6_branch = |hops: String| new(srv6_cci(1, 0, "2001:db8:cccc:2:9::") + &ero(&hops));
    let (good, far) = (towards("b", 501), srv6_sid("2001:db8:cccc:3::1"));
    let cases = [
        (new(cci(1, 15000)), (31, 2), "SID 15000 is also used by segment <192.0.2.1, 4, 1>"),
        (new(cci(1, 15001)), (31, 2), "SID 15001 is also used by segment <192.0.2.2, 1, 1>"),
        (new(cci(1, 16000)), (31, 1), "label 16000 is outside the SRLB, 15000 to 15999"),
        (new(cci(1, 0)), (31, 1), "label 0 is outside"),
        (new(srv6_cci(1, 0, NODE_SOURCE)), (31, 2), "is this node's address"),
        (new(cci(0, 15009)), (31, 3), "CC-ID 0 is reserved"),
        (new(cci(1, 15009) + &cci(2, 15010)), (31, 3), "one incoming SID"),
        (
            new(cci(1, 15009) + &paths(INGRESS, 0, std::slice::from_ref(&good))),
            (31, 3),
            "the role is ingress",
        ),
        (new(object(44, 3, "00000001 00000000")), (4, 2), "a later revision"),
        (new(ero(&good)), (6, 17), "branches belong to a segment"),
        (
            new(cci(1, 15009)
                + &path(1, TRANSIT, 0, &good)
                + &path(1, TRANSIT, 0, &towards("c", 501))),
            (10, 38),
            "one Path ID",
        ),
        (new(cci(1, 15009) + &ero(&good) + &ero(&good)), (31, 2), "every packet would be doubled"),
        (
            new(cci(1, 15009)
                + &object(45, 1, &format!("00000000 00000001 {}", tlv(65523, "02000000")))),
            (6, 9),
            "none follows path 1",
        ),
        (new(cci(1, 15009) + "c8 12 0008 00000000"), (3, 1), "class is unknown"),
        (lsp(0, N) + &cci(1, 15009), (6, 14), "nothing names the segment's tree"),
        (cci(1, 15009), (6, 8), "the LSP object is missing"),
        (transit(9, "known").new_one().with(N) + &cci(1, 15009), (23, 1), "LSP 4 is"),
        (transit(77, "").with(N) + &cci(1, 15009), (19, 3), "it is 77"),
        (
            Lsp { tree_id: 5, ..transit(4, "") }.with(N) + &cci(2, 15009),
            (24, 1),
            "LSP 4 is of tree",
        ),
        (OF_FILE.new_one().with(N) + &cci(1, 15009), (31, 2), "is the file's"),
        (OF_FILE.with(N) + &cci(1, 15009), (19, 1), "has its instance from the file"),
        (branch(node("203.0.113.1") + &label(501)), (31, 5), "no route to 203.0.113.1"),
        (branch(node("198.18.0.1") + &label(501)), (31, 5), "is not on a link"),
        (branch(node("10.0.1.1") + &label(501)), (31, 5), "is local"),
        (branch(node("fe80::2") + &label(501)), (31, 5), "is link-local"),
        (
            branch(nai(6, &link_local(999, "fe80::2")) + &label(501)),
            (31, 5),
            "no interface with index 999",
        ),
        (
            branch(nai(6, &link_local(1, "fe80::2")) + &label(501)),
            (31, 5),
            "interface lo is not declared",
        ),
        (branch(label(16007) + &label(501)), (10, 14), "no [[label]] for 16007"),
        (branch(node("10.0.1.2")), (10, 15), "does not end in a Replication-SID"),
        (branch(node("10.0.1.2") + &good), (10, 15), "only the first"),
        (branch(towards("b", 7)), (10, 2), "label 7 is reserved"),
        (branch(node("10.0.1.2") + &label(500).repeat(34)), (10, 3), "at most 32 SIDs"),
        (branch(subobject(1, "0a000102 2000") + &label(501)), (10, 5), "of the kind"),
        (branch(subobject(36, "000c") + &label(501)), (10, 6), "neither SID nor NAI"),
        (branch(nai(9, "0a000102") + &label(501)), (10, 13), "it is 9"),
        (branch(nai(2, "0a000102") + &label(501)), (10, 11), "does not fit its type"),
        (branch(subobject(36, "0008 00000007") + &label(501)), (10, 16), "set srgb"),
        (srv6_branch(good.clone()), (10, 43), "of the kind"),
        (srv6_branch(far.repeat(34)), (10, 40), "at most 32 SIDs"),
        (srv6_branch(subobject(40, "0003 0000 ffff") + &far), (10, 42), "neither SID nor NAI"),
    ];
    cases
        .into_iter()
        .map(|(objects, error, words)| (INITIATE, false, objects, error, words))
        .collect()
}

fn bad_paths_and_removals() -> Vec<Case> {
    let (new, known) = (Lsp { name: "new", instance_id: 0, ..PATH.new_one() }, transit(4, ""));
    let (elsewhere, other_tree) = (Lsp { root: "192.0.2.9", ..new }, Lsp { tree_id: 8, ..new });
    let joins = |lsp: Lsp, discriminator| lsp.association(discriminator, 100, false);
    vec![
        (INITIATE, false, new.with(N), (6, 22), "a candidate path needs it"),
        (
            INITIATE,
            false,
            Lsp { name: "", ..new }.with(N) + &joins(new, 2),
            (10, 8),
            "name is missing",
        ),
        (
            INITIATE,
            false,
            new.with(N) + &joins(new, 1),
            (26, 21),
            "two candidate paths have discriminator 1",
        ),
        (INITIATE, false, new.with(N) + &joins(other_tree, 2), (26, 20), "name two trees"),
        (
            INITIATE,
            false,
            new.instance(1).with(N) + &joins(new, 2),
            (24, 1),
            "LSP 3 has instance 1",
        ),
        (
            INITIATE,
            false,
            elsewhere.with(N) + &joins(elsewhere, 2),
            (24, 1),
            "the root is 192.0.2.9",
        ),
        (
            INITIATE,
            false,
            new.with(N) + &object(40, 1, "0000 0000 0001 0001 c0000202"),
            (26, 1),
            "it is 1",
        ),
        (INITIATE, false, PATH.with(N) + &joins(new, 1), (19, 8), "with a PCUpd"),
        (UPDATE, false, PATH.with(N | D) + &joins(new, 2), (26, 21), "they cannot change"),
        (UPDATE, false, PATH.with(N | D | R), (24, 1), "only a PCInitiate removes"),
        (UPDATE, false, OF_FILE.with(N | D), (19, 1), "LSP 1 has its instance from the file"),
        (UPDATE, false, known.with(N | D) + &cci(2, 15009), (19, 18), "no CC-ID 2"),
        (
            UPDATE,
            false,
            known.with(N | D) + &cci(1, 15000) + &ero(&(label(15000) + &label(501))),
            (31, 2),
            "is a loop",
        ),
        (INITIATE, true, OF_FILE.with(N), (19, 9), "LSP 1 is the file's"),
        (INITIATE, true, DELEGATED_BY_FILE.with(N), (19, 9), "LSP 2 is the file's"),
        (INITIATE, true, known.with(N) + &cci(1, 15000) + &cci(2, 15009), (19, 18), "no CC-ID 2"),
        (INITIATE, true, known.with(N) + &cci(1, 15009), (19, 18), "with that SID"),
        (INITIATE, true, known.instance(7).with(N), (19, 18), "no segment of instance 7"),
        (INITIATE, true, lsp(77, 0), (19, 3), "it is 77"),
    ]
}

fn assert_all_refused(cases: Vec<Case>) {
    let rig = Rig::new(&PORTS);
    rig.node.ip("route add 198.18.0.0/24 via 10.0.1.2").unwrap();
    let setting = Setting::on(
        rig,
        &(root(1, "", "sid = 15001\nbranch = [{ sid = 501, @b }]") + "[[policy]]\ntree_id = 2\n"),
    );
    let mut pce = setting.pce();
    pce.initiate(&(PATH.new_one().with(N) + &PATH.association(1, 100, false))).succeeds();
    pce.initiate(
        &(transit(4, "known").new_one().with(N) + &cci(1, 15000) + &ero(&towards("b", 501))),
    )
    .succeeds();
    let state = || {
        (
            ["segments", "policies"].map(|what| show(&setting.router, what)),
            show(&setting.router, "pcep")["lsps"].clone(),
        )
    };
    let (before, count) = (state(), cases.len());
    for (srp_id, (kind, removes, objects, (error, value), words)) in (3..).zip(cases) {
        pce.ask(kind, removes, &objects).is_refused(error, value);
        let (log, start) = (
            setting.router.log(),
            format!("refused request {srp_id} with error {error}/{value} ("),
        );
        assert!(
            log.lines().any(|line| line.contains(&start) && line.contains(words)),
            "{start} {words} is not in\n{log}"
        );
        assert_eq!(state(), before, "{words}");
    }
    assert_eq!(
        pce.initiate(&(transit(9, "new").new_one().with(N) + &cci(1, 15009))).succeeds(),
        5,
        "no PLSP-ID was used up"
    );
    let shown = &show(&setting.router, "pcep")["pces"][0];
    assert_eq!(
        (&shown["counters"]["errors_sent"], &shown["last_errors"][0]["srp_id"]),
        (&json!(count), &json!(count + 2))
    );
    pce.assert_well_formed();
}

#[test]
fn a_bad_segment_is_refused() {
    assert_all_refused(bad_segments());
}

#[test]
fn a_bad_path_or_removal_is_refused() {
    assert_all_refused(bad_paths_and_removals());
}

#[test]
fn one_bad_request_in_a_message_leaves_the_others_and_limits_hold() {
    let setting =
        Setting::new("[pcep]\nsegment_limit = 2\nbranch_limit = 3\nsrgb = [16000, 16009]\n");
    let mut pce = setting.pce();
    let one = |id, label| request(id, false) + &transit(id, "").new_one().with(N) + &cci(1, label);
    pce.send(&message(
        INITIATE,
        &[one(101, 15000), one(102, 15000), one(103, 15001), one(104, 15002)].concat(),
    ));
    let report = |id, plsp_id, label| {
        let name = format!("segment-{plsp_id}");
        message(
            10,
            &(request(id, false)
                + &Lsp { plsp_id, ..transit(id, &name) }.with(MADE | UP)
                + &cci(1, label)),
        )
    };
    pce.hears(&report(101, 1, 15000))
        .hears(&error(Some(102), 31, 2))
        .hears(&report(103, 2, 15001))
        .hears(&error(Some(104), 19, 6));
    let update = |hops: &[String]| lsp(1, N | D) + &cci(1, 15000) + &paths(TRANSIT, 0, hops);
    let branches: Vec<_> = (501..505).map(|sid| towards("b", sid)).collect();
    pce.update(&update(&branches)).is_refused(19, 6);
    pce.update(&update(&branches[..3])).succeeds();
    let index = |index: u32| node("10.0.1.2") + &subobject(36, &format!("0008 {index:08x}"));
    pce.update(&update(&[index(10) + &label(501)])).is_refused(10, 17);
    pce.update(&update(&[index(9) + &label(16001) + &label(501)])).is_refused(10, 20);
}

#[test]
fn a_pce_gets_only_what_it_has_negotiated() {
    let setting = Setting::new("[[policy]]\ntree_id = 1\n");
    let mut pce = setting.pce();
    let (srv6, mpls) = (
        transit(2, "srv6").new_one().with(N),
        transit(3, "mpls").new_one().with(N) + &cci(1, 15000),
    );
    pce.initiate(&(srv6.clone() + &srv6_cci(1, 0, "2001:db8:cccc:2:9::"))).succeeds();
    drop(pce);

    let mpls_only = tlv(16, "000001c5")
        + &tlv(34, &format!("000000 01 02000000 {}", tlv(1, "00000005")))
        + &tlv(35, "0009")
        + &tlv(73, "0000");
    let mut pce = Pce::over(setting.listener.connection()).opened(&mpls_only);
    assert_eq!(pce.synchronization().len(), 1, "the path, and not the SRv6 segment");
    pce.initiate(&(srv6 + &srv6_cci(2, 0, "2001:db8:cccc:2:a::"))).is_refused(19, 19);
    pce.initiate(&(mpls.clone() + &paths(TRANSIT, 0, &[towards("b", 501)]))).is_refused(10, 45);
    drop(pce);

    let mut pce =
        Pce::over(setting.listener.connection()).opened(&tlv(16, "00000005")).synchronized_to(&[]);
    pce.initiate(&mpls).is_refused(19, 13);
    let shown = show(&setting.router, "pcep");
    assert_eq!(
        (&shown["pces"][0]["state"], &shown["pces"][0]["delegated"], &shown["orphans"]),
        (&json!("unusable"), &json!(0), &json!(2))
    );
    assert_eq!(
        shown["pces"][0]["peer"]["capabilities"],
        json!(["stateful", "stateful.instantiation", "stateful.update"])
    );
    let text = client(&setting.router, &[&"show", &"pcep"]).succeeded().stdout;
    assert!(
        text.contains("for trees it lacks P2MP reports (stateful flag N)")
            && text.contains("19/13"),
        "{text}"
    );
}

#[test]
fn code_points_can_be_moved_and_a_peers_name_stays_text() {
    let setting = Setting::new("[pcep.code_points]\nipv4_p2mp_id = 65000\n");
    let mut pce = setting.pce();
    let request = |tree_id: u32, label| {
        let tlvs = text(17, "\x1b[2J\nfake") + &tlv(65000, &format!("c0000201 {tree_id:08x} 0001"));
        object(32, 1, &format!("00000100 {tlvs}")) + &cci(1, label)
    };
    pce.initiate(&request(1, 15000)).succeeds();
    pce.initiate(&request(2, 15001)).is_refused(23, 1);
    pce.initiate(&(transit(3, "").new_one().with(N) + &cci(1, 15002))).is_refused(6, 14);
    for text in
        [setting.router.log(), client(&setting.router, &[&"show", &"pcep"]).succeeded().stdout]
    {
        assert!(text.contains(r"\x1b[2J\nfake") && !text.contains('\x1b'), "{text}");
    }
}
