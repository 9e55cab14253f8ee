//! The trees of all cases: their configuration, their traffic, and the copies that should come of it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::{IpNumber, Ipv4Header};
use treesid_engine::wire::MacAddr;

use crate::pktgen::packet::{MAX_FRAME_LEN, Marker, OUTER_TTL, ipv6, offset};
use crate::pktgen::{Outer, Traffic};
use crate::{Case, Role};

pub const INPUT: &str = "in";
pub const ROUTER_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);
pub const TESTER_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 2]);
/// Above every tree of the file.
pub const FIRST_PCE_LABEL: u32 = 500_000;
const ROUTER_ADDRESS: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 2);
const FIRST_GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(232, 0, 0, 0));

pub fn output_name(output: usize) -> String {
    format!("out{output}")
}

/// Each tree has a number, which is its Tree-ID and its label, and is part of its SID and its group.
pub struct Trees {
    /// Each shape, and the number of its first tree.
    shapes: Vec<(Case, u32)>,
}

/// No two trees, and no two branches, send the same SID.
pub fn downstream(tree: u32, output: usize) -> u32 {
    tree + 1 + output as u32
}

fn sid(node: u16, number: u32) -> Ipv6Addr {
    Ipv6Addr::new(0x2001, 0xdb8, 0xcccc, node, 0, 0, (number >> 16) as u16, number as u16)
}

impl Trees {
    pub fn of(cases: &[Case]) -> Self {
        let (mut shapes, mut next) = (Vec::new(), 1000);
        for shape in cases.iter().map(|case| case.shape()) {
            if !shapes.iter().any(|(known, _)| *known == shape) {
                shapes.push((shape, next));
                next += shape.trees;
            }
        }
        Self { shapes }
    }

    pub fn shapes(&self) -> impl Iterator<Item = (Case, u32)> {
        self.shapes.iter().copied()
    }

    pub fn first_tree(&self, case: Case) -> u32 {
        self.shapes()
            .find_map(|(shape, first)| (shape == case.shape()).then_some(first))
            .unwrap_or_default()
    }

    pub fn outputs(&self) -> usize {
        self.shapes().map(|(shape, _)| shape.fan_out).max().unwrap_or(0)
    }

    pub fn traffic(&self, case: Case) -> Traffic {
        let first = self.first_tree(case);
        Traffic {
            outer: match case.role {
                Role::MplsTransit | Role::Bud => Outer::Label(first),
                Role::Srv6Transit => Outer::Sid(sid(2, first)),
                Role::MplsRoot | Role::Srv6Root => Outer::None,
            },
            source_mac: TESTER_MAC,
            destination_mac: ROUTER_MAC,
            source: Ipv4Addr::new(198, 51, 100, 1).into(),
            group: offset(FIRST_GROUP, first),
            size: case.frame_bytes,
            trees: case.trees,
        }
    }

    /// `dataplane` has the keys of that section.
    pub fn config(&self, dataplane: &str) -> String {
        let mut text = format!(
            "[node]\naddress = \"192.0.2.2\"\nsrv6_source = \"{ROUTER_ADDRESS}\"\nsrlb = [{FIRST_PCE_LABEL}, 1048575]\n[dataplane]\n{dataplane}\n"
        );
        for name in (0..self.outputs()).map(output_name).chain([INPUT.into()]) {
            text +=
                &format!("[[interface]]\nname = \"{name}\"\nsr = true\nmac = \"{ROUTER_MAC}\"\n");
            text += &format!(
                "[[neighbor]]\ninterface = \"{name}\"\naddress = \"fe80::2\"\nmac = \"{TESTER_MAC}\"\n"
            );
        }
        text.extend(self.shapes().flat_map(|(shape, first)| {
            (first..first + shape.trees).map(move |tree| tree_config(shape, tree))
        }));
        text
    }

