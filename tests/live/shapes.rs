//! The shapes of tree that a server with few ports has, inside XDP and compared with the workers.

use fastrand::Rng;
use treesid_lab::{RouterProcess, wait_until};

use super::differential::assert_paths_agree;
use super::probes::{Probes, silent_rig};
use super::rig::*;
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::plane::{Plane, sids_of, srv6_sid_of};
use crate::support::seed::seed;

const TREE: u32 = 15000;
const CONTEXTS: [Option<u32>; 4] = [None, Some(20001), Some(20002), Some(20003)];
const DATA: &[u8] = &[7; 30];
/// With an IPv4 and a UDP header it fills an MTU of 1500.
const FULL: &[u8] = &[7; 1472];

/// Two next hops for the SID 16000, and an SR Policy of color 1 by weight and of color 2 by class.
fn ways_to_share(plane: Plane) -> String {
    let via = "via = [{ @b }, { @c, weight = 2 }, { @a }]\n";
    let next_hops = match plane {
        Plane::Mpls => format!("[[label]]\nlabel = 16000\n{via}"),
        Plane::Srv6 => format!("[[route]]\nprefix = \"{}/128\"\n{via}", srv6_sid_of(16000)),
    };
    let by_weight = "{ segments = [$16001], @b, weight = 3 }, { segments = [$16002], @b }, { segments = [$16000] }";
    let by_class = "{ segments = [$16003], @b, class = 0 }, { segments = [$16000], class = 5 }";
    next_hops + &sr_policy(1, "", &[by_weight]) + &sr_policy(2, "", &[by_class])
}

/// What a tree carries.
#[derive(Clone)]
enum Payload {
    Ip(Bytes),
    Ethernet(Bytes),
}

/// The packet as it arrives on `a`. `label` is its entropy label or flow label, unless that is 0.
fn carried(plane: Plane, context: Option<u32>, class: u8, label: u32, payload: &Payload) -> On {
    let (protocol, bytes) = match payload {
        Payload::Ip(packet) => (if packet[0] >> 4 == 6 { 41 } else { 4 }, packet),
        Payload::Ethernet(frame) => (143, frame),
    };
    if plane == Plane::Mpls {
        let entropy = [7, label].into_iter().filter(|_| label != 0);
        let stack = [TREE].into_iter().chain(entropy).chain(context);
        return arriving(
            "a",
            MPLS,
            &labels(&Vec::from_iter(stack.map(|it| (it, class, 9))), bytes),
        );
    }
    let outer = ip("2001:db8::1", &srv6_sid_of(TREE), 9).class(class << 5).flow_label(label);
    let packet = match context {
        None => outer.carrying(protocol, bytes),
        Some(context) => outer.carrying(43, &srh(protocol, 1, &[&srv6_sid_of(context)], bytes)),
    };
    arriving("a", IPV6, &packet)
}

/// The IPv4 packet with a Router Alert option put in.
fn with_option(packet: &[u8]) -> Bytes {
    let mut header = [&packet[..20], &[0x94, 4, 0, 0]].concat();
    (header[0], header[10], header[11]) = (0x46, 0, 0);
    header[2..4].copy_from_slice(&(packet.len() as u16 + 4).to_be_bytes());
    set_ipv4_checksum(&mut header);
    [&header, &packet[20..]].concat()
}

fn frame_of(packet: &[u8]) -> Bytes {
    let header = if packet[0] >> 4 == 6 { group_v6(9) } else { group_v4(9) };
    ethernet(header.group_mac(), [2; 6], header.ethertype(), packet)
}

fn context_key(context: Option<u32>) -> String {
    context.map(|context| format!("context = ${context}\n")).unwrap_or_default()
}

/// Lets the SR domain carry a frame that fills an edge port's MTU.
pub fn roomy(rig: Rig) -> Rig {
    for port in ["a", "b", "c"] {
        rig.node.ip(&format!("link set dev {port} mtu 1700")).unwrap();
        rig.peers[port].ip("link set dev eth0 mtu 1700").unwrap();
    }
    rig
}

