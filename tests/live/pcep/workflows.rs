//! Section 7 of the draft, on the seven routers of RFC 9960 appendix A, under traffic.

use std::collections::BTreeMap;
use std::sync::MutexGuard;

use treesid_lab::Stream;
use treesid_lab::appendix::{Dataplane, LiveLab, ROOT, ROUTERS, Scenario, Shape, link_name};

use super::draft::*;
use super::pce::{Listener, Pce};
use crate::live::rig::{client, exclusive, show};
use crate::support::cli::binary;

const LEAVES: [&str; 3] = ["192.0.2.2", "192.0.2.6", "192.0.2.7"];
const TREE: Lsp = Lsp { plsp_id: 1, name: "tv", root: "192.0.2.1", tree_id: 1, instance_id: 1 };

struct Network {
    pces: BTreeMap<u8, Pce>,
    lab: LiveLab,
    scenario: Scenario,
    _guard: MutexGuard<'static, ()>,
}

/// One version of the tree. Its number is its CC-ID, and gives its SIDs.
#[derive(Clone, Copy)]
struct Version(u32);

impl Version {
    /// Odd ones are A.2, with adjacent segments. Even ones are A.1. Leaves come first.
    fn routers(self) -> &'static [u8] {
        if self.0 % 2 == 1 { &[7, 6, 5, 3, 2] } else { &[7, 6, 2] }
    }

    fn downstream(self, router: u8) -> &'static [u8] {
        match (router, self.0 % 2) {
            (1, _) => &[2],
            (2, 1) => &[3, 5],
            (2, _) => &[6, 7],
            (3, _) => &[6],
            (5, _) => &[7],
            _ => &[],
        }
    }

    fn srv6_sid(self, router: u8) -> String {
        format!("2001:db8:cccc:{router}:{:x}::", 0x1000 + self.0)
    }
}

impl Network {
    fn start(dataplane: Dataplane, at_root: &str) -> Self {
        let (_guard, scenario) =
            (exclusive(), Scenario { dataplane, shapes: vec![Shape::NonAdjacent], active: 1 });
        let config = |router| {
            scenario.config_for_pce(router, "127.0.0.1") + if router == ROOT { at_root } else { "" }
        };
        let lab = LiveLab::start(binary(), config).unwrap();
        let listeners: Vec<_> =
            ROUTERS.map(|router| Listener::at(lab.namespace(router), "127.0.0.1:4189")).collect();
        let pces = ROUTERS.zip(listeners).map(|(router, listener)| match listener.accept() {
            pce if router == ROOT && !at_root.is_empty() => (router, pce),
            pce => (router, pce.synchronized_to(&[])),
        });
        Self { pces: pces.collect(), lab, scenario, _guard }
    }

    fn pce(&mut self, router: u8) -> &mut Pce {
        self.pces.get_mut(&router).unwrap()
    }

    fn cci(&self, version: Version, router: u8) -> String {
        match self.scenario.dataplane {
            Dataplane::Mpls => cci(version.0, 15000 + version.0),
            Dataplane::Srv6 => srv6_cci(version.0, 0, &version.srv6_sid(router)),
        }
    }

    fn paths(&self, version: Version, router: u8, state: u16) -> String {
        let route = |&to: &u8| {
            let is_adjacent = router != 2 || version.0 % 2 == 1;
            let link = || {
                link_local(
                    self.lab.namespace(router).ifindex(&link_name(router, to)).unwrap(),
                    &format!("fe80::{to}"),
                )
            };
            match (self.scenario.dataplane, is_adjacent) {
                (Dataplane::Mpls, true) => nai(6, &link()) + &label(15000 + version.0),
                (Dataplane::Mpls, false) => {
                    label(16000 + u32::from(to)) + &label(15000 + version.0)
                }
                (Dataplane::Srv6, true) => srv6_nai(6, &link()) + &srv6_sid(&version.srv6_sid(to)),
                (Dataplane::Srv6, false) if to == 7 => {
                    srv6_sid("2001:db8:cccc:4:c17::") + &srv6_sid(&version.srv6_sid(to))
                }
                (Dataplane::Srv6, false) => srv6_sid(&version.srv6_sid(to)),
            }
        };
        let routes: Vec<_> = version.downstream(router).iter().map(route).collect();
        match router {
            1 => paths(INGRESS, state, &routes),
            2 => paths(BUD, state, &routes),
            3 | 5 => paths(TRANSIT, state, &routes),
            _ => paths(LEAF, state, &[String::new()]),
        }
    }

    /// What follows the LSP object.
    fn segment(&self, version: Version, router: u8, state: u16) -> String {
        let leaves = if router == ROOT { TREE.leaves(5, &LEAVES) } else { String::new() };
        self.cci(version, router) + &leaves + &self.paths(version, router, state)
    }

