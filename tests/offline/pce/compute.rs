//! `treesid pce compute`, against the segments that the RFCs print.

use std::fs;
use std::process::Command;

use serde_json::Value;
use treesid_lab::appendix::ControlledLab;

use crate::support::cli::{Ran, binary, run};

fn compute(edit: impl FnOnce(String) -> String, words: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("t.toml"), edit(ControlledLab::topology())).unwrap();
    run(Command::new(binary())
        .args(["pce", "compute", "t.toml", "--json", "R1"])
        .args(words.split_whitespace())
        .current_dir(&folder))
}

/// In the notation of RFC 9960 appendix A, a line for each segment.
fn notation(preview: &Value) -> Vec<String> {
    let text = |value: &Value| value.to_string().replace('"', "").replace("2001:db8:cccc:", "");
    let line = |segment: &Value| {
        let branches = segment["branches"].as_array().unwrap().iter().map(|branch| {
            let sids: Vec<_> = branch["sids"].as_array().unwrap().iter().map(text).collect();
            let link = if branch["next_hop"].is_null() {
                String::new()
            } else {
                format!("->{}", text(&branch["links"][0]))
            };
            format!(" {}:<{}{link}>", text(&branch["to"]), sids.join(","))
        });
        let leaf = if segment["leaf"] == true { " <Leaf>" } else { "" };
        format!(
            "{} {}{leaf}{}",
            text(&segment["node"]),
            text(&segment["sid"]),
            branches.collect::<String>()
        )
    };
    preview["instance"]["segments"].as_array().unwrap().iter().map(line).collect()
}

fn segments(words: &str) -> Vec<String> {
    notation(&compute(|topology| topology, &format!("R2 R6 R7 {words}")).json())
}

fn add_to(name: &str, keys: &str) -> impl Fn(String) -> String + use<> {
    let line = format!("name = \"{name}\"\n");
    let longer = format!("{line}{keys}\n");
    move |topology| topology.replace(&line, &longer)
}

#[test]
fn appendix_a1_has_segments_only_where_the_tree_forks_or_delivers() {
    let mpls = [
        "R1 15000 R2:<15000->l12>",
        "R2 15000 <Leaf> R6:<16006,15000> R7:<16007,15000>",
        "R6 15000 <Leaf>",
        "R7 15000 <Leaf>",
    ];
    assert_eq!(segments("--replication non-adjacent"), mpls);
    let unable = |topology| {
        ["R3", "R4", "R5"]
            .iter()
            .fold(topology, |topology, node| add_to(node, "replicates = false")(topology))
    };
    assert_eq!(notation(&compute(unable, "R2 R6 R7").json()), mpls);
    assert_eq!(
        segments(
            "--dataplane srv6 --tree-sid 0xfa --branch R1,R2 --branch R2,R6 --branch R2,R4,R7"
        ),
        [
            "R1 1:fa:: R2:<2:fa::->l12>",
            "R2 2:fa:: <Leaf> R6:<6:fa::> R7:<4:c17::,7:fa::>",
            "R6 6:fa:: <Leaf>",
            "R7 7:fa:: <Leaf>"
        ]
    );
}

#[test]
fn appendix_a2_has_a_segment_on_each_node_of_the_tree() {
    assert_eq!(
        segments(""),
        [
            "R1 15000 R2:<15000->l12>",
            "R2 15000 <Leaf> R3:<15000->l23> R5:<15000->l25>",
            "R3 15000 R6:<15000->l36>",
            "R5 15000 R7:<15000->l57>",
            "R6 15000 <Leaf>",
            "R7 15000 <Leaf>"
        ]
    );
    assert_eq!(
        segments("--dataplane srv6 --tree-sid 0xfa"),
        [
            "R1 1:fa:: R2:<2:fa::->l12>",
            "R2 2:fa:: <Leaf> R3:<3:fa::->l23> R5:<5:fa::->l25>",
            "R3 3:fa:: R6:<6:fa::->l36>",
            "R5 5:fa:: R7:<7:fa::->l57>",
            "R6 6:fa:: <Leaf>",
            "R7 7:fa:: <Leaf>"
        ]
    );
}

#[test]
fn ingress_replication_and_least_cost() {
    assert_eq!(
        segments("--replication ingress")[0],
        "R1 15000 R2:<15000->l12> R6:<16006,15000> R7:<16007,15000>"
    );
    assert_eq!(
        compute(|topology| topology, "R2 R6 R7 --objective least-cost").json()["instance"]["cost"],
        4
    );
    // With a constraint, a copy may not take the IGP's other path to R7.
    assert_eq!(
        segments("--replication non-adjacent --exclude-nodes R5")[1],
        "R2 15000 <Leaf> R6:<16006,15000> R7:<16007,15000->l24>"
    );
}

#[test]
fn a_leaf_that_is_not_reached_names_its_constraint() {
    let plain = || add_to("", "");
    let cases = [
        (add_to("R7", "replicates = false"), "R7", "node", "R7 cannot replicate"),
        (add_to("l12", "up = false"), "R7", "connectivity", "no links that are up lead to R7"),
        (add_to("l12", "colors = [\"red\"]"), "R7 --exclude-any red", "colors", "right colors"),
        (
            add_to("l12", "colors = [\"red\"]"),
            "R2 R7 --include-any red,blue",
            "colors",
            "right colors",
        ),
        (plain(), "R7 --exclude-nodes R3,R4,R5", "exclude_nodes", "excluded node"),
        (plain(), "R7 --bandwidth-mbps 1001", "bandwidth", "1001 Mbit/s"),
        (
            plain(),
            "R2 R6 R7 --replication ingress --bandwidth-mbps 400",
            "bandwidth",
            "for each copy",
        ),
        (
            plain(),
            "R2 R7 --max-delay-us 2999",
            "delay",
            "within 2999 us; its least delay is 3000 us",
        ),
        (plain(), "R2 R7 --branch R1,R2", "explicit", "no branch to R7"),
    ];
    for (edit, words, constraint, reason) in cases {
        let ran = compute(edit, words).failed_with(&["no tree reaches every leaf"]);
        let unreached = &serde_json::from_str::<Value>(&ran.stdout).unwrap()["unreached"];
        assert_eq!(
            (&unreached[0]["leaf"], &unreached[0]["constraint"], &unreached[1]),
            (&"R7".into(), &constraint.into(), &Value::Null),
            "{words}"
        );
        assert!(unreached[0]["reason"].as_str().unwrap().contains(reason), "{unreached}");
    }
    let without_sids = |topology: String| {
        topology.replace("node_sid", "# ").replace("adjacency_sid = 240", "interface_index = ")
    };
    assert!(
        compute(without_sids, "R7 --replication ingress")
            .stdout
            .contains("the topology has no SID that leads from R2 over link l2")
    );
}