fn roomy_config(plane: Plane, items: &str) -> String {
    let text = config(&plane.expand(&(items.to_owned() + &ways_to_share(plane))));
    let text = text.replace("[node]\n", "[node]\nicmp_errors_per_second = 0\n");
    ["a", "b", "c"].iter().fold(text, |text, port| with_mtu(&text, port, 1700))
}

/// Returns configurations, each with packets that XDP must replicate by itself.
fn plain_cases(plane: Plane) -> Vec<(String, Vec<On>)> {
    let packets =
        [group_v4(9).udp(FULL), group_v6(9).udp(DATA), with_option(&group_v4(9).udp(DATA))];
    let mut frames = Vec::from(packets.each_ref().map(|packet| frame_of(packet)));
    frames.extend([tagged(0xa007, &frames[0]), ethernet([0x45; 6], [2; 6], 0x0806, &[1; 28])]);
    let all = |context, payloads: &[Payload]| {
        Vec::from_iter(payloads.iter().map(|payload| carried(plane, context, 0, 0, payload)))
    };
    let (packets, bridged) =
        (packets.map(Payload::Ip), Vec::from_iter(frames.iter().cloned().map(Payload::Ethernet)));
    let flows = (0..40_u16).map(|flow| {
        let packet = [group_v4(9), group_v6(9)][usize::from(flow % 2)].udp_from(flow, DATA);
        let payload =
            if flow % 5 == 0 { Payload::Ethernet(frame_of(&packet)) } else { Payload::Ip(packet) };
        carried(
            plane,
            None,
            flow as u8 % 8,
            if flow % 3 == 0 { 100 + u32::from(flow) } else { 0 },
            &payload,
        )
    });
    let sourced =
        (0..20).map(|flow| frame_of(&group_v4(9).class(flow << 3).udp_from(flow.into(), DATA)));
    let sourced = sourced.chain(frames[..4].iter().cloned()).map(|frame| ("src", frame));
    let sourced = Vec::from_iter(sourced);

    let one_port = "branch = [{ sid = $101, @b }, { sid = $102, @c }, { sid = $103, @b, segments = [$16] }, { sid = $104, @b }]";
    let sharing = format!(
        "branch = [{{ sid = $101, segments = [$16000] }}, {{ sid = $102, {} }}, {{ sid = $103, {} }}]",
        by_color(1),
        by_color(2)
    );
    let tree = |fields: &str| segment(1, &format!("sid = ${TREE}\n{fields}"));
    let rooted = |fields: &str, carries: &str| {
        root(1, "", &format!("sid = ${TREE}\nleaf = true\n{fields}"))
            + &rooted_here(&service("in", 1, carries))
    };
    let vlans =
        "egress = [\"rx\", { interface = \"rx\", vlan = 8 }, { interface = \"rx\", vlan = 9 }]";
    let services = service("tv", 1, vlans)
        + &service("radio", 1, "context = $20001\negress = [\"rx2\"]")
        + &service(
            "lan",
            1,
            "context = $20002\npayload = \"ethernet\"\negress = [\"rx\", \"rx2\"]",
        );
    let of_services =
        [all(None, &packets), all(CONTEXTS[1], &packets), all(CONTEXTS[2], &bridged)].concat();
    let routed = "ingress = [{ interface = \"src\" }, { interface = \"src\", vlan = 7 }]\n\
        egress = [\"rx\", \"src\", { interface = \"src\", vlan = 7 }]";
    let lan =
        "payload = \"ethernet\"\ningress = [{ interface = \"src\" }]\negress = [\"src\", \"rx\"]";
    let mut cases = vec![
        (tree(&sharing), flows.collect()),
        (tree("leaf = true") + &services, of_services.clone()),
        // A bud passes on the packets of a service that it does not have.
        (
            tree(&format!("leaf = true\n{one_port}")) + &services,
            [of_services, all(CONTEXTS[3], &packets)].concat(),
        ),
        (rooted(&sharing, routed), sourced.clone()),
        (rooted(one_port, lan), sourced.clone()),
        (rooted("", routed), sourced),
    ];
    if plane == Plane::Mpls {
        let popped = arriving("a", MPLS, &labels(&[(20001, 0, 9)], &group_v4(9).udp(DATA)));
        cases[1].1.push(popped);
    }
    cases
}

