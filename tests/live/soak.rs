//! `treesid soak`, briefly.

use serde_json::json;

use super::rig::exclusive;
use crate::support::cli::treesid;
use crate::support::released::assert_keys_kept;
use crate::support::scale::repeats;

#[test]
fn a_short_soak_has_every_kind_of_fault_and_leaves_the_network_whole() {
    let _guard = exclusive();
    // The seed is fixed, since not every seed brings every kind of fault within twelve seconds.
    let report = treesid(&[&"soak", &"--seconds=12", &"--seed=1", &"--json"]).json();
    assert_keys_kept("soak", &report);
    let results = ["duplicates", "strays", "trees_that_deliver", "orphans", "frames_lost"]
        .map(|key| &report[key]);
    assert_eq!(json!(results), json!([0, 0, 2, 0, 0]));
    let redundancy = &report["redundancy"];
    assert_eq!(json!([&redundancy["lost"], &redundancy["duplicates"]]), json!([0, 0]));
    assert_eq!(redundancy["faults"].as_object().unwrap().len(), 5);
    let vpn = &report["vpn"];
    assert_eq!(json!([&vpn["lost"], &vpn["duplicates"], &vpn["orphans"]]), json!([0, 0, 0]));
    assert!(vpn["events"].as_object().unwrap().len() == 5 && vpn["received"].as_u64() > Some(0));
    let events =
        ["link_cut", "router_killed", "controller_killed", "leaves_changed", "path_changed"];
    assert!(
        events.iter().all(|event| report["events"][event].is_u64())
            && report["received"].as_u64() > Some(0),
        "{report:#}"
    );
}

#[test]
fn failovers_lose_no_packet_and_no_change_and_orphan_no_segment() {
    let (_guard, count) = (exclusive(), repeats(4, 50));
    let report = treesid(&[&"soak", &format!("--failovers={count}"), &"--json"]).json();
    assert_keys_kept("failovers", &report);
    let faults = ["lost", "duplicates", "changes_wrong", "orphans"].map(|key| &report[key]);
    assert_eq!(json!(faults), json!([0, 0, 0, 0]));
    assert_eq!(report["faults"].as_object().unwrap().len(), 4);
    assert_eq!(report["takeover_milliseconds"].as_array().unwrap().len(), count);
    let counts =
        ["sent", "changes_acknowledged", "changes_refused"].map(|key| report[key].as_u64());
    assert!(counts.iter().all(|count| *count > Some(0)), "{report:#}");
}
