//! IGMP and MLD: the parser, and a router and a host under any packets, at any times.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use treesid_membership::{Config, Family, Host, Message, Packet, Quota, Router, SourceMapping};

use crate::Target;
use crate::support::packets::{checksum, hex};

/// Steps of a byte that sets a pause or a local event, a byte of length, and a message of that length.
pub const MEMBERSHIP: Target = Target { name: "membership", seeds, run };

const MTU: usize = 1280;

fn seeds() -> Vec<Vec<u8>> {
    let (group, source) = (format!("ff05{:028x}", 7), format!("2001{:028x}", 1));
    let igmp = [
        "22 00 0000 0000 0002 04 00 0001 ef010101 0a000001 05 00 0002 e8010101 0a000001 0a000002"
            .into(),
        "22 00 0000 0000 0002 03 00 0001 ef010101 0a000002 06 00 0001 e8010101 0a000001".into(),
        "11 0a 0000 e8010101 02 7d 0001 0a000002".into(),
        "11 1e 0000 e0000001 02 7d 0000".into(),
        "11 64 0000 00000000".into(),
        "16 00 0000 e8020202".into(),
        "17 00 0000 e8020202".into(),
        "12 00 0000 ef010101".into(),
    ];
    let mld = [
        format!("8f 00 0000 0000 0001 05 00 0001 {group} {source}"),
        format!("82 00 0000 03e8 0000 {group} 02 7d 0001 {source}"),
        format!("83 00 0000 0000 0000 {group}"),
        format!("84 00 0000 0000 0000 {group}"),
    ];
    let step = |text: &String| [&[9, hex(text).len() as u8][..], &hex(text)].concat();
    [&igmp[..], &mld].map(|messages| messages.iter().flat_map(step).collect()).into()
}

/// Gives a message valid headers and checksums, which a fuzzer would seldom find.
fn wrap(sender: u8, message: &[u8]) -> Vec<u8> {
    let (mut message, len) = (message.to_vec(), message.len());
    message.resize(len.max(4), 0);
    message[2..4].fill(0);
    let (mut header, sum);
    if message[0] < 128 {
        header =
            hex(&format!("4500 {:04x} 00000000 0102 0000 c00002{sender:02x} e0000016", 20 + len));
        let header_sum = checksum(&header);
        header[10..12].copy_from_slice(&header_sum.to_be_bytes());
        sum = checksum(&message);
    } else {
        let addresses = format!("fe80{sender:028x} ff02{:028x}", 0x16);
        header = hex(&format!("60000000 {:04x} 0001 {addresses} 3a00 05020000 0100", 8 + len));
        sum = checksum(&[&header[8..40], &[0, len as u8, 0, 58], &message].concat());
    }
    message[2..4].copy_from_slice(&sum.to_be_bytes());
    [header, message].concat()
}

fn config(fast_leave: bool) -> Config {
    let groups = "232.2.0.0/16".parse().expect("it is a prefix");
    let source_map = vec![SourceMapping { groups, sources: [[10, 0, 0, 9].into()].into() }];
    let (max_groups, max_sources, max_sources_per_group) = (4, 8, 4);
    Config {
        fast_leave,
        source_map,
        max_groups,
        max_sources,
        max_sources_per_group,
        ..Config::default()
    }
}

fn run(input: &[u8]) -> bool {
    let _ = Packet::decode(input);
    Family::ALL.map(|family| run_family(family, input)).contains(&true)
}

fn run_family(family: Family, mut input: &[u8]) -> bool {
    let address = if family == Family::Ipv4 { "192.0.2.5" } else { "fe80::5" };
    let (address, quota) = (address.parse().expect("it is an address"), Quota::default());
    let mut router = Router::new(family, config(false), quota.clone());
    let (mut host, mut now) = (Host::new(family, 1), Instant::now());
    let (mut delivered, mut was_joined) = (BTreeMap::new(), false);
    router.start(address, now);
    host.start(address, MTU, now);
    while let [event, len, rest @ ..] = input {
        let message;
        (message, input) = rest.split_at(rest.len().min((*len).into()));
        match event {
            255 => drop(router.stop()),
            254 => router.start(address, now),
            252..254 => router.configure(config(*event == 252), now),
            pause => now += Duration::from_millis(u64::from(*pause).pow(3) / 50),
        }
        let _ = Packet::decode(message);
        if let Ok(packet) = Packet::decode(&wrap(event % 16, message)) {
            assert_eq!(Packet::decode(&packet.encode()).as_ref(), Ok(&packet));
            router.handle_packet(&packet, now);
            host.handle_packet(&packet, now);
        }
        let queries = Vec::from_iter(std::iter::from_fn(|| router.poll_transmit(now)).take(100));
        // The host joins what the router has learned, as a proxy does.
        while let Some((group, filter)) = router.poll_change() {
            host.set_filter(group, filter.clone());
            delivered.remove(&group);
            delivered.extend(filter.map(|filter| (group, filter)));
        }
        let reports = Vec::from_iter(std::iter::from_fn(|| host.poll_transmit(now)).take(100));
        for packet in queries.iter().chain(&reports) {
            let bytes = packet.encode();
            assert!(bytes.len() <= MTU && Packet::decode(&bytes).is_ok(), "{packet:?}");
            assert_ne!(packet.message, Message::Report(Vec::new()));
        }
        let deadlines = [router.deadline(), host.deadline()];
        assert!(deadlines.iter().flatten().all(|deadline| *deadline > now), "it spins");
        let known = router.groups().filter_map(|group| Some((group, router.filter(group)?)));
        assert_eq!(delivered, known.collect(), "a change went unreported");
        assert!(quota.groups() == delivered.len() && quota.groups() <= 4 && quota.sources() <= 8);
        was_joined |= !delivered.is_empty();
    }
    was_joined
}
