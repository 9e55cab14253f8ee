//! Ping and traceroute: the responder against requests written out from the RFCs, and the commands on seven routers.

use std::net::UdpSocket;
use std::time::Duration;

use serde_json::{Value, json};
use treesid_lab::appendix::{ControlledLab, Dataplane, LiveLab, Scenario, Shape};
use treesid_lab::{RouterProcess, wait_until};

use super::rig::*;
use crate::support::captures::tshark_fields;
use crate::support::cli::{binary, run};
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::pcep::tlv;

/// RFC 9961 3.2.1.1, for a tree of root 192.0.2.1.
fn fec(tree_id: u32, instance_id: u16) -> String {
    tlv(1, &tlv(41, &format!("0001 04 00 c0000201 {tree_id:08x} {instance_id:04x}")))
}

/// Labels and their TTLs.
type Stack<'a> = &'a [(u32, u8)];

/// A host on `a` that sends echo requests.
struct Sender {
    socket: UdpSocket,
    tap: treesid_lab::Tap,
    sequence: u32,
}

impl Sender {
    fn new(rig: &Rig) -> Self {
        rig.node.ip("address add 192.0.2.2 dev lo").unwrap();
        let socket = rig.peers["a"].enter(|| Ok(UdpSocket::bind("10.0.0.2:5000")?)).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        Self { socket, tap: rig.tap("a"), sequence: 0 }
    }

    /// It has no UDP checksum.
    fn send_from(&mut self, source: &str, stack: Stack, flags_and_mode: &str, tlvs: &str) {
        self.sequence += 1;
        let message = hex(&format!(
            "0001 {flags_and_mode} 0000 0000abcd {:08x} 0102030405060708 0000000000000000 {tlvs}",
            self.sequence
        ));
        let packet = ip(source, "127.0.0.9", 1).carrying(
            17,
            &[hex(&format!("1388 0daf {:04x} 0000", 8 + message.len())), message].concat(),
        );
        let stack: Vec<_> = stack.iter().map(|&(label, ttl)| (label, 0, ttl)).collect();
        self.tap
            .send(
                &arriving(
                    "a",
                    if stack.is_empty() { IPV4 } else { MPLS },
                    &labels(&stack, &packet),
                )
                .1,
            )
            .unwrap();
    }

    /// The return code and subcode, and the TLVs, of the next reply. That must be to this request.
    #[track_caller]
    fn ask(&mut self, stack: Stack, tlvs: &str) -> Bytes {
        self.send_from("10.0.0.2", stack, "0001 0102", tlvs);
        let mut buffer = [0; 2000];
        let (len, from) = self.socket.recv_from(&mut buffer).unwrap();
        assert_eq!(
            (from.to_string(), &buffer[..6]),
            ("192.0.2.2:3503".into(), &hex("0001 0000 0202")[..])
        );
        assert_eq!(buffer[8..24], hex(&format!("0000abcd {:08x} 0102030405060708", self.sequence)));
        assert_ne!(buffer[24..32], [0; 8]);
        [&buffer[6..8], &buffer[32..len]].concat()
    }
}

fn responder(rig: &Rig) -> RouterProcess {
    let items = segment(1, "sid = 15001\nleaf = true")
        + &service("tv", 1, "payload = \"ethernet\"\negress = [\"rx\"]")
        + &segment(
            2,
            "sid = 15002\nbranch = [{ sid = 102, @b, segments = [16007] }, { sid = 103, interface = \"c\", next_hop = \"10.0.2.9\" }]",
        )
        + "[[label]]\nlabel = 16002\nlocal = true\n";
    rig.start(&config(&items).replace("[node]\n", "[node]\noam_per_second = 1000000\n"))
}

