//! An ingress takes packets by the longest group prefix, and then by the longest source prefix.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;

use super::differential::assert_paths_agree;
use super::probes::{Probes, silent_rig};
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::seed::seed;

type Flow = (IpNet, Option<IpNet>);

/// Returns an address near `base`, so that prefixes of every length overlap.
fn near(base: &str, random: &mut fastrand::Rng) -> IpAddr {
    let mut flipped =
        |bits: u32| (0..random.u8(..3)).fold(0, |all, _| all ^ 1_u128 << random.u32(..bits));
    match base.parse().unwrap() {
        IpAddr::V4(base) => (base.to_bits() ^ flipped(24) as u32).to_be_bytes().into(),
        IpAddr::V6(base) => (base.to_bits() ^ flipped(112)).to_be_bytes().into(),
    }
}

fn addresses(random: &mut fastrand::Rng) -> (IpAddr, IpAddr) {
    let (source, group) =
        [("198.51.100.1", "232.1.1.1"), ("2001:db8:5::1", "ff3e::8000:1")][random.usize(..2)];
    (near(source, random), near(group, random))
}

fn flow(random: &mut fastrand::Rng) -> Flow {
    let (source, group) = addresses(random);
    let mut prefix = |address: IpAddr| {
        let longest = IpNet::from(address).max_prefix_len();
        let length = if random.u8(..4) == 0 { longest } else { random.u8(8..=longest) };
        IpNet::new(address, length).unwrap().trunc()
    };
    (prefix(group), Some(prefix(source)).filter(|_| random.bool()))
}

/// Flow N is that of a service whose label is 1000 + N.
fn services(flows: &[Flow]) -> String {
    let service = |(index, (group, source)): (usize, &Flow)| {
        let source = source.map_or(String::new(), |source| format!("source = \"{source}\", "));
        let ingress =
            format!("{{ interface = \"src\", {source}group = \"{group}\", join = false }}");
        service(
            &index.to_string(),
            1,
            &format!("context = {}\ningress = [{ingress}]", 1000 + index),
        )
    };
    root(1, "", "sid = 15000\nbranch = [{ sid = 101, @a }]")
        + &rooted_here(&flows.iter().enumerate().map(service).collect::<String>())
}

fn longest_match(flows: &[Flow], (source, group): (IpAddr, IpAddr)) -> Option<usize> {
    let matches = |&index: &usize| {
        flows[index].0.contains(&group) && flows[index].1.is_none_or(|it| it.contains(&source))
    };
    let lengths =
        |&index: &usize| (flows[index].0.prefix_len(), flows[index].1.map(|it| it.prefix_len()));
    (0..flows.len()).filter(matches).max_by_key(lengths)
}

#[test]
fn the_longest_prefixes_win_on_both_paths() {
    let rig = silent_rig();
    let (router, mut probes) = (rig.start(&config("")), Probes::open(&rig));
    let mut random = fastrand::Rng::with_seed(seed());
    // The last has more pairs of lengths than XDP tries, so the workers get all that no (S,G) takes.
    for count in [3, 10, 30, 60, 5, 150] {
        let flows = Vec::from_iter(BTreeSet::from_iter((0..count).map(|_| flow(&mut random))));
        let packets = (0..200).map(|_| addresses(&mut random));
        let packets = packets.map(|addresses| (addresses, longest_match(&flows, addresses)));
        let (mut frames, mut expected) = (Vec::new(), Vec::new());
        for ((source, group), taker) in packets.filter(|(_, taker)| count < 150 || taker.is_some())
        {
            let header = ip(&source.to_string(), &group.to_string(), 9);
            frames.push(multicast("src", &header, b"data"));
            expected.extend(taker.map(|index| {
                let stack = [(101, 0, 64), (1000 + index as u32, 0, 64)];
                leaving("a", MPLS, &labels(&stack, &header.ttl(8).udp(b"data")))
            }));
        }
        let config = config(&services(&flows));
        assert!(!expected.is_empty());
        assert_eq!(replay(&config, &frames).sent, expected, "{config}");
        let in_xdp = assert_paths_agree(&router, &mut probes, &config, "auto", &frames);
        assert_eq!(in_xdp == expected.len() as u64, count < 150, "{in_xdp} in XDP\n{config}");
    }
}
