//! Several routers, or several hosts, on one LAN.

use nix::sys::signal::Signal;

use super::*;
use crate::support::captures::dissect;
use crate::support::cli::binary;

fn has_role(router: &RouterProcess, role: &str) {
    await_groups(router, |view| view.lans.len() == 2 && view.lans.iter().all(|it| it.role == role));
}

fn not_joined(router: &RouterProcess) -> u64 {
    show(router, "counters")["drops"]["not_joined"].as_u64().unwrap()
}

#[test]
fn of_two_leaves_only_the_querier_delivers_and_the_other_takes_over() {
    let (rig, second) = (Rig::new(&["a", "rx"]), Namespace::new().unwrap());
    let (core, lan) = (&rig.peers["a"], &rig.peers["rx"]);
    second
        .veth("a", &format!("address {}", mac_text(own_mac("a"))))
        .join(core.veth("eth1", ""))
        .unwrap();
    second.veth("rx", "").join(lan.veth("eth1", "")).unwrap();
    second.ip("address add 10.0.4.3/24 dev rx\naddress add fe80::3/64 dev rx").unwrap();
    bridge(lan, "mcast_snooping 0", &["eth0", "eth1"]);
    lan.ip("address add 10.0.4.2/24 dev br0\naddress add fe80::2/64 dev br0").unwrap();
    let config = with_membership(&(interfaces(&["a", "rx"]) + &leaf("\"rx\"")), "rx", "true");
    let [receiver, messages] = [(); 2].map(|()| Tap::open(lan, "br0").unwrap());
    let senders = ["eth0", "eth1"].map(|name| Tap::open(core, name).unwrap());
    let mut low = rig.start(&config);
    let high = RouterProcess::start(binary(), &second, &config).unwrap();
    let (mut host, flows) = (Receiver::on(lan, "br0"), [group_v4(9), group_v6(9)]);
    flows.iter().for_each(|flow| _ = host.run(&["include", &flow.destination, &flow.source]));
    // Returns how many of the ten datagrams that each leaf gets came from the lower one.
    let send_ten = || {
        let frames = || flows.iter().cycle().take(10).map(|flow| on_tree(flow, DATA).1);
        senders.iter().for_each(|sender| send_all(sender, frames()));
        let frames = collect(&receiver, 10, is_datagram);
        assert_eq!(frames.len(), 10);
        frames.iter().filter(|frame| frame[6..12] == own_mac("rx")).count()
    };

    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        has_role(&low, "querier");
        has_role(&high, "non_querier");
        await_groups(&low, |view| view.groups.len() == 2);
        await_groups(&high, |view| view.groups.len() == 2);
        let dropped = not_joined(&high);
        assert_eq!(send_ten(), 10);
        await_shown(&high, "counters", "/drops/not_joined", dropped + 10);
        assert_eq!(
            reason_for(&high, "232.1.1.1"),
            "10.0.4.1 is the querier, and only the querier delivers"
        );

        low.signal(signal).and_then(|()| low.wait_exit()).unwrap();
        has_role(&high, "querier");
        assert_eq!(send_ten(), 0);
        low.restart().unwrap();
    }
    assert!(high.log().contains("10.0.4.1 is the IGMP querier on rx"), "{}", high.log());

    let frames = Vec::from_iter(messages.received().unwrap().into_iter().filter(is_membership));
    let fields = [
        "ip.src",
        "igmp.maddr",
        "igmp.max_resp",
        "ipv6.src",
        "icmpv6.mld.multicast_address",
        "icmpv6.mld.maximum_response_code",
    ];
    let dissected = dissect(&frames, &fields);
    let count = |line: &str| dissected.iter().filter(|it| *it == line).count();
    assert_eq!(
        (count("10.0.4.1 224.0.0.1 1"), count("fe80::1 ff02::1 100")),
        (1, 1),
        "{dissected:#?}"
    );
    assert!(
        count("10.0.4.1 224.0.0.1 30") > 0 && count("fe80::1 ff02::1 3000") > 0,
        "{dissected:#?}"
    );
}