#[test]
fn the_responder_gives_each_return_code() {
    let rig = Rig::new(&PORTS);
    let (mut sender, router) = (Sender::new(&rig), responder(&rig));
    let all_routers = tlv(20, "0000 02 00 e0000002 00000000 0000 0000");
    let branches = tlv(
        20,
        &format!(
            "05dc 03 00 {0} {0} 0801 000c 0002 0008 03e87000 00066100",
            "fe800000000000000000000000000002"
        ),
    ) + &tlv(20, "05dc 01 00 0a000209 0a000209 0901 0008 0002 0004 00067100");
    let cases: [(Stack, String, String); 16] = [
        (&[(15001, 255)], fec(1, 1), "0301".into()),
        (&[(15001, 1)], fec(1, 1) + &all_routers, "0301".into()),
        (&[(16002, 255), (15001, 9)], fec(1, 1), "0301".into()),
        (&[], fec(1, 1), "0301".into()),
        (&[(16002, 255)], fec(1, 1), "0301".into()),
        (&[(15002, 1)], fec(2, 1), "0801".into()),
        (&[(15002, 1)], fec(2, 1) + &all_routers, format!("0e01 {branches}")),
        (&[(15001, 255)], fec(1, 2), "0401".into()),
        (&[], fec(2, 1), "0401".into()),
        (&[(15001, 255)], fec(2, 1), "0a01".into()),
        (&[(777, 1)], fec(1, 1), "0b01".into()),
        (&[(15001, 255)], String::new(), "0100".into()),
        (&[(15001, 255)], fec(1, 1) + "0003 0009 00", "0100".into()),
        (
            &[(15001, 255)],
            fec(1, 1) + &tlv(99, "ab") + &tlv(40000, "cd"),
            format!("0200 {}", tlv(9, &tlv(99, "ab"))),
        ),
        (
            &[(15001, 255)],
            fec(1, 1) + &tlv(3, "02ff") + &tlv(12, "00000005"),
            format!("0301 {}", tlv(3, "02ff")),
        ),
        (&[(15001, 255)], fec(1, 1) + &tlv(11, &tlv(3, "0a000101")), "0301".into()),
    ];
    for (stack, tlvs, expected) in cases {
        assert_eq!(sender.ask(stack, &tlvs), hex(&expected), "{stack:?} {tlvs}");
    }
    // None was taken for the service's Ethernet frame.
    assert_eq!(show(&router, "counters")["sent"]["packets"], 0);
}

#[test]
fn the_responder_is_silent_where_it_must_be_and_keeps_to_its_rate() {
    let rig = Rig::new(&PORTS);
    let (mut sender, router) = (Sender::new(&rig), responder(&rig));
    let local = rig.node.enter(|| Ok(UdpSocket::bind("127.0.0.1:5000")?)).unwrap();
    let unanswered = [
        ("10.0.0.2", "0003 0102", fec(1, 1)),
        ("10.0.0.2", "0001 0101", fec(1, 1)),
        ("10.0.0.2", "0001 0202", fec(1, 1)),
        ("10.0.0.2", "0001 0102", fec(1, 1) + &tlv(11, &tlv(3, "c0000209"))),
        ("10.0.0.2", "0001 0102", fec(1, 1) + &tlv(11, &tlv(1, "c0000202"))),
        ("127.0.0.1", "0001 0102", fec(1, 1)),
    ];
    unanswered
        .iter()
        .for_each(|(source, head, tlvs)| sender.send_from(source, &[(15001, 255)], head, tlvs));
    assert_eq!(sender.ask(&[(15001, 255)], &fec(1, 1)), [3, 1]);
    assert!(local.set_nonblocking(true).and_then(|()| local.recv(&mut [0; 99])).is_err());

    drop(router);
    let router = rig.start(
        &config(&segment(1, "sid = 15001\nleaf = true"))
            .replace("[node]\n", "[node]\noam_per_second = 1\n"),
    );
    let start = std::time::Instant::now();
    (0..500).for_each(|_| sender.send_from("10.0.0.2", &[(15001, 255)], "0001 0102", &fec(1, 1)));
    let counts = || {
        let reason_counts = reason_counts(&show(&router, "counters"));
        ["oam", "oam_rate_limit"].map(|name| reason_counts.get(name).copied().unwrap_or(0))
    };
    wait_until("every request", || Ok(counts().iter().sum::<u64>() == 500)).unwrap();
    assert!((10..=11 + start.elapsed().as_secs()).contains(&counts()[0]), "{:?}", counts());
}