/// The virtual machines run this too, on each kernel.
pub fn assert_xdp_takes_every_shape(router: &RouterProcess, probes: &mut Probes) {
    for (plane, cpumap) in Plane::BOTH.into_iter().zip(["off", "on"]) {
        for (items, frames) in plain_cases(plane) {
            let config = roomy_config(plane, &items);
            let in_xdp = assert_paths_agree(router, probes, &config, cpumap, &frames);
            assert_eq!(in_xdp, frames.len() as u64, "{plane:?}: {items}");
            assert_eq!(show(router, "segments")["segments"][0]["path"], "xdp");
        }
    }
}

#[test]
fn xdp_takes_every_plain_packet_of_every_shape() {
    let rig = roomy(silent_rig());
    assert_xdp_takes_every_shape(&rig.start(&config("")), &mut Probes::open(&rig));
}

fn any_branches(random: &mut Rng) -> String {
    let (weighted, by_class, count) = (by_color(1), by_color(2), random.u32(..7));
    let ways =
        ["@a", "@b", "@b", "@c, segments = [$16]", "segments = [$16000]", &weighted, &by_class];
    let branch = |sid| {
        let way = ways[random.usize(..ways.len())];
        let backup =
            if way == "@b" && random.bool() { ", backup = { segments = [$16000] }" } else { "" };
        format!("{{ sid = ${sid}, {way}{backup} }},")
    };
    (101..101 + count).map(branch).collect()
}

fn any_items(random: &mut Rng) -> String {
    let (is_root, branches) = (random.u8(..3) == 0, any_branches(random));
    let fields = format!("sid = ${TREE}\nleaf = {}\nbranch = [{branches}]", random.u8(..4) > 0);
    let mut items = if is_root { root(1, "", &fields) } else { segment(1, &fields) };
    for (vlan, context) in CONTEXTS.into_iter().enumerate() {
        let (is_ethernet, is_wanted) = (random.bool(), random.u8(..4) > 0);
        let tagged = ["{ interface = \"src\", vlan = 1 }", "{ interface = \"rx\", vlan = 2 }"];
        let all = ["\"rx\"", "\"rx2\"", "\"src\""]
            .into_iter()
            .chain(tagged.into_iter().filter(|_| !is_ethernet));
        let egress = Vec::from_iter(all.filter(|_| random.bool())).join(", ");
        let payload = if is_ethernet { "ethernet" } else { "ip" };
        let model = if random.bool() && !is_ethernet { "uniform" } else { "pipe" };
        let mut fields =
            format!("payload = \"{payload}\"\nttl_model = \"{model}\"\negress = [{egress}]\n");
        if is_root && (vlan > 0 || !is_ethernet) {
            let vlan = if vlan > 0 { format!(", vlan = {vlan}") } else { String::new() };
            fields += &format!("ingress = [{{ interface = \"src\"{vlan} }}]\n");
        }
        if is_wanted {
            items += &service(&vlan.to_string(), 1, &(fields + &context_key(context)));
        }
    }
    if random.bool() {
        items += "[[forwarding_class]]\nclass = 5\ndscp = [8, 9, 10, 46]\ntc = [1, 2]\n";
    }
    if is_root { rooted_here(&items) } else { items }
}

fn any_frame(random: &mut Rng, plane: Plane, is_root: bool) -> On {
    let header = if random.bool() { group_v4(9) } else { group_v6(9) }.class(random.u8(..));
    let data = &FULL[..[18, 18, 200, 1448, 1452, 1472][random.usize(..6)]];
    let mut packet = match random.u8(..8) {
        0 => header.unfinished_udp(data),
        _ => header.udp_from(random.u16(..), data),
    };
    if !header.is_v6() && random.u8(..8) == 0 {
        packet = with_option(&packet);
    }
    // A longer packet would not get through an edge port.
    packet.truncate(1500);
    let mut frame = match random.u8(..6) {
        0 => ethernet(std::array::from_fn(|_| random.u8(..)), [2; 6], 0x0806, &packet[20..]),
        _ => frame_of(&packet),
    };
    if random.u8(..4) > 0 {
        frame = tagged(random.u16(..4) | random.u16(..8) << 13, &frame);
    }
    let payload =
        if random.bool() { Payload::Ip(packet) } else { Payload::Ethernet(frame.clone()) };
    let (context, label) =
        (CONTEXTS[random.usize(..4)], if random.u8(..4) == 0 { random.u32(16..999) } else { 0 });
    let (port, mut frame) = match is_root && random.u8(..4) > 0 {
        true => ("src", frame),
        false => carried(plane, context, random.u8(..8), label, &payload),
    };
    if random.u8(..4) == 0 {
        let at = random.usize(14..frame.len().min(120));
        frame[at] = random.u8(..);
    }
    (port, frame)
}

