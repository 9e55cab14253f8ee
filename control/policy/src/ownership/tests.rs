//! Tests of several owners that change one router.

use std::net::IpAddr;

use super::{LeafError, Owner, PolicyPart, Transaction};
use crate::Router;
use crate::model::{
    CandidatePath, Change, InstanceId, Intent, Key, Label, Node, PathId, Payload, Policy, PolicyId,
    Segment, SegmentId, Service, Sid, TreeId,
};

const TREE: TreeId = TreeId(7);

fn address(host: u8) -> IpAddr {
    [192, 0, 2, host].into()
}

fn segment_id(tree_id: u32) -> SegmentId {
    PolicyId::new(address(9), TreeId(tree_id)).instance(InstanceId(1))
}

fn leaf_segment(label: u32) -> Segment {
    let sid = Sid::Label(Label::new(label).unwrap());
    Segment { sid, leaf: true, hop_limit_threshold: 0, branches: Vec::new() }
}

fn file(leaves: Option<&[u8]>) -> Intent {
    let policy = leaves.map(|leaves| Policy {
        name: Some("tv".into()),
        binding_sid: None,
        leaves: leaves.iter().copied().map(address).collect(),
        ttl: Policy::DEFAULT_TTL,
        candidate_paths: vec![CandidatePath::unbound(PathId::configured(1))],
    });
    Intent {
        node: Node { address: address(1), ..Node::default() },
        policies: policy.map(|policy| (TREE, policy)).into_iter().collect(),
        ..Intent::default()
    }
}

fn load(router: &mut Router, file: &Intent) -> Transaction {
    router.submit(router.replacement(Owner::File, file)).unwrap()
}

fn router_with(file: &Intent) -> Router {
    let mut router = Router::new(1);
    load(&mut router, file);
    router
}

fn of_pce(changes: impl IntoIterator<Item = Change>) -> Transaction {
    let mut transaction = Transaction::default();
    changes.into_iter().for_each(|change| transaction.push(Owner::Pce, change));
    transaction
}

fn give_pce_path(router: &mut Router, leaves: &[u8]) {
    let id = PathId { protocol_origin: 10, originator: (0, 1), discriminator: 1 };
    let part = PolicyPart {
        name: Some("from the PCE".into()),
        leaves: leaves.iter().copied().map(address).collect(),
        candidate_paths: vec![CandidatePath::unbound(id)],
        ..PolicyPart::default()
    };
    let mut transaction = Transaction::default();
    transaction.set_policy(Owner::Pce, TREE, Some(part));
    router.submit(transaction).unwrap();
}

fn change_leaf(router: &mut Router, host: u8, is_wanted: bool) {
    router.submit(router.leaf_change(TREE, &[address(host)], is_wanted).unwrap()).unwrap();
}

#[track_caller]
fn assert_leaves(router: &Router, hosts: &[u8]) {
    let expected: Vec<_> = hosts.iter().copied().map(address).collect();
    assert_eq!(router.intent().policies[&TREE].leaves, expected);
}

#[test]
fn a_new_file_leaves_the_items_of_other_owners_alone() {
    let mut first = file(None);
    first.segments.insert(segment_id(1), leaf_segment(15001));
    let mut router = router_with(&first);
    let service = Service {
        tree: segment_id(2).policy,
        payload: Payload::Ip,
        context: None,
        php: true,
        uniform_ttl: false,
        ingress: Vec::new(),
        egress: Vec::new(),
    };
    let changes = [
        Change::Segment(segment_id(2), Some(leaf_segment(15002))),
        Change::Service("tv".into(), Some(service)),
    ];
    router.submit(of_pce(changes)).unwrap();

    load(&mut router, &file(None));
    assert_eq!(router.owner_of(&Key::Segment(segment_id(1))), None);
    assert_eq!(router.owner_of(&Key::Segment(segment_id(2))), Some(Owner::Pce));
    assert_eq!(router.owner_of(&Key::Service("tv".into())), Some(Owner::Pce));

    router.submit(router.replacement(Owner::Pce, &Intent::default())).unwrap();
    assert_eq!(router.intent(), &file(None));
    assert!(!router.has_other_owners());
}

