//! The memory that the control plane takes for each segment, apart from the forwarding tables.

use treesid_engine::table::Version;
use treesid_policy::Router;
use treesid_policy::model::{
    Branch, ExplicitPath, InstanceId, Intent, Interface, InterfaceName, Label, MacAddr, NextHop,
    PolicyId, Segment, Sid, TreeId,
};
use treesid_policy::network::Link;

const SEGMENTS: u32 = 10_000;

/// Compiles MPLS transit segments of four branches, inserted one by one as a file's are.
fn compile() -> (Router, Version) {
    let label = |value| Sid::Label(Label::new(value).unwrap());
    let names: [InterfaceName; 4] = ["a", "b", "c", "d"].map(|name| name.parse().unwrap());
    let next_hops = names.map(|interface| NextHop { interface, address: [192, 0, 2, 3].into() });
    let mut intent = Intent::default();
    intent.interfaces.extend(names.map(|name| (name, Interface { sr: true })));
    intent.neighbors.extend(next_hops.map(|next_hop| (next_hop, MacAddr([2; 6]))));
    for number in 1000..1000 + SEGMENTS {
        let branches = next_hops.map(|next_hop| Branch {
            sid: Some(label(number + 1)),
            primary: ExplicitPath { next_hop: Some(next_hop), ..ExplicitPath::default() },
            backups: Vec::new(),
        });
        let (sid, branches) = (label(number), branches.into());
        let id = PolicyId::new([192, 0, 2, 1].into(), TreeId(number)).instance(InstanceId(1));
        intent.segments.insert(id, Segment { sid, leaf: false, hop_limit_threshold: 0, branches });
    }
    let mut router = Router::with_intent(1, intent).unwrap();
    let link = Link { mac: MacAddr([2; 6]), mtu: 1500, up: true, is_virtual: false };
    names.into_iter().for_each(|name| router.set_link(name, Some(link)));
    let version = router.compile().unwrap();
    (router, version)
}

#[test]
fn a_segment_of_four_branches_takes_little_more_than_a_kibibyte_beside_its_table() {
    let mut kept = None;
    let all = allocation_counter::measure(|| kept = Some(compile()));
    let (router, _tables) = kept.unwrap();
    let freed = allocation_counter::measure(|| drop(router));
    let resident = -freed.bytes_current / i64::from(SEGMENTS);
    let passing = (all.bytes_max as i64 - all.bytes_current) / i64::from(SEGMENTS);
    println!("{resident} bytes a segment, and {passing} more at the peak");
    // The four branches alone take the lower bound.
    assert!((512..1150).contains(&resident), "{resident} bytes a segment");
    assert!(passing < 100, "{passing} more bytes a segment at the peak");
}