#[test]
fn both_paths_give_the_same_bytes_and_counters_on_generated_shapes() {
    let (rig, mut random) = (roomy(silent_rig()), Rng::with_seed(seed()));
    let (router, mut probes) = (rig.start(&roomy_config(Plane::Mpls, "")), Probes::open(&rig));
    let (mut in_xdp, mut sent) = (0, 0);
    for case in 0..160 {
        let (plane, items) = (Plane::BOTH[case % 2], any_items(&mut random));
        let is_root = items.contains("[[policy]]");
        let frames = Vec::from_iter((0..120).map(|_| any_frame(&mut random, plane, is_root)));
        let (config, cpumap) = (roomy_config(plane, &items), ["on", "off"][case / 2 % 2]);
        in_xdp += assert_paths_agree(&router, &mut probes, &config, cpumap, &frames);
        sent += frames.len() as u64;
    }
    println!("{in_xdp} of {sent} packets were replicated inside XDP");
    assert!(in_xdp > sent / 3, "only {in_xdp} of {sent} packets were replicated inside XDP");
}

/// Two trees of different widths take turns on `b`, from two ingress ports, and in bursts.
#[test]
fn one_port_gets_each_of_256_copies_once_and_in_order() {
    let rig = silent_rig();
    let (router, mut probes) = (rig.start(&config("")), Probes::open(&rig));
    let senders = ["a", "c"].map(|port| (port, rig.tap(port)));
    // A veth frees its ring 16 entries at a time, so it has room for 256 only after a multiple of 16.
    // XDP would therefore lose copies of every second packet of a tree of 250.
    let cases = [([256, 16], "xdp"), ([64, 17], "xdp"), ([8, 30], "xdp"), ([250, 3], "workers")];
    for (widths, path) in cases {
        let tree = |(id, width): (u32, u32)| {
            let branches: String =
                (0..width).map(|at| format!("{{ sid = {}, @b }},", 1000 * id + at)).collect();
            segment(id, &format!("sid = {}\nbranch = [{branches}]", TREE + id))
        };
        router.apply(&config(&(1..).zip(widths).map(tree).collect::<String>())).unwrap();
        await_shown(&router, "segments", "/segments/0/path", path);
        let (before, mut expected) = (packets_in_xdp(&router), [Vec::new(), Vec::new()]);
        let (mut came, mut wanted) = (Vec::new(), 0);
        let mut await_copies = |count: u32| {
            let _ = wait_until("the copies", || {
                came.extend(probes.received("b"));
                Ok(came.len() >= count as usize)
            });
        };
        for number in 0..12 {
            for (index, (port, sender)) in senders.iter().enumerate() {
                // No more copies are on their way than a veth's ring is sure to hold.
                await_copies(wanted.min((wanted + widths[index]).saturating_sub(240)));
                let (id, payload) = (index as u32 + 1, group_v4(9).udp_from(number, DATA));
                sender
                    .send(&arriving(port, MPLS, &labels(&[(TREE + id, 0, 9)], &payload)).1)
                    .unwrap();
                let copy = |at| leaving("b", MPLS, &labels(&[(1000 * id + at, 0, 8)], &payload)).1;
                expected[index].extend((0..widths[index]).map(copy));
                wanted += widths[index];
            }
        }
        await_copies(wanted);
        let (first, second): (Vec<_>, _) =
            came.into_iter().partition(|frame| sids_of(frame)[0] < 2000);
        assert!([first, second] == expected, "{widths:?}: {}", show(&router, "counters"));
        assert_eq!(packets_in_xdp(&router) - before, if path == "xdp" { 24 } else { 12 });
    }
}
