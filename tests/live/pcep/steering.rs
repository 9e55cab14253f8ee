//! What a segment's objects make of a packet: roles, the four kinds of steering, and allocation.

use super::draft::*;
use super::pce::*;
use crate::live::rig::*;
use crate::support::node::*;
use crate::support::packets::*;

const DATA: &[u8] = &[7; 30];

fn labelled(
    port: &'static str,
    stack: &[u32],
    ttl: u8,
    payload: &[u8],
    frame: fn(&'static str, u16, &[u8]) -> On,
) -> On {
    frame(
        port,
        MPLS,
        &labels(&stack.iter().map(|&label| (label, 0, ttl)).collect::<Vec<_>>(), payload),
    )
}

/// Sends one packet, with no second try: the report has said that it will be forwarded.
#[track_caller]
fn assert_copy(rig: &Rig, sid: u32, port: &'static str, stack: &[u32]) {
    let receiver = rig.tap(port);
    rig.tap("a").send(&labelled("a", &[sid], 64, DATA, arriving).1).unwrap();
    let copy = collect(&receiver, 1, is_mpls).remove(0);
    let found: Vec<_> = copy[14..copy.len() - DATA.len()]
        .chunks(4)
        .map(|entry| u32::from_be_bytes(entry.try_into().unwrap()) >> 12)
        .collect();
    assert_eq!((&copy[..6], &found[..]), (&peer_mac(port)[..], stack));
}

#[test]
fn a_branch_is_steered_in_each_way_of_4_5_4() {
    let items = "[pcep]\nsrgb = [16000, 16999]\n[[label]]\nlabel = 16007\nvia = [{ @b, out_label = 17007 }]\n\
                 [[label]]\nlabel = 24001\nvia = [{ @c }]\n";
    let rig = Rig::new(&PORTS);
    rig.node.ip("address add 2001:db8:b::1/64 dev b\nroute add 192.0.2.9 via 10.0.2.2\nroute add 2001:db8::9 via fe80::2 dev b").unwrap();
    rig.peers["b"]
        .ip("address add 2001:db8:b::2/64 dev eth0\naddress add 192.0.2.8/32 dev lo")
        .unwrap();
    let (b, c) = (rig.node.ifindex("b").unwrap(), rig.node.ifindex("c").unwrap());
    let setting = Setting::on(rig, items);
    let mut pce = setting.pce();
    let unnumbered = |ifindex: u32, remote| {
        nai(5, &format!("{} {ifindex:08x} {} 00000007", address(HERE), address(remote)))
    };
    let adjacency = address("10.0.2.1") + &address("10.0.2.2");
    let cases: [(String, &str, &[u32]); 14] = [
        (node("10.0.1.2"), "b", &[]),
        (node("2001:db8:b::2"), "b", &[]),
        (nai(3, &adjacency), "c", &[]),
        (nai(4, &(address("2001:db8:b::1") + &address("2001:db8:b::2"))), "b", &[]),
        // Flag D.
        (subobject(36, &format!("1014 {}", address("192.0.2.9"))), "c", &[]),
        (subobject(36, &format!("2014 {}", address("2001:db8::9"))), "b", &[]),
        (unnumbered(c, "192.0.2.9"), "c", &[]),
        (unnumbered(b, "192.0.2.8"), "b", &[]),
        (nai(6, &link_local(c, "fe80::2")), "c", &[]),
        (label(16007), "b", &[17007]),
        (label(24001) + &label(16009) + &label(24002), "c", &[16009, 24002]),
        // An index, and an Adjacency-SID that only its NAI explains.
        (subobject(36, "0008 00000007"), "b", &[17007]),
        (subobject(36, &format!("3001 05dcf000 {adjacency}")), "c", &[]),
        (node("10.0.1.2") + &label(16009), "b", &[16009]),
    ];
    for (number, (steering, port, above)) in (1..).zip(cases) {
        let (lsp, route) = (transit(number, ""), [steering + &label(500 + number)]);
        let name = format!("segment-{number}");
        pce.initiate(
            &(lsp.new_one().with(N) + &cci(1, 15000 + number) + &paths(TRANSIT, 0, &route)),
        )
        .answer_is(
            &(transit(number, &name).with(MADE | UP)
                + &cci(1, 15000 + number)
                + &paths(TRANSIT, UP, &route)),
        );
        let port = PORTS.into_iter().find(|name| *name == port).unwrap();
        assert_copy(&setting.rig, 15000 + number, port, &[above, &[500 + number]].concat());
    }
    pce.assert_well_formed();
}

#[test]
fn an_update_replaces_the_branches_and_a_missing_role_is_inferred() {
    let setting = Setting::new(&service("tv", 1, "egress = [\"rx\"]"));
    let (mut pce, lsp) = (setting.pce(), transit(1, "t"));
    let role = || show(&setting.router, "segments")["segments"][0]["role"].clone();
    let payload = group_v4(9).udp(DATA);
    let input = labelled("a", &[15000], 64, &payload, arriving);

    pce.initiate(&(lsp.new_one().with(N) + &cci(1, 15000)))
        .answer_is(&(lsp.with(MADE | UP) + &cci(1, 15000)));
    assert_eq!(role(), "leaf");
    setting.rig.assert_forwards(&input, &delivered("rx", &group_v4(8), DATA));

    pce.update(
        &(lsp.with(N | D) + &cci(1, 15000) + &ero(&towards("b", 501)) + &ero(&towards("c", 502))),
    )
    .succeeds();
    assert_eq!(role(), "transit");
    assert_copy(&setting.rig, 15000, "c", &[502]);

    // Implicit null pops the Tree-SID, and an empty ERO delivers.
    pce.update(&(lsp.with(N | D) + &cci(1, 15000) + &ero(&towards("b", 3)) + &ero(""))).succeeds();
    assert_eq!(role(), "bud");
    setting.rig.assert_forwards(&input, &leaving("b", IPV4, &payload));

    // RFC 9050's own form of a branch.
    let out_label = cci_with(2, 1, 503, &tlv(39, &address("10.0.2.2")));
    pce.update(&(lsp.with(N | D) + &cci(1, 15000) + &out_label))
        .answer_is(&(lsp.with(MADE | UP) + &cci(1, 15000) + &out_label));
    assert_copy(&setting.rig, 15000, "c", &[503]);
    let shown = client(&setting.router, &[&"show", &"segments"]).succeeded().stdout;
    assert!(shown.contains("LSP 1, CC-ID 1"), "{shown}");
}

#[test]
fn a_shared_segment_gets_a_replication_id_and_carries_another_trees_branch() {
    let setting = Setting::new(&shared(&segment(1, "sid = 14000\nbranch = [{ sid = 99, @b }]")));
    let mut pce = setting.pce();
    let (bypass, route) = (
        Lsp { plsp_id: 1, name: "bypass", root: "0.0.0.0", tree_id: 2, instance_id: 0 },
        [towards("c", 700)],
    );
    pce.initiate(&(bypass.new_one().whole().with(N) + &cci(9, 15900) + &paths(TRANSIT, 0, &route)))
        .answer_is(&(bypass.with(MADE | UP) + &cci(9, 15900) + &paths(TRANSIT, UP, &route)));
    let (user, through) = (transit(2, "user"), [label(15900) + &label(501)]);
    pce.initiate(&(user.new_one().with(N) + &cci(1, 15000) + &paths(TRANSIT, 0, &through)))
        .succeeds();
    assert_copy(&setting.rig, 15000, "c", &[700, 501]);

    pce.initiate(&(bypass.with(N) + &cci(10, 15901) + &paths(TRANSIT, 0, &route)))
        .is_refused(31, 2);
    pce.remove(&bypass.with(N | R)).succeeds();
    pce.is_told(&(user.with(MADE) + &cci(1, 15000) + &paths(TRANSIT, 0, &through)));
}

#[test]
fn the_node_allocates_a_label_or_an_srv6_sid_on_request() {
    let rig = Rig::new(&PORTS);
    let listener = Listener::at(&rig.node, "127.0.0.1:4189");
    let items = segment(9, "sid = 15002\nbranch = [{ sid = 99, @b }]")
        + "[pcep]\nsrv6_block = \"2001:db8:cccc:2::/64\"\n"
        + AT_LOOPBACK;
    let _router = rig.start(&config(&items).replace("[node]\n", "[node]\nsrlb = [15000, 15002]\n"));
    let mut pce = listener.accept().synchronized_to(&[]);
    let (route, allocated) = (ero(&towards("b", 501)), |label| cci_with(1, 2, label, ""));
    let told = object(45, 1, "00000001 00000000") + &route;
    for (number, name, label) in [(1, "one", 15001), (2, "two", 15000)] {
        let lsp = transit(number, name);
        pce.initiate(&(lsp.new_one().with(N) + &allocated(0) + &route))
            .answer_is(&(lsp.with(MADE | UP) + &allocated(label) + &told));
        pce.update(&(lsp.with(N | D) + &allocated(0) + &route))
            .answer_is(&(lsp.with(MADE | UP) + &allocated(label) + &told));
        assert_copy(&rig, label, "b", &[501]);
    }
    let lsp = transit(3, "three");
    pce.initiate(&(lsp.new_one().with(N) + &allocated(0) + &route)).is_refused(31, 4);
    pce.initiate(&(lsp.new_one().with(N) + &allocated(15002) + &route)).is_refused(31, 4);
    pce.initiate(&(lsp.new_one().with(N) + &srv6_cci(1, 0, "2001:db8:cccc:3::1")))
        .is_refused(31, 1);
    pce.initiate(&(lsp.new_one().with(N) + &srv6_cci(1, 2, "::")))
        .answer_is(&(lsp.with(MADE | UP) + &srv6_cci(1, 2, "2001:db8:cccc:2:ffff::")));
}

#[test]
fn a_segment_is_reported_again_when_it_goes_down_or_comes_up() {
    let setting = Setting::new("");
    let (mut pce, lsp, [b, c]) =
        (setting.pce(), transit(1, "t"), [towards("b", 501), towards("c", 502)]);
    let report = |state, on_b, on_c| {
        lsp.with(MADE | state)
            + &cci(1, 15000)
            + &path(1, TRANSIT, on_b, &b)
            + &path(2, TRANSIT, on_c, &c)
    };
    let branches = cci(1, 15000) + &paths(TRANSIT, 0, &[b.clone(), c.clone()]);
    pce.initiate(&(lsp.new_one().with(N) + &branches)).answer_is(&report(UP, UP, UP));
    setting.rig.node.ip("link set dev b down").unwrap();
    pce.is_told(&report(UP, 0, UP));
    // There is now no route to the next hop on b, and the update that repeats it is still taken.
    pce.update(&(lsp.with(N | D) + &branches)).answer_is(&report(UP, 0, UP));
    setting.rig.peers["c"].ip("link set dev eth0 down").unwrap();
    pce.is_told(&report(0, 0, 0));
    setting.rig.node.ip("link set dev b up").unwrap();
    pce.is_told(&report(UP, UP, 0));
    assert_copy(&setting.rig, 15000, "b", &[501]);

    // A next hop that never answers holds the report back for a while, and then it says down.
    let (silent, route) = (transit(2, "silent"), [node("10.0.1.77") + &label(501)]);
    let objects = cci(1, 15001) + &paths(TRANSIT, 0, &route);
    pce.initiate(&(silent.new_one().with(N) + &objects)).answer_is(&(silent.with(MADE) + &objects));
}

#[test]
fn a_segment_of_many_branches_comes_and_is_reported_in_fragments() {
    let setting = Setting::new("");
    let (mut pce, lsp) = (setting.pce(), transit(1, "wide").new_one());
    let part = |first: u32, state| {
        (first..first + 1024)
            .map(|id| path(id, TRANSIT, state, &towards("b", 1000 + id)))
            .collect::<String>()
    };
    for first in [1, 1025, 2049, 3073] {
        let start = if first == 1 { cci(1, 15000) } else { String::new() };
        pce.send(&message(
            INITIATE,
            &(request(7, false)
                + &lsp.with(if first < 3073 { N | F } else { N })
                + &start
                + &part(first, 0)),
        ));
    }
    let [more, last] = [MADE | UP | F, MADE | UP]
        .map(|flags| hex(&(request(7, false) + &transit(1, "wide").with(flags))));
    let mut objects = Vec::new();
    while let Some(rest) = pce.next()[4..].strip_prefix(&more[..]) {
        objects.extend_from_slice(rest);
    }
    objects.extend_from_slice(pce.heard.last().unwrap()[4..].strip_prefix(&last[..]).unwrap());
    assert!(
        objects
            == hex(&(cci(1, 15000) + &[1, 1025, 2049, 3073].map(|first| part(first, UP)).concat()))
    );
    assert_eq!(setting.router.client().segments().unwrap().segments[0].branches.len(), 4096);
}