#[test]
fn tshark_decodes_our_requests() {
    let rig = Rig::new(&PORTS);
    rig.node.ip("address add 192.0.2.2 dev lo\naddress add 2001:db8::2 dev lo").unwrap();
    let (router, tap) = (
        rig.start(&config(&root(
            7,
            "leaves = [\"192.0.2.9\"]",
            "sid = 15000\nbranch = [{ sid = 101, @b }]",
        ))),
        rig.tap("b"),
    );
    for words in [
        "ping 7 -c 1 --size 200",
        "ping 7 -c 1 --source 2001:db8::2 --leaf 192.0.2.9",
        "traceroute 7 --max-ttl 1",
    ] {
        assert_eq!(ask(&router, &format!("{words} --timeout-milliseconds 1")).code, Some(1));
    }
    let frames = collect(&tap, 3, is_mpls);
    let fields = [
        "_ws.malformed",
        "mpls.label",
        "mpls.ttl",
        "ip.len",
        "ip.ttl",
        "ip.opt.ra",
        "ipv6.hlim",
        "ipv6.opt.router_alert",
        "udp.checksum.status",
        "udp.dstport",
        "mpls_echo.msg_type",
        "mpls_echo.reply_mode",
        "mpls_echo.flag_t",
        "mpls_echo.tlv.type",
        "mpls_echo.tlv.fec.type",
        "mpls_echo.tlv.fec.value",
    ];
    let fec = "41 00010400c0000202000000070001";
    assert_eq!(
        lines(
            &tshark_fields(&frames, &fields).join("\n").replace("False", "0").replace("True", "1")
        ),
        [
            format!("101 255 200 1 0 1 3503 1 2 0 1,3 {fec}"),
            format!("101 255 1 69 1 3503 1 2 0 1,11 {fec}"),
            format!("101 1 112 1 0 1 3503 1 2 1 1,20,64508 {fec}")
        ]
    );
    ask(&router, "ping 8").failed_with(&["no segment of tree <192.0.2.2, 8>"]);
    ask(&router, "ping 7 --instance 5").failed_with(&["no such instance here; it has 1"]);
    ask(&router, "ping 7 --source 192.0.2.77").failed_with(&["replies cannot come to 192.0.2.77"]);
}

/// Each hop as `parent>node`, by the last numbers of their addresses, with its fault.
fn edges(trace: &Value) -> Vec<String> {
    let (hops, name) = (trace["hops"].as_array().unwrap(), |hop: &Value| {
        hop["address"].as_str().map_or("*".into(), |address| address[8..].to_owned())
    });
    let edge = |hop: &Value| {
        format!(
            "{}>{} {}",
            name(&hops[hop["parent"].as_u64().unwrap() as usize]),
            name(hop),
            hop["fault"].as_str().unwrap_or("")
        )
        .trim()
        .into()
    };
    let mut edges: Vec<_> = hops[1..].iter().map(edge).collect();
    edges.sort();
    edges
}

#[test]
fn ping_and_traceroute_find_each_instance_and_where_it_breaks() {
    let _guard = exclusive();
    // Instance 1 is A.1, and active. Instance 2 is A.2.
    let scenario = Scenario {
        dataplane: Dataplane::Mpls,
        shapes: vec![Shape::NonAdjacent, Shape::Adjacent],
        active: 1,
    };
    let own_sid = |router| format!("[[label]]\nlabel = 1600{router}\nlocal = true\n");
    let config = |router| scenario.config(router).replace(&own_sid(router), "") + &own_sid(router);
    let mut lab = ControlledLab::start(binary(), "", |_| String::new()).unwrap();
    lab.controller.kill();
    let lab = &lab.lab;
    lab.configure(config).unwrap();
    let at_root = |words: &str| ask(lab.router(1), words);
    let answers =
        |report: Value| {
            Vec::from_iter(
                report["leaves"].as_array().unwrap().iter().map(|leaf| {
                    format!("{} {}", leaf["address"].as_str().unwrap(), leaf["answered"])
                }),
            )
        };
    let patient = "--timeout-milliseconds 30000";
    for (flag, instance) in [("", 1), ("--instance 2", 2)] {
        let report = at_root(&format!("ping 1 {flag} {patient} --json")).json();
        assert_eq!(
            (report["instance_id"].clone(), answers(report)),
            (
                json!(instance),
                vec!["192.0.2.2 3".to_owned(), "192.0.2.6 3".into(), "192.0.2.7 3".into()]
            )
        );
    }
    assert_eq!(
        answers(at_root(&format!("ping 1 --leaf 192.0.2.6 {patient} --json")).json()),
        ["192.0.2.6 3"]
    );
    assert_eq!(
        edges(&at_root(&format!("traceroute 1 {patient} --json")).json()),
        ["1>2", "2>6", "2>7"]
    );
    assert_eq!(
        edges(&at_root(&format!("traceroute 1 --instance 2 {patient} --json")).json()),
        ["1>2", "2>3", "2>5", "3>6", "5>7"]
    );
    assert_eq!(
        edges(
            &ask(lab.router(5), &format!("traceroute 1 --root 192.0.2.1 {patient} --json")).json()
        ),
        ["5>7"]
    );

    // R6 gets each packet twice.
    let (r3, header) = (config(3), "[[segment.branch]]");
    let branch = r3.split(header).nth(1).unwrap().split("[[").next().unwrap();
    let again = [header, &branch.replace("fe80::6", "2001:db8:0:36::6"), header].concat();
    lab.router(3).apply(&r3.replacen(header, &again, 1)).unwrap();
    at_root(&format!("ping 1 --instance 2 --leaf 192.0.2.6 {patient}"))
        .failed_with(&["leaves with a fault: 1 of 1"]);
    lab.router(3).apply(&r3).unwrap();

    let without_segments = Scenario { shapes: vec![Shape::NonAdjacent], ..scenario.clone() };
    lab.router(5).apply(&without_segments.config(5)).unwrap();
    lab.set_link((3, 6), false).unwrap();
    await_shown(lab.router(3), "segments", "/segments/0/state", "down");
    let ping = at_root("ping 1 --instance 2 -c 1").failed_with(&["leaves with a fault: 2 of 3"]);
    assert_eq!(
        lines(&ping.stdout)[3..],
        ["192.0.2.6 0/1 - no answer", "192.0.2.7 0/1 - no answer"]
    );
    let drawing = at_root(&format!("traceroute 1 --instance 2 {patient}"))
        .failed_with(&["the tree has a fault"])
        .stdout;
    let drawn: Vec<_> =
        drawing.lines().skip(2).map(|line| line.split("  <").next().unwrap().trim_end()).collect();
    assert_eq!(
        drawn[1..],
        [
            "└─ 192.0.2.2",
            "   ├─ 192.0.2.3",
            "   │  └─ *",
            "   └─ 192.0.2.5",
            "Leaves not found: 192.0.2.6, 192.0.2.7"
        ],
        "{drawing}"
    );
    assert!(
        drawing.contains("the branch is down")
            && drawing.contains("it does not know the label (return code 11)"),
        "{drawing}"
    );
}