#[test]
fn two_leaves_without_ipv4_addresses_let_mld_choose_the_one_that_delivers() {
    let rig = Rig::new(&["rx"]);
    let config = |port: &str| {
        format!(
            "[node]\naddress = \"2001:db8::2\"\n[[interface]]\nname = \"{port}\"\nmembership = true\n"
        )
    };
    rig.node.ip("address flush dev rx").unwrap();
    rig.peers["rx"].ip("address flush dev eth0").unwrap();
    let low = rig.start(&config("rx"));
    let high = RouterProcess::start(binary(), &rig.peers["rx"], &config("eth0")).unwrap();
    has_role(&high, "non_querier");
    let lans = [low, high].map(|router| router.client().groups().unwrap().lans).concat();
    let shown =
        Vec::from_iter(lans.iter().map(|it| format!("{} {}", it.address.unwrap(), it.delivers)));
    assert_eq!(
        shown,
        ["0.0.0.0 true", "fe80::ff:fe00:104 true", "0.0.0.0 false", "fe80::ff:fe00:204 false"]
    );
}

#[test]
fn a_leaf_sends_no_stream_back_onto_the_lan_that_it_came_from() {
    let rig = Rig::new(&["src", "b"]);
    let (lan, far) = (&rig.peers["src"], &rig.peers["b"]);
    far.veth("lan", "").join(lan.veth("eth1", "")).unwrap();
    bridge(lan, "mcast_snooping 0", &["eth0", "eth1"]);
    let flow = ip("10.0.3.2", "232.1.1.1", 32);
    let interfaces_of_leaf = "[node]\naddress = \"192.0.2.9\"\n[[interface]]\nname = \"eth0\"\nsr = true\n[[interface]]\nname = \"lan\"\nmembership = true\n";
    let leaf = RouterProcess::start(
        binary(),
        far,
        &(interfaces_of_leaf.to_owned() + &rooted_here(&leaf("\"lan\""))),
    )
    .unwrap();
    let ingress = r#"ingress = [{ interface = "src", source = "10.0.3.2", group = "232.1.1.1" }]"#;
    let tree = root(1, "", "sid = 15001\nbranch = [{ sid = 15000, @b }]")
        + &rooted_here(&service("tv", 1, ingress));
    let root = rig.start(&(interfaces(&["src", "b"]) + &neighbor("b") + &expand(&tree)));

    // The root's own join is what asks the leaf for the stream.
    assert_eq!(reason_for(&leaf, "232.1.1.1"), "");
    far.ip("address add 10.0.3.3/24 dev lan").unwrap();
    await_shown(
        &leaf,
        "groups",
        "/groups/0/reason",
        "source 10.0.3.2 is in 10.0.3.0/24, which is on this LAN",
    );
    send_all(&Tap::open(lan, "br0").unwrap(), vec![multicast("src", &flow, DATA).1; 10]);
    await_shown(&leaf, "counters", "/drops/not_joined", 10);
    await_shown(&root, "counters", "/sent/packets", 10);
    assert_eq!(show(&leaf, "counters")["sent"]["packets"], 0);
}

#[test]
fn fast_leave_cuts_a_stream_only_when_its_last_host_leaves() {
    let rig = Rig::new(&["a", "rx", "rx2"]);
    let (lan, hosts) = (&rig.peers["rx"], [(); 2].map(|()| Namespace::new().unwrap()));
    for (number, host) in (1..).zip(&hosts) {
        host.veth("eth0", "").join(lan.veth(&format!("eth{number}"), "")).unwrap();
        host.ip(&format!("address add 10.0.4.1{number}/24 dev eth0")).unwrap();
    }
    bridge(lan, "mcast_snooping 0", &["eth0", "eth1", "eth2"]);
    // Without fast leave, the last step would take longer than any wait.
    let router = rig.start(&edge(
        "{ fast_leave = true, robustness = 7, last_member_query_milliseconds = 25000 }",
    ));
    let (mut receivers, flow) =
        (hosts.each_ref().map(|host| Receiver::on(host, "eth0")), group_v4(9));
    for (receiver, address) in receivers.iter_mut().zip(["10.0.4.11", "10.0.4.12"]) {
        receiver.run(&["include", &flow.destination, &flow.source]);
        await_shown(&router, "groups", "/groups/0/last_reporter", address);
    }
    let queries = rig.tap("rx");
    receivers[1].run(&["leave", &flow.destination]);
    collect(&queries, 1, |frame| is_membership(frame) && frame[..6] == flow.group_mac());
    assert_eq!(show(&router, "groups")["groups"][0]["sources"][0], flow.source);
    await_delivery(&rig, &router, &[&flow], &[true]);
    receivers[0].run(&["leave", &flow.destination]);
    await_delivery(&rig, &router, &[&flow], &[false]);
}
