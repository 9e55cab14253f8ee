//! Live-live in `replay` and `check`. The bytes are those of RFC 8964 4.2, and for SRv6 of the manual.

use std::net::Ipv6Addr;

use crate::support::cli::treesid;
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::plane::{Plane, srv6_sid_of};

pub const LAST_NUMBER: u32 = (1 << 28) - 1;
const CONTEXT_SID: &str = "2001:db8:c0::";

fn context(plane: Plane) -> String {
    let context = if plane == Plane::Mpls { "20001".into() } else { format!("{CONTEXT_SID:?}") };
    format!("context = {context}\nredundancy = \"live-live\"\n")
}

pub fn instance(id: u32, text: &str) -> String {
    text.replace("instance_id = 1", &format!("instance_id = {id}"))
}

/// Instance N of tree 1 has SID 1500N. The second is a bud, with a branch to `c`. `fields` are the service's.
pub fn leaf(plane: Plane, fields: &str) -> String {
    plane.expand(
        &[
            segment(1, "sid = $15001\nleaf = true"),
            instance(2, &segment(1, "sid = $15002\nleaf = true\nbranch = [{ sid = $102, @c }]")),
            service("tv", 1, &format!("{}egress = [\"rx\"]\n{fields}", context(plane))),
        ]
        .concat(),
    )
}

/// Tree 2 has three candidate paths, which leave by `a`, `b` and `c` in order of preference.
pub fn root(plane: Plane) -> String {
    let segments = (1..).zip(["a", "b", "c"]).map(|(id, port)| {
        let fields = format!("sid = $1600{id}\nbranch = [{{ sid = $10{id}, @{port} }}]");
        instance(id, &segment(2, &fields))
    });
    let paths = (1..=3).map(|id| format!("{{ instance_id = {id}, preference = {} }},", 10 - id));
    let items =
        format!("[[policy]]\ntree_id = 2\ncandidate_path = [{}]\n", paths.collect::<String>())
            + &segments.collect::<String>()
            + &service("up", 2, &(context(plane) + "ingress = [{ interface = \"src\" }]"));
    plane.expand(&rooted_here(&items))
}

pub fn data(number: u32) -> Bytes {
    [&[7; 26][..], &number.to_be_bytes()].concat()
}

/// Returns the EtherType and the packet. The inner label has `ttls[1]`.
pub fn wrapped(
    plane: Plane,
    source: &str,
    sid: u32,
    ttls: [u8; 2],
    number: u32,
    payload: &[u8],
) -> (u16, Bytes) {
    if plane == Plane::Mpls {
        let body = [&number.to_be_bytes()[..], payload].concat();
        return (MPLS, labels(&[(sid, 0, ttls[0]), (20001, 0, ttls[1])], &body));
    }
    let context = Ipv6Addr::from_bits(u128::from_be_bytes(v6(CONTEXT_SID)) | u128::from(number));
    let routing = srh(4, 1, &[&context.to_string()], payload);
    (IPV6, ip(source, &srv6_sid_of(sid), ttls[0]).carrying(43, &routing))
}

/// A copy of packet `number`, as instance 1 brings it on `a` or instance 2 on `b`.
pub fn copy(plane: Plane, instance: u32, number: u32) -> On {
    let payload = group_v4(9).udp(&data(number));
    let (ethertype, packet) =
        wrapped(plane, "2001:db8::1", 15000 + instance, [20, 20], number, &payload);
    arriving(["a", "b"][instance as usize - 1], ethertype, &packet)
}

/// The same copy of instance 2, as the bud sends it on.
pub fn passed_on(plane: Plane, number: u32) -> On {
    let (ethertype, packet) =
        wrapped(plane, "2001:db8::1", 102, [19, 20], number, &group_v4(9).udp(&data(number)));
    leaving("c", ethertype, &packet)
}

pub fn delivery(number: u32) -> On {
    delivered("rx", &group_v4(8), &data(number))
}

/// What the root sends on the branch to `sid`, with the flow label left out.
pub fn from_root(plane: Plane, port: &'static str, sid: u32, number: u32, payload: &[u8]) -> On {
    let (ethertype, packet) = wrapped(plane, NODE_SOURCE, sid, [64, 64], number, payload);
    leaving(port, ethertype, &packet)
}

/// A root's flow label is a hash, of which RFC 8986 asks only that it is not zero.
pub fn without_flow_label(mut frame: Bytes) -> Bytes {
    if frame[12..14] == IPV6.to_be_bytes() {
        assert_ne!(flow_label_of(&frame), 0);
        frame[15] &= 0xf0;
        frame[16..18].fill(0);
    }
    frame
}

