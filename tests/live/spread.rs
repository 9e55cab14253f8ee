//! Spreading the packets of one receive queue over the workers' cores.

use std::collections::{BTreeMap, BTreeSet};

use treesid_lab::{RouterProcess, wait_until};

use super::rig::*;
use crate::support::node::*;
use crate::support::packets::*;

const TREES: u32 = 8;
const SOURCES: u8 = 6;
/// The packets of a flow that are sent in a row.
const BURST: u16 = 4;

/// A tree, and the last byte of a source's address.
type Flow = (u32, u8);

/// Transit trees from `a` to `b`.
pub fn trees(dataplane: &str) -> String {
    let tree =
        |id| segment(id, &format!("sid = {}\nbranch = [{{ sid = {}, @b }}]", 15000 + id, 100 + id));
    let items: String = (0..TREES).map(tree).collect();
    with_dataplane(&(interfaces(&["a", "b"]) + &neighbor("b") + &expand(&items)), dataplane)
}

/// The number is the UDP source port too, which must have no say in the core.
fn packet((_, source): Flow, number: u16) -> Bytes {
    ip(&format!("198.51.100.{source}"), "232.1.1.1", 9).udp_from(number, &[7; 30])
}

fn input(flow: Flow, number: u16) -> Bytes {
    arriving("a", MPLS, &labels(&[(15000 + flow.0, 0, 9)], &packet(flow, number))).1
}

fn output(flow: Flow, number: u16) -> Bytes {
    leaving("b", MPLS, &labels(&[(100 + flow.0, 0, 8)], &packet(flow, number))).1
}

/// Returns how many packets each worker's core has forwarded on `path`.
fn by_core(router: &RouterProcess, path: &str) -> Vec<u64> {
    let workers = router.client().interfaces().unwrap().workers.into_iter();
    workers.map(|it| if path == "xdp" { it.received_in_xdp } else { it.received.packets }).collect()
}

/// Checks that each flow keeps to one core and stays in order, and that each tree's counters add
/// up. Returns how many flows each core has.
pub fn flows_by_core(rig: &Rig, router: &RouterProcess, path: &str) -> Vec<usize> {
    await_shown(router, "segments", "/segments/0/path", path);
    let (sender, receiver) = (rig.tap("a"), rig.tap("b"));
    let flows =
        Vec::from_iter((0..TREES).flat_map(|tree| (1..=SOURCES).map(move |source| (tree, source))));
    let of_trees = || {
        Vec::from_iter(
            router.client().segments().unwrap().segments.iter().map(|it| it.received.packets),
        )
    };
    let (trees_before, mut shares) = (of_trees(), vec![0; by_core(router, path).len()]);
    for &flow in &flows {
        let before = by_core(router, path);
        (0..BURST).for_each(|number| sender.send(&input(flow, number)).unwrap());
        collect(&receiver, BURST.into(), is_mpls);
        let mut rises = Vec::new();
        let counted = wait_until("the counters", || {
            rises =
                by_core(router, path).iter().zip(&before).map(|(now, then)| now - then).collect();
            Ok(rises.iter().sum::<u64>() == u64::from(BURST))
        });
        let core = counted.ok().and(rises.iter().position(|&rise| rise == u64::from(BURST)));
        shares[core.unwrap_or_else(|| panic!("{flow:?} went to the cores as {rises:?}"))] += 1;
    }

    // All cores now work at once. A round fits every ring on the way, so none may be lost.
    const ROUNDS: u16 = 10;
    for round in 0..ROUNDS {
        let numbers = round * BURST..(round + 1) * BURST;
        let frames =
            flows.iter().flat_map(|&flow| numbers.clone().map(move |number| (flow, number)));
        let places = BTreeMap::from_iter(
            frames.clone().map(|(flow, number)| (output(flow, number), (flow, number))),
        );
        frames.for_each(|(flow, number)| sender.send(&input(flow, number)).unwrap());
        let mut orders: BTreeMap<Flow, Vec<u16>> = BTreeMap::new();
        for frame in collect(&receiver, places.len(), is_mpls) {
            orders.entry(places[&frame].0).or_default().push(places[&frame].1);
        }
        assert_eq!(BTreeSet::from_iter(orders.into_values()), [numbers.collect()].into());
    }
    let each = u64::from(SOURCES) * u64::from((1 + ROUNDS) * BURST);
    assert_eq!(of_trees(), Vec::from_iter(trees_before.iter().map(|before| before + each)));
    shares
}

#[test]
fn one_queue_feeds_both_cores_on_both_paths_unless_spread_is_off() {
    let rig = Rig::new(&["a", "b"]);
    rig.set_gro("b", "on");
    let router = rig.start(&trees("cores = [0, 1]"));
    for (path, offload) in [("xdp", "auto"), ("workers", "off")] {
        for (spread, busy_cores) in [("auto", 2), ("off", 1)] {
            let keys = format!("cores = [0, 1]\noffload = \"{offload}\"\nspread = \"{spread}\"");
            router.apply(&trees(&keys)).unwrap();
            let shares = flows_by_core(&rig, &router, path);
            assert_eq!(
                shares.iter().filter(|&&flows| flows >= 12).count(),
                busy_cores,
                "{keys}: {shares:?}"
            );
        }
    }
    assert_eq!(show(&router, "interfaces")["frames_lost"], 0);
}

/// The worker that receives is given far more for the other than that one's inbox holds.
#[test]
fn what_does_not_fit_another_workers_inbox_is_counted() {
    let rig = Rig::new(&["a", "b"]);
    let router = rig.start(&trees("cores = [0, 1]\noffload = \"off\"\nrx_ring = 128"));
    let threads = super::workers::worker_threads(&router);
    let own =
        show(&router, "interfaces")["interfaces"][0]["queue_workers"][0].as_u64().unwrap() as usize;
    let (sender, receiver) = (rig.tap("a"), rig.tap("b"));
    let is_the_others = |&flow: &Flow| {
        let before = by_core(&router, "workers");
        sender.send(&input(flow, 0)).unwrap();
        collect(&receiver, 1, is_mpls);
        wait_until("the counters", || Ok(by_core(&router, "workers") != before)).unwrap();
        by_core(&router, "workers")[own] == before[own]
    };
    let flow = (1..=u8::MAX).map(|source| (0, source)).find(is_the_others).unwrap();

    // Each packet is too long to share a buffer.
    let long = |label, ttl| labels(&[(label, 0, ttl)], &[packet(flow, 0), vec![0; 1000]].concat());
    let other = threads[1 - own].file_name().unwrap().to_str().unwrap().parse().unwrap();
    let held = HeldThread::new(other);
    for overflow in [0, 0, 64, 128] {
        (0..64).for_each(|_| sender.send(&arriving("a", MPLS, &long(15000, 9)).1).unwrap());
        wait_until("the receiving worker to sleep", || {
            Ok(std::fs::read_to_string(threads[own].join("status"))?.contains("S (sleeping)"))
        })
        .unwrap();
        await_shown(&router, "counters", "/drops/rx_overflow", overflow);
    }
    drop(held);
    assert!(collect(&receiver, 128, is_mpls) == vec![leaving("b", MPLS, &long(100, 8)).1; 128]);
    assert_eq!(show(&router, "interfaces")["frames_lost"], 0);
}
