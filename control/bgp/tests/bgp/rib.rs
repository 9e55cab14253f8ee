//! The routes that were received, without sockets.

use std::sync::Arc;

use treesid_bgp::codec::Update;
use treesid_bgp::rib::{RouteCount, Source};
use treesid_bgp::*;

use crate::support::*;

const FAMILY: Family = Family::McastVpn(Afi::Ipv4);

fn source(host: u8) -> Source {
    let identifier = [192, 0, 2, host].into();
    Source { address: [10, 0, 0, host].into(), identifier, is_external: false }
}

fn announce(rib: &mut Rib, host: u8, routes: &[Nlri]) {
    let announced = routes.iter().map(|nlri| (nlri.clone(), 0)).collect();
    let attributes = Some(attributes().into());
    rib.update(source(host), Update { announced, attributes, ..Update::default() });
}

fn withdraw(rib: &mut Rib, host: u8, nlri: Nlri) {
    rib.update(source(host), Update { withdrawn: vec![nlri], ..Update::default() });
}

#[test]
fn changes_are_coalesced_and_come_in_order_and_in_batches() {
    let mut rib = Rib::default();
    for _ in 0..100 {
        announce(&mut rib, 2, &[join(3), join(1), join(2)]);
        withdraw(&mut rib, 2, join(3));
    }
    assert_eq!([rib.take_changes(2), rib.take_changes(2)], [vec![join(3), join(1)], vec![join(2)]]);
    announce(&mut rib, 2, &[join(1)]);
    withdraw(&mut rib, 2, join(3));
    withdraw(&mut rib, 3, join(1));
    assert!(!rib.has_changes(), "none of these changes anything");
    assert_eq!(rib.count(source(2).address, FAMILY), RouteCount { routes: 2, stale: 0 });
    let [first, second] = [1, 2].map(|number| &rib.paths(&join(number))[0].attributes);
    assert!(Arc::ptr_eq(first, second));
}

#[test]
fn a_restart_keeps_only_its_families_and_a_second_one_removes_what_is_still_stale() {
    let (mut rib, peer) = (Rib::default(), source(2).address);
    let vpn = Nlri::vpn(parse("65000:1"), parse("10.0.0.0/8"));
    announce(&mut rib, 2, &[join(1), join(2), vpn.clone()]);
    announce(&mut rib, 3, &[join(1)]);
    assert_eq!(rib.best_path(&join(1)).unwrap().source, source(2));
    rib.take_changes(usize::MAX);

    rib.end_session(peer, |family| family == FAMILY);
    assert_eq!(rib.take_changes(9), [join(1), join(2), vpn.clone()]);
    assert_eq!(
        (rib.count(peer, FAMILY), rib.paths(&vpn).len()),
        (RouteCount { routes: 2, stale: 2 }, 0)
    );
    assert_eq!(rib.best_path(&join(1)).unwrap().source, source(3));

    announce(&mut rib, 2, &[join(1)]);
    assert_eq!((rib.take_changes(9), rib.count(peer, FAMILY).stale), (vec![join(1)], 1));
    rib.end_session(peer, |_| true);
    assert_eq!(rib.count(peer, FAMILY), RouteCount { routes: 1, stale: 1 });
    rib.remove_stale(peer, |family| family != FAMILY);
    assert_eq!(rib.total(peer), 1);
    rib.remove_stale(peer, |family| family == FAMILY);
    let left = Vec::from_iter(rib.iter().map(|(nlri, paths)| (nlri.clone(), paths.len())));
    assert_eq!((left, rib.total(peer)), (vec![(join(1), 1)], 0));
}

#[test]
fn each_step_of_the_decision_outweighs_all_later_ones() {
    type Worsen = fn(&mut Path, &mut PathAttributes);
    let steps: [Worsen; 9] = [
        |path, _| path.is_stale = true,
        |_, it| it.local_pref = Some(99),
        |_, it| it.as_path = AsPath::sequence(&[65001, 65002]),
        |_, it| it.origin = Origin::Egp,
        |_, it| it.med = Some(1),
        |path, _| path.source.is_external = false,
        |_, it| it.originator_id = Some(parse("192.0.2.200")),
        |_, it| it.cluster_list = vec![parse("10.0.0.1")],
        |path, _| path.source.address = parse("10.0.0.200"),
    ];
    let path = |steps: &[Worsen]| {
        let mut attributes = PathAttributes { as_path: AsPath::sequence(&[65001]), ..attributes() };
        let source = Source { is_external: true, ..source(2) };
        let mut path =
            Path { source, attributes: attributes.clone().into(), label: 0, is_stale: false };
        steps.iter().for_each(|worsen| worsen(&mut path, &mut attributes));
        Path { attributes: attributes.into(), ..path }
    };
    for step in 0..steps.len() {
        let (loser, winner) = (path(&steps[step..=step]), path(&steps[step + 1..]));
        assert_eq!(Path::best([&loser, &winner]), Some(&winner), "step {step}");
        assert_eq!(Path::best([&winner, &loser]), Some(&winner), "step {step}");
    }
    let other_as = path(&[|_, it| (it.as_path, it.med) = (AsPath::sequence(&[65002]), Some(9))]);
    assert_eq!(Path::best([&path(&steps[8..]), &other_as]), Some(&other_as), "MED is within an AS");
}