#[test]
fn no_owner_may_set_or_remove_the_item_of_another() {
    let mut wanted = file(None);
    wanted.segments.insert(segment_id(1), leaf_segment(15001));
    let mut router = router_with(&wanted);
    let errors = router.submit(of_pce([Change::Segment(segment_id(1), None)])).unwrap_err();
    assert_eq!(errors[0].cause, format!("the file has programmed segment {}", segment_id(1)));

    router.submit(of_pce([Change::Segment(segment_id(2), Some(leaf_segment(15002)))])).unwrap();
    let before = router.intent().clone();
    // The same contents do not make it the file's.
    wanted.segments.insert(segment_id(2), leaf_segment(15002));
    let errors = router.submit(router.replacement(Owner::File, &wanted)).unwrap_err();
    assert_eq!(errors[0].cause, format!("a PCE has programmed segment {}", segment_id(2)));
    assert_eq!(router.intent(), &before);
}

#[test]
fn a_policy_merges_its_parts_and_outlives_the_file_only_with_a_path_of_another_owner() {
    let mut router = router_with(&file(Some(&[3, 2])));
    give_pce_path(&mut router, &[6, 2]);
    change_leaf(&mut router, 5, true);
    change_leaf(&mut router, 3, false);
    assert_leaves(&router, &[2, 5, 6]);
    let policy = &router.intent().policies[&TREE];
    assert_eq!((policy.name.as_deref(), policy.candidate_paths.len()), (Some("tv"), 2));

    load(&mut router, &file(None));
    assert_leaves(&router, &[5, 6, 2]);
    assert_eq!(router.owner_of(&Key::Policy(TREE)), Some(Owner::Pce));

    router.submit(of_pce([Change::Policy(TREE, None)])).unwrap();
    assert!(router.intent().policies.is_empty() && !router.has_other_owners());
}

#[test]
fn a_leaf_override_survives_a_reload_until_the_file_agrees_with_it() {
    let mut router = router_with(&file(Some(&[2, 3])));
    change_leaf(&mut router, 3, false);
    change_leaf(&mut router, 4, true);
    load(&mut router, &file(Some(&[2, 3, 5])));
    assert_leaves(&router, &[2, 5, 4]);
    load(&mut router, &file(Some(&[2, 4])));
    assert!(!router.has_other_owners());
    load(&mut router, &file(Some(&[2, 3])));
    assert_leaves(&router, &[2, 3]);
}

#[test]
fn the_management_socket_cannot_remove_the_leaf_of_a_pce() {
    let mut router = router_with(&file(None));
    let removal = |router: &Router| router.leaf_change(TREE, &[address(6)], false).unwrap_err();
    assert_eq!(removal(&router), LeafError::UnknownPolicy(TREE));
    give_pce_path(&mut router, &[6]);
    assert_eq!(
        removal(&router).to_string(),
        "a PCE gave the policy leaf 192.0.2.6; remove it there"
    );
}

#[test]
fn undoing_a_transaction_restores_the_owners_too() {
    let mut router = router_with(&file(Some(&[2, 3])));
    change_leaf(&mut router, 3, false);
    router.submit(of_pce([Change::Segment(segment_id(2), Some(leaf_segment(15002)))])).unwrap();
    let before = router.intent().clone();

    let mut transaction = router.replacement(Owner::File, &file(None));
    transaction.push(Owner::Pce, Change::Segment(segment_id(2), None));
    let undo = router.submit(transaction).unwrap();
    assert!(!router.has_other_owners());
    router.submit(undo).unwrap();
    assert_eq!(router.intent(), &before);
    assert_eq!(router.owner_of(&Key::Segment(segment_id(2))), Some(Owner::Pce));
    change_leaf(&mut router, 3, true);
    assert_leaves(&router, &[2, 3]);
}

#[test]
fn a_refused_transaction_records_no_owner() {
    let mut router = router_with(&file(None));
    let same_sid = [1, 2].map(|tree| Change::Segment(segment_id(tree), Some(leaf_segment(15001))));
    assert!(router.submit(of_pce(same_sid)).is_err());
    assert!(router.intent().segments.is_empty() && !router.has_other_owners());
}