    /// Whether `frame` is what `output` should get for the packet whose marker it has.
    pub fn is_right_copy(&self, case: Case, output: usize, frame: &[u8]) -> bool {
        let Some(marker) = Marker::of(frame) else { return false };
        let (traffic, mut sent) = (self.traffic(case), [0; MAX_FRAME_LEN]);
        let len = traffic.write(marker, &mut sent);
        let (payload, next) = (
            &sent[traffic.outer_len()..len],
            downstream(self.first_tree(case) + traffic.tree(marker.sequence), output),
        );
        let Ok((mut routed, data)) = Ipv4Header::from_slice(payload) else { return false };
        routed.time_to_live -= 1;
        routed.header_checksum = routed.calc_header_checksum();
        let (group, routed) =
            (IpAddr::from(routed.destination), [&routed.to_bytes()[..], data].concat());
        let label = |ttl: u8| (next << 12 | 0x100 | u32::from(ttl)).to_be_bytes().to_vec();
        // The root's flow label is its own choice.
        let outer = |source, hop_limit, first_word: &[u8]| {
            [
                first_word,
                &ipv6(source, sid(3, next), hop_limit, IpNumber::IPV4, payload.len()).to_bytes()
                    [4..],
            ]
            .concat()
        };
        let (destination, ethertype, header, body): (_, u16, _, &[u8]) = match case.role {
            Role::Bud if output + 1 == case.fan_out => {
                (MacAddr::of_group(group), 0x0800, vec![], &routed)
            }
            Role::MplsTransit | Role::Bud => (TESTER_MAC, 0x8847, label(OUTER_TTL - 1), payload),
            Role::MplsRoot => (TESTER_MAC, 0x8847, label(64), &routed),
            Role::Srv6Transit => (
                TESTER_MAC,
                0x86dd,
                outer(Traffic::OUTER_SOURCE, OUTER_TTL - 1, &sent[14..18]),
                payload,
            ),
            Role::Srv6Root => (
                TESTER_MAC,
                0x86dd,
                outer(ROUTER_ADDRESS, 64, frame.get(14..18).unwrap_or_default()),
                &routed,
            ),
        };
        frame
            == [&destination.0[..], &ROUTER_MAC.0, &ethertype.to_be_bytes(), &header, body].concat()
    }
}

fn tree_config(Case { role, fan_out, .. }: Case, tree: u32) -> String {
    let is_root = matches!(role, Role::MplsRoot | Role::Srv6Root);
    let written = |node, number: u32| {
        if matches!(role, Role::Srv6Transit | Role::Srv6Root) {
            format!("\"{}\"", sid(node, number))
        } else {
            number.to_string()
        }
    };
    let branch = |output| {
        format!(
            "{{sid={},interface=\"{}\",next_hop=\"fe80::2\"}},",
            written(3, downstream(tree, output)),
            output_name(output)
        )
    };
    let branches: String = (0..fan_out - usize::from(role == Role::Bud)).map(branch).collect();
    let id = format!("root=\"192.0.2.{}\"\ntree_id={tree}\n", if is_root { 2 } else { 1 });
    let segment = format!(
        "[[segment]]\n{id}instance_id=1\nsid={}\nleaf={}\nbranch=[{branches}]\n",
        written(2, tree),
        role == Role::Bud
    );
    let service = format!("[[service]]\nname=\"{tree}\"\n{id}");
    match role {
        Role::Bud => format!("{segment}{service}egress=[\"{}\"]\n", output_name(fan_out - 1)),
        _ if is_root => {
            let ingress = format!(
                "ingress=[{{interface=\"{INPUT}\",group=\"{}\"}}]\n",
                offset(FIRST_GROUP, tree)
            );
            format!(
                "{segment}{service}{ingress}[[policy]]\ntree_id={tree}\ncandidate_path=[{{instance_id=1}}]\n"
            )
        }
        _ => segment,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_with_any_header_byte_wrong_fails_the_check() {
        let (trees, mut frame) = (Trees::of(&[Case::BASE]), [0; 64]);
        trees.traffic(Case::BASE).write(Marker { sequence: 5, sent_at: 9 }, &mut frame);
        frame[..18].copy_from_slice(&[
            2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x88, 0x47, 0x00, 0x3e, 0xc1, 63,
        ]);
        assert!(
            trees.is_right_copy(Case::BASE, 3, &frame)
                && !trees.is_right_copy(Case::BASE, 2, &frame)
        );
        for at in 0..frame.len() {
            let mut damaged = frame;
            damaged[at] ^= 1;
            assert!(!trees.is_right_copy(Case::BASE, 3, &damaged), "byte {at}");
        }
    }
}