    /// With PLSP-ID 0 and Instance-ID 0, which each node fills in.
    fn download_below_root(&mut self) {
        for &router in Version(1).routers() {
            let (asked, told) =
                (self.segment(Version(1), router, 0), self.segment(Version(1), router, UP));
            self.pce(router)
                .initiate(&(TREE.new_one().instance(0).with(N) + &asked))
                .answer_is(&(TREE.with(MADE | UP) + &told));
        }
    }

    fn create_path(&mut self) {
        let unnamed = Lsp { tree_id: 0, instance_id: 0, ..TREE.new_one() };
        let request = unnamed.with(N | D | A)
            + &unnamed.association(1, 100, false)
            + &TREE.leaves(5, &LEAVES);
        self.pce(ROOT).initiate(&request).answer_is(
            &(TREE.with(MADE) + &TREE.association(1, 100, false) + &TREE.path_tail(&LEAVES)),
        );
    }

    /// `flags` and `association` are those of the path's reports.
    fn download_at_root_and_activate(&mut self, lsp: Lsp, flags: u16, association: &str) {
        let (asked, told) = (self.segment(Version(1), ROOT, 0), self.segment(Version(1), ROOT, UP));
        self.pce(ROOT)
            .initiate(&(lsp.with(N | D) + &asked))
            .answer_is(&(lsp.with(flags | UP) + &told));
        assert_eq!(
            show(self.lab.router(ROOT), "policies")["policies"][0]["state"],
            "down",
            "a download moves no traffic"
        );
        let active = lsp.with(flags | ACTIVE);
        self.pce(ROOT)
            .update(&(lsp.with(N | D | A) + &lsp.leaves(5, &LEAVES)))
            .answer_is(&(active.clone() + association + &lsp.path_tail(&LEAVES)))
            .is_told(&(active + &told));
    }

    fn with_tree_from_pce(dataplane: Dataplane) -> Self {
        let mut network = Self::start(dataplane, "");
        network.download_below_root();
        network.create_path();
        network.download_at_root_and_activate(TREE, MADE, &TREE.association(1, 100, true));
        network
    }

    fn finish(self, stream: Stream) {
        stream.advance(500).unwrap();
        let report = stream.finish().unwrap();
        assert!(report.is_exact(), "{report:?}");
        [1, 2, 6].iter().for_each(|router| self.pces[router].assert_well_formed());
    }

    fn segment_counts(&self) -> Vec<usize> {
        ROUTERS
            .map(|router| self.lab.router(router).client().segments().unwrap().segments.len())
            .collect()
    }
}

#[test]
fn a_pce_initiates_a_tree_and_removes_it() {
    for dataplane in [Dataplane::Mpls, Dataplane::Srv6] {
        let mut network = Network::with_tree_from_pce(dataplane);
        // The answer has come, so not even the first packet may be lost.
        let stream = network.lab.stream().unwrap();
        stream.advance(500).unwrap();
        assert!(stream.finish().unwrap().is_exact());
        for router in [1, 2, 3, 5, 6, 7] {
            network
                .pce(router)
                .remove(&TREE.whole().with(N | R))
                .removal_is(&(TREE.whole().with(MADE | R) + &ero("")));
            network.pce(router).assert_well_formed();
        }
        assert_eq!(network.segment_counts(), [0; 7]);
        assert_eq!(network.lab.router(ROOT).client().policies().unwrap().policies.len(), 0);
    }
}

#[test]
fn the_root_reports_a_policy_of_its_file_and_a_pce_gives_it_a_tree() {
    let policy = "[[policy]]\ntree_id = 1\nleaves = [\"192.0.2.2\", \"192.0.2.6\"]\n";
    let mut network = Network::start(Dataplane::Mpls, policy);
    let lsp = Lsp { name: "tree-1-path-1", ..TREE };
    let report = |flags, leaves| {
        lsp.with(DELEGATED | flags)
            + &lsp.file_association(1, 100, flags == ACTIVE)
            + &lsp.path_tail(leaves)
    };
    let root = network.pces.remove(&ROOT).unwrap().synchronized_to(&[report(SYNC, &LEAVES[..2])]);
    network.pces.insert(ROOT, root);

    client(network.lab.router(ROOT), &[&"leaf", &"add", &"1", &LEAVES[2]]).succeeded();
    network.pce(ROOT).is_told(&report(0, &LEAVES));
    let update = lsp.with(N | D | A) + &lsp.leaves(5, &LEAVES) + &lsp.association(1, 100, false);
    network.pce(ROOT).update(&update).answer_is(&report(0, &LEAVES));
    network.download_below_root();
    network.download_at_root_and_activate(lsp, DELEGATED, &lsp.file_association(1, 100, true));

    let stream = network.lab.stream().unwrap();
    client(network.lab.router(ROOT), &[&"leaf", &"remove", &"1", &LEAVES[0], &LEAVES[2]])
        .succeeded();
    network.pce(ROOT).is_told(&report(ACTIVE, &LEAVES[1..2]));
    let config = network.scenario.config_for_pce(ROOT, "127.0.0.1");
    network.lab.router(ROOT).apply(&(config.clone() + policy + "ttl = 32\n")).unwrap();
    stream.advance(500).unwrap();
    assert!(stream.finish().unwrap().is_exact());

    // Section 5.
    network.lab.router(ROOT).apply(&config).unwrap();
    network.pce(ROOT).is_told(&(lsp.whole().with(DELEGATED | R) + &ero(""))).assert_well_formed();
    assert_eq!(network.segment_counts(), [0, 1, 1, 0, 1, 1, 1]);
}