/// RFC 9524 A.2.1.
#[test]
fn plain_ping_reaches_an_srv6_leafs_replication_sid() {
    let _guard = exclusive();
    let scenario =
        Scenario { dataplane: Dataplane::Srv6, shapes: vec![Shape::Adjacent], active: 1 };
    let lab = LiveLab::start(binary(), |router| scenario.config(router)).unwrap();
    let sid = |router| {
        show(lab.router(router), "segments")["segments"][0]["sid"].as_str().unwrap().to_owned()
    };
    let ping = |to: &str, wait: &str| {
        run(lab.namespace(1).command("ping").args([
            "-n",
            "-c",
            "1",
            "-w",
            wait,
            "-I",
            "2001:db8::1",
            to,
        ]))
    };
    for leaf in [2, 6] {
        assert!(
            ping(&sid(leaf), "30")
                .succeeded()
                .stdout
                .contains(&format!("bytes from {}", sid(leaf)))
        );
    }
    ask(lab.router(1), "ping 1").failed_with(&["use plain `ping`"]);

    // Through R2's SID, with the checksum for R7's: every leaf gets it, and only R7 answers.
    let dropped = |router| {
        reason_counts(&show(lab.router(router), "counters"))
            .get("bad_checksum")
            .copied()
            .unwrap_or(0)
    };
    let (at_r2, at_r6) = (dropped(2), dropped(6));
    let mut request =
        ip("2001:db8::1", &sid(7), 64).icmpv6(128, 0, 0x0001_0002, b"through the tree");
    request[24..40].copy_from_slice(&v6(&sid(2)));
    let (tap, r2, r1) = (
        treesid_lab::Tap::open(lab.namespace(1), "l12").unwrap(),
        [2, 0, 0, 0, 2, 1],
        [2, 0, 0, 0, 1, 2],
    );
    tap.send(&ethernet(r2, r1, IPV6, &request)).unwrap();
    let reply = collect(&tap, 1, |frame| frame.ends_with(b"through the tree")).remove(0);
    assert_eq!(
        reply[14..],
        ip(&sid(7), "2001:db8::1", reply[21]).icmpv6(129, 0, 0x0001_0002, b"through the tree")
    );
    wait_until("the others to drop it", || Ok(dropped(2) > at_r2 && dropped(6) > at_r6)).unwrap();
}