fn replay_root(config: &str, frames: &[On]) -> Outcome {
    let Outcome { sent, counters } = replay(config, frames);
    let sent = sent.into_iter().map(|(port, frame)| (port, without_flow_label(frame)));
    Outcome { sent: sent.collect(), counters }
}

#[test]
fn a_root_numbers_each_packet_and_sends_it_on_its_two_best_valid_paths() {
    for plane in Plane::BOTH {
        let frames = [0, 1].map(|number| multicast("src", &group_v4(9), &data(number)));
        let on = |port, sid| {
            [0, 1].map(|it| from_root(plane, port, sid, it, &group_v4(8).udp(&data(it))))
        };
        let all = config(&root(plane));
        replay_root(&all, &frames).is(&[on("a", 101), on("b", 102)].concat(), &[]);
        // A path of the other data plane is passed over.
        let other = if plane == Plane::Mpls { Plane::Srv6 } else { Plane::Mpls };
        let second = "sid = $16002\nbranch = [{ sid = $102,";
        let mixed = all.replace(&plane.expand(second), &other.expand(second));
        replay_root(&mixed, &frames).is(&[on("a", 101), on("c", 103)].concat(), &[]);
        let without_a = all.replace(&neighbor("a"), "");
        replay_root(&without_a, &frames).is(&[on("b", 102), on("c", 103)].concat(), &[]);
        replay_root(&without_a.replace(&neighbor("c"), ""), &frames).is(&on("b", 102), &[]);
    }
}

#[test]
fn both_trees_get_the_same_fragments_each_with_a_number_of_its_own() {
    let mut packet = group_v4(9).carrying(253, &[5; 1000]);
    let seal = |packet: &mut Bytes, flags: u16| {
        packet[6..8].copy_from_slice(&flags.to_be_bytes());
        set_ipv4_checksum(&mut packet[..20]);
    };
    seal(&mut packet, 0);
    let frame = ("src", ethernet(group_v4(9).group_mac(), peer_mac("src"), IPV4, &packet));
    // With two labels and the control word, or an SRH, these MTUs leave 600 bytes for each fragment's data.
    for (plane, mtu) in [(Plane::Mpls, 632), (Plane::Srv6, 684)] {
        let parts = [(0, 600, 0x2000), (1, 400, 75)].map(|(number, len, flags)| {
            let mut part = group_v4(8).carrying(253, &vec![5; len]);
            seal(&mut part, flags);
            (number, part)
        });
        let on =
            |port, sid| parts.clone().map(|(number, it)| from_root(plane, port, sid, number, &it));
        replay_root(&with_mtu(&config(&root(plane)), "b", mtu), std::slice::from_ref(&frame))
            .is(&[on("a", 101), on("b", 102)].concat(), &[]);
    }
}

#[test]
fn packet_too_big_allows_for_the_control_word() {
    let frame = multicast("src", &group_v6(9), &[7; 1500 - 48 - 11]);
    let sent = replay(&config(&root(Plane::Mpls)), &[frame]).on("src");
    assert_eq!(
        Vec::from_iter(sent.iter().map(|it| (it[54], &it[58..62]))),
        [(2, &1488_u32.to_be_bytes()[..])]
    );
}

/// `copies` has each one's time in microseconds, its instance and its number.
#[track_caller]
fn assert_delivers(
    fields: &str,
    copies: &[(u64, u32, u32)],
    numbers: &[u32],
    reasons: &[(&str, u64)],
) {
    for plane in Plane::BOTH {
        let frames =
            copies.iter().map(|&(time, instance, number)| (time, copy(plane, instance, number)));
        let onward = copies.iter().filter(|it| it.1 == 2).map(|it| passed_on(plane, it.2));
        let expected = Vec::from_iter(onward.chain(numbers.iter().copied().map(delivery)));
        replay_at(&config(&leaf(plane, fields)), &Vec::from_iter(frames)).is(&expected, reasons);
    }
}

fn in_turn(copies: &[(u32, u32)]) -> Vec<(u64, u32, u32)> {
    (0..).zip(copies).map(|(time, &(instance, number))| (time, instance, number)).collect()
}

#[test]
fn a_leaf_delivers_the_first_copy_and_a_bud_passes_on_all() {
    let copies = in_turn(&[(1, 5), (2, 5), (2, 6), (1, 6), (1, 8), (2, 7), (2, 8), (1, 9)]);
    assert_delivers("", &copies, &[5, 6, 8, 7, 9], &[("second_copy", 3)]);
}