#[test]
fn make_before_break_by_a_new_cc_id_as_section_7_draws_it() {
    let mut network = Network::with_tree_from_pce(Dataplane::Mpls);
    let (stream, old, new) = (network.lab.stream().unwrap(), Version(1), Version(2));
    for router in [7, 6, 2, ROOT] {
        let (asked, told) = (network.segment(new, router, 0), network.segment(new, router, UP));
        network
            .pce(router)
            .initiate(&(TREE.with(N | D) + &asked))
            .answer_is(&(TREE.with(MADE | UP) + &told));
    }
    stream.advance(100).unwrap();
    let [was, is] = [old, new].map(|version| network.segment(version, ROOT, UP));
    network
        .pce(ROOT)
        .update(&(TREE.with(N | D | A) + &TREE.leaves(5, &LEAVES)))
        .answer_is(
            &(TREE.with(MADE | ACTIVE)
                + &TREE.association(1, 100, true)
                + &TREE.path_tail(&LEAVES)),
        )
        .is_told(&(TREE.with(MADE | UP) + &was))
        .is_told(&(TREE.with(MADE | ACTIVE) + &is));
    stream.drain().unwrap();
    for router in [ROOT, 2, 3, 5, 6, 7] {
        let (asked, told) = (
            network.segment(old, router, 0),
            network.cci(old, router) + &network.paths(old, router, 0),
        );
        network
            .pce(router)
            .remove(&(TREE.with(N | D | R) + &asked))
            .removal_is(&(TREE.with(MADE | R) + &told));
    }
    assert_eq!(network.segment_counts(), [1, 1, 0, 0, 0, 1, 1]);
    network.finish(stream);
}

#[test]
fn make_before_break_by_a_new_instance_reports_the_new_one_up_and_the_old_one_removed() {
    let mut network = Network::with_tree_from_pce(Dataplane::Mpls);
    let (stream, second) = (network.lab.stream().unwrap(), TREE.instance(2));
    for router in [7, 6, 2, ROOT] {
        let (asked, told) =
            (network.segment(Version(2), router, 0), network.segment(Version(2), router, UP));
        network
            .pce(router)
            .initiate(&(second.with(N | D) + &asked))
            .answer_is(&(second.with(MADE | UP) + &told));
    }
    network
        .pce(ROOT)
        .update(&second.with(N | D | A))
        .answer_is(
            &(second.with(MADE | ACTIVE)
                + &TREE.association(1, 100, true)
                + &TREE.path_tail(&LEAVES)),
        )
        .is_told(&(TREE.with(MADE | R) + &ero("")));
    stream.drain().unwrap();
    for router in [ROOT, 2, 3, 5, 6, 7] {
        network.pce(router).remove(&TREE.with(N | D | R)).succeeds();
    }
    assert_eq!(network.segment_counts(), [1, 1, 0, 0, 0, 1, 1]);
    network.finish(stream);
}

#[test]
fn two_hundred_rounds_of_make_before_break_lose_and_duplicate_nothing() {
    for dataplane in [Dataplane::Mpls, Dataplane::Srv6] {
        let mut network = Network::with_tree_from_pce(dataplane);
        let stream = network.lab.stream().unwrap();
        // Both forms take turns: two rounds in each instance.
        let lsp = |version: Version| Lsp {
            name: "",
            ..TREE.new_one().instance(version.0.div_ceil(2) as u16)
        };
        for (old, new) in (1..=200).map(|round| (Version(round), Version(round + 1))) {
            for &router in new.routers().iter().chain([&ROOT]) {
                let lsp = Lsp { plsp_id: (router == ROOT).into(), ..lsp(new) };
                let request = lsp.with(N | D) + &network.segment(new, router, 0);
                network.pce(router).initiate(&request).succeeds();
            }
            network.pce(ROOT).update(&Lsp { plsp_id: 1, ..lsp(new) }.with(N | D | A)).succeeds();
            stream.drain().unwrap();
            for &router in old.routers().iter().chain([&ROOT]) {
                let request = lsp(old).with(N | R) + &network.cci(old, router);
                network.pce(router).remove(&request).succeeds();
            }
        }
        assert_eq!(network.segment_counts(), [1, 1, 1, 0, 1, 1, 1]);
        network.finish(stream);
    }
}
