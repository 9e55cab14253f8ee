//! Reading a state file, with no privileges. The file is the one that 0.1.0 wrote.

use std::time::Duration;

use treesid_node::offline::{Emitted, OfflineNode};
use treesid_node::state::parse;

use crate::support::cli::repository;
use crate::support::node::{config, neighbor, service};
use crate::support::plane::{Plane, sids_of};

fn version_1() -> Vec<u8> {
    std::fs::read(repository().join("tests/released/0.1.0/router.state")).unwrap()
}

fn restored(items: &str) -> OfflineNode {
    let neighbors = neighbor("b").replace("fe80::2", "10.0.1.2")
        + &neighbor("c").replace("fe80::2", "10.0.2.2");
    let config = super::in_memory::parse(&config(
        &(neighbors + items + "[[policy]]\ntree_id = 9\n[[pce]]\naddress = \"127.0.0.1\"\n"),
    ));
    let mut node = OfflineNode::new(&config).unwrap();
    node.restore(&parse(&version_1()).unwrap(), &config).unwrap();
    node
}

#[test]
fn a_configuration_at_odds_with_one_tree_costs_only_that_tree() {
    let trees = |items: &str| {
        Vec::from_iter(restored(items).segments().segments.iter().map(|segment| segment.tree_id))
    };
    assert_eq!(trees(""), [2, 3, 1, 5, 9]);
    assert_eq!(trees(&service("six", 3, "context = 700\negress = [\"rx\"]")), [2, 1, 5, 9]);
    let same_instance = "[[policy]]\ntree_id = 1\ncandidate_path = [{ instance_id = 4 }]\n";
    assert_eq!(trees(same_instance), [2, 3, 5, 9]);
}

#[test]
fn a_file_of_version_1_opens_whole() {
    let mut node = restored("");
    let cases: [(_, _, _, &[u32]); 3] = [
        (Plane::Mpls, 15999, "b", &[501]),
        (Plane::Mpls, 15002, "c", &[16027, 502]),
        (Plane::Srv6, 15003, "b", &[503]),
    ];
    for (plane, sid, port, stack) in cases {
        let (input, mut sent) = (node.port("a".parse().unwrap()).unwrap(), Vec::new());
        node.forward(input, Duration::ZERO, [&plane.packet(sid, 1, 0).1[..]], |name, emitted| {
            sent.extend(if let Emitted::Sent { frame, .. } = emitted {
                Some((name.to_string(), sids_of(frame)))
            } else {
                None
            })
        });
        assert_eq!(sent, [(port.into(), stack.into())]);
    }
    let leaves: Vec<_> = node
        .policies()
        .policies
        .iter()
        .map(|policy| format!("{} {:?}", policy.tree_id, policy.leaves))
        .collect();
    assert_eq!(leaves, ["1 [192.0.2.7]", "5 [192.0.2.7]", "9 [192.0.2.8]"]);
    assert_eq!(
        node.segments()
            .segments
            .iter()
            .flat_map(|segment| &segment.branches)
            .filter(|branch| !branch.ready_backups.is_empty())
            .count(),
        1
    );
}

#[test]
fn no_flipped_bit_goes_unnoticed_unless_it_only_cuts_off_the_last_append() {
    let file = version_1();
    let whole = serde_json::to_string(&parse(&file).unwrap()).unwrap();
    for at in 0..file.len() - 1 {
        let mut damaged = file.clone();
        damaged[at] ^= 1 << (at % 8);
        assert!(
            parse(&damaged)
                .ok()
                .is_none_or(|records| serde_json::to_string(&records).unwrap() == whole),
            "byte {at}"
        );
    }
}