#[test]
fn elimination_holds_across_the_wrap() {
    let numbers = [LAST_NUMBER - 1, LAST_NUMBER, 0, 1];
    let copies = in_turn(&[1, 2].map(|instance| numbers.map(|it| (instance, it))).concat());
    assert_delivers("", &copies, &numbers, &[("second_copy", 4)]);
}

#[test]
fn the_default_window_covers_50_ms_at_100000_packets_a_second() {
    let first = LAST_NUMBER - 7000;
    let number = |count: u32| (first + count) & LAST_NUMBER;
    // The faster tree loses every hundredth packet.
    let fast = (0..20_000)
        .filter(|count| count % 100 != 0)
        .map(|count| (u64::from(count) * 10, 1, number(count)));
    let slow = (0..20_000).map(|count| (u64::from(count) * 10 + 50_005, 2, number(count)));
    let mut copies = Vec::from_iter(fast.chain(slow));
    copies.sort();
    let mut seen = std::collections::BTreeSet::new();
    let numbers = Vec::from_iter(copies.iter().map(|it| it.2).filter(|&it| seen.insert(it)));
    assert_delivers("", &copies, &numbers, &[("second_copy", 19_800)]);
}

#[test]
fn beyond_the_window_a_copy_is_dropped_as_late_or_after_its_time_delivered_again() {
    let copies = in_turn(&[(1, 3), (1, 67), (2, 3), (2, 67)]);
    assert_delivers(
        "window_packets = 64",
        &copies,
        &[3, 67],
        &[("late_copy", 1), ("second_copy", 1)],
    );
    let copies = [(0, 1, 3), (1, 1, 4), (99_000, 2, 3), (101_000, 2, 4)];
    assert_delivers("window_milliseconds = 100", &copies, &[3, 4, 4], &[("second_copy", 1)]);
}

#[test]
fn a_root_that_starts_again_with_lower_numbers_loses_nothing() {
    let copies = in_turn(&[(1, 70), (2, 70), (1, 6), (2, 6), (2, 7), (1, 7)]);
    assert_delivers("window_packets = 64", &copies, &[70, 6, 7], &[("second_copy", 3)]);
    // The tree that brings the new numbers had not been feeding the leaf.
    let copies = in_turn(&[(1, 1 << 26), (2, 0)]);
    assert_delivers("", &copies, &[1 << 26, 0], &[]);
}

#[test]
fn a_damaged_copy_does_not_keep_the_sound_one_out() {
    let damaged = |at: usize| {
        let (port, mut frame) = copy(Plane::Mpls, 1, 5);
        frame[at] ^= 0x10;
        (port, frame)
    };
    let cut = ("a", copy(Plane::Mpls, 1, 5).1[..24].to_vec());
    replay(
        &config(&leaf(Plane::Mpls, "")),
        &[damaged(22), damaged(36), cut, copy(Plane::Mpls, 2, 5)],
    )
    .is(
        &[passed_on(Plane::Mpls, 5), delivery(5)],
        &[("bad_checksum", 1), ("truncated", 1), ("unknown_payload", 1)],
    );
}

#[test]
fn a_copy_whose_tree_sid_was_popped_upstream_is_eliminated_too() {
    let body = [&5_u32.to_be_bytes()[..], &group_v4(9).udp(&data(5))].concat();
    let popped = arriving("b", MPLS, &labels(&[(20001, 0, 20)], &body));
    replay(&config(&leaf(Plane::Mpls, "")), &[popped.clone(), copy(Plane::Mpls, 1, 5), popped])
        .is(&[delivery(5)], &[("second_copy", 2)]);
}

#[test]
fn check_refuses_what_cannot_be_numbered() {
    let of = |fields: &str| service("tv", 1, &format!("egress = [\"rx\"]\n{fields}"));
    let inside = service("radio", 1, "context = \"2001:db8:c0::9\"\negress = [\"rx\"]");
    let cases = [
        (of("redundancy = \"live-live\""), "a live-live service needs a context"),
        (of("redundancy = \"hot\"\ncontext = 16"), "live-live"),
        (of("window_packets = 64"), "only live-live has a window"),
        (of(&(context(Plane::Mpls) + "window_packets = 1000000")), "from 64 to 262144"),
        (of(&context(Plane::Srv6).replace("::", "::1")), "use a SID such as \"2001:db8:c0::\""),
        (of(&context(Plane::Srv6)) + &inside, "has all of 2001:db8:c0::/100"),
        (
            shared(&of(&(context(Plane::Mpls) + "ingress = [{ interface = \"src\" }]"))),
            "there is no second tree",
        ),
    ];
    for (items, phrase) in cases {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, config(&items)).unwrap();
        treesid(&[&"check", &file.path()]).failed_with(&[phrase]);
    }
}
