//! Previews, and changing a policy in one step.

use serde_json::{Value, json};

use super::rig::*;
use crate::support::seed::seed;

/// Returns each branch of a tree, with its links and its bypass.
fn shape(instance: &Value) -> Value {
    let of_segment = |segment: &Value| {
        let branches = segment["branches"].as_array().unwrap().iter();
        json!([
            segment["node"],
            segment["leaf"],
            Vec::from_iter(branches.map(|it| [&it["links"], &it["bypass"]]))
        ])
    };
    let segments = instance["segments"].as_array().into_iter().flatten();
    Value::from_iter(segments.map(of_segment))
}

fn shapes(policy: &Value, key: &str) -> Value {
    policy["candidate_paths"].as_array().unwrap().iter().map(|path| shape(&path[key])).collect()
}

#[test]
fn a_preview_changes_nothing_and_foretells_the_trees_that_the_change_then_makes() {
    let (rig, mut random) = (Rig::new(), fastrand::Rng::with_seed(seed()));
    let policies = [
        "R1 1 R6 R7 --metric te",
        "R2 2 R7 --standby link",
        "R3 3 R4 R5 --objective least-cost --metric te",
        "R6 4 R2 R5 --link-protection",
    ];
    policies.iter().for_each(|words| drop(rig.json(&format!("policy add {words}"))));
    let routes = ["/policies/R1/1", "/policies/R2/2", "/policies/R3/3", "/policies/R6/4"];
    let trees = || {
        rig.settled();
        routes.map(|route| shapes(&rig.request("GET", route, "").1, "instance"))
    };
    let (links, mut moves) = (["l2-3", "l2-4", "l2-5", "l3-6", "l4-7", "l5-7", "l6-7"], 0);
    for _ in 0..40 {
        let (route, change) = match (random.u8(..3), random.choice(links).unwrap()) {
            (0, link) => (
                format!("/links/{link}"),
                json!({ "up": random.u8(..4) > 0, "te": random.u8(1..9) }),
            ),
            (1, link) => (format!("/links/{link}"), json!({ "igp": random.u8(1..9) })),
            _ => {
                let leaves =
                    Vec::from_iter(["R4", "R5", "R7"].into_iter().filter(|_| random.u8(..3) > 0));
                (random.choice(routes).unwrap().into(), json!({ "leaves": leaves }))
            }
        };
        let (mut expected, _, context) =
            (trees(), rig.take_requests(), format!("{route} {change}, with seed {}", seed()));
        let (status, preview) =
            rig.request("PATCH", &format!("/preview{route}"), &change.to_string());
        assert_eq!(
            (status, trees(), rig.take_requests()),
            (200, expected.clone(), vec![]),
            "{context}"
        );
        for policy in preview["policies"].as_array().unwrap() {
            let tree = &mut expected[policy["tree_id"].as_u64().unwrap() as usize - 1];
            assert_eq!(
                shapes(policy, "before"),
                std::mem::replace(tree, shapes(policy, "after")),
                "{context}"
            );
            moves += 1;
        }
        assert!(rig.request("PATCH", &route, &change.to_string()).0 < 300);
        assert_eq!(trees(), expected, "{context}");
    }
    assert!(moves > 10, "only {moves} trees have moved, with seed {}", seed());
}

#[test]
fn the_command_previews_a_change_of_a_link() {
    let rig = Rig::new();
    rig.json("policy add R1 1 R2 R6 R7");
    rig.assert_shown("link l1-2 --down --preview", "R1       1  main     5     -");
    rig.assert_shown("link l6-7 --down --preview", "would change: 0. Nothing was changed.");
    rig.run("link l9 --down --preview").failed_with(&["there is no link \"l9\""]);
    assert_eq!(
        (rig.json("show alerts")["alerts"].take(), rig.network().deliveries(TREE)),
        (json!([]), vec![2, 6, 7])
    );
    assert!(!rig.controller.log().contains("misses"));
}

#[test]
fn a_policy_changes_in_one_step_or_not_at_all_and_a_renamed_path_stops_no_traffic() {
    let rig = Rig::new();
    rig.json("policy add R1 1 R2 R6 R7 --name tv");
    let (before, faults) = (rig.settled(), rig.watch(&[2, 7]));
    let change = |paths: Value| {
        let body = json!({ "name": "", "leaves": ["R2", "R7"], "candidate_paths": paths });
        rig.request("PATCH", "/policies/R1/1", &body.to_string())
    };
    let after = |name: &str, other: &str| json!({ "name": name, "preference": 5, "constraints": { "disjoint": { "path": other } } });
    let (status, refusal) = change(json!([after("a", "b"), after("b", "a")]));
    assert_eq!((status, rig.settled()), (422, before), "{refusal}");

    let avoiding = json!({ "name": "b", "constraints": { "exclude_nodes": ["R5"] } });
    assert_eq!(change(json!([avoiding, after("a", "b")])).0, 200);
    let policy = rig.settled();
    assert_eq!(
        (&policy["name"], of_segments(&policy, "node")),
        (&Value::Null, "R1 R2 R4 R7".into())
    );
    faults.assert_none();
}
