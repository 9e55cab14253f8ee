//! `treesid pce backup` and `restore`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use super::released::database;
use super::rig::*;
use crate::support::released::releases;

fn state(rig: &Rig) -> Value {
    rig.await_sessions(7);
    json!([
        rig.settled(),
        rig.json("show policies"),
        rig.json("show topology"),
        rig.json("show unknown")
    ])
}

#[test]
fn a_database_moves_from_sqlite_to_etcd_and_back_and_no_router_notices() {
    let (mut rig, folder) = (Rig::new(), tempfile::tempdir().unwrap());
    let file = folder.path().join("backup.json").display().to_string();
    rig.json("policy add R1 1 R2 R6 R7 --metric te --bandwidth-mbps 5 --link-protection --name tv");
    rig.json("policy add R6 2 R2 --standby link");
    rig.json("link l2-5 --te 10");
    let (before, faults, _) = (state(&rig), rig.watch(&[2, 6, 7]), rig.take_requests());
    rig.assert_shown(&format!("backup {file}"), "(policies: 2)");
    assert_eq!(fs::metadata(&file).unwrap().permissions().mode() & 0o777, 0o600);

    let etcd = etcd(rig.loopback, 1, &[]);
    rig.stop();
    let mut alone = std::mem::replace(&mut rig.controller, member(rig.loopback, &etcd, 0, ""));
    rig.await_value("/status", |status| status["unknown_trees"] == 2);
    let follower = member(rig.loopback, &etcd, 1, "");
    ask(&follower, &format!("restore {file}")).succeeded();
    assert_eq!(state(&rig), before);

    ask(&follower, &format!("backup {file}")).succeeded();
    rig.stop();
    fs::remove_file(alone.path("pce.db")).unwrap();
    alone.restart().unwrap();
    rig.controller = alone;
    rig.json(&format!("restore {file}"));
    rig.controller.restart().unwrap();
    assert_eq!((state(&rig), rig.take_requests()), (before, vec![]));
    faults.assert_none();
}

#[test]
fn an_old_backup_moves_the_trees_without_loss_and_leaves_later_ones_forwarding() {
    let rig = Rig::new();
    let file = rig.controller.path("backup.json").display().to_string();
    rig.json("policy add R1 1 R2 R6 R7 --metric te");
    rig.json("policy add R6 2 R2");
    rig.json(&format!("backup {file}"));
    for words in [
        "link l2-5 --te 10",
        "leaf remove R1 1 R6",
        "path add R1 1 other --preference 5",
        "path add R1 1 third --preference 4",
        "path remove R1 1 main",
        "policy remove R6 2",
        "policy add R7 3 R1",
    ] {
        rig.json(words);
    }
    rig.settled();
    let faults = rig.watch(&[2, 7]);
    rig.json(&format!("restore {file}"));
    let policy = rig.settled();
    assert_eq!(policy["leaves"], json!(["R2", "R6", "R7"]));
    assert!(!rig.json("show topology").to_string().contains("\"te\":10"));
    assert_eq!(policy["candidate_paths"].as_array().unwrap().len(), 1);
    let deliveries = [TREE, (6, 2), (7, 3)].map(|tree| rig.network().deliveries(tree));
    assert_eq!(deliveries, [vec![2, 6, 7], vec![2], vec![1]]);
    let unknown = &rig.json("show unknown")["unknown_trees"];
    assert_eq!((unknown.as_array().unwrap().len(), &unknown[0]["tree_id"]), (1, &json!(3)));
    faults.assert_none();
}

#[test]
fn the_database_of_each_release_can_be_restored_and_is_not_changed_by_that() {
    for release in releases() {
        let mut rig = Rig::new();
        let bytes = database(&release);
        let file = rig.controller.path("old.db");
        fs::write(&file, &bytes).unwrap();
        rig.json(&format!("restore {} --no-wait", file.display()));
        let names = |rig: &Rig| {
            let policies = rig.json("show policies")["policies"].take();
            let of = |it: &Value| json!([it["root_address"], it["tree_id"], it["name"]]);
            Vec::from_iter(policies.as_array().unwrap().iter().map(of))
        };
        let restored = names(&rig);
        assert_eq!(fs::read(&file).unwrap(), bytes);
        rig.restart_with(Some(&bytes));
        assert!(!restored.is_empty() && restored == names(&rig), "{restored:?}");
    }
}

#[test]
fn a_bad_backup_changes_nothing_and_no_other_file_is_overwritten() {
    let rig = Rig::new();
    let path = |name| rig.controller.path(name).display().to_string();
    rig.json("policy add R1 1 R2 R6 R7");
    rig.json(&format!("backup {}", path("good")));
    let (before, good) = (state(&rig), fs::read_to_string(path("good")).unwrap());
    for (text, cause) in [
        (good[..good.len() / 2].into(), "neither a backup nor a database"),
        (good.replace("\"treesid_backup\":1", "\"treesid_backup\":2"), "has format 2"),
        (good.replace("\"name\":\"R7\"", "\"name\":\"R6\""), "topology.nodes[6]"),
        (
            good.replace("\"to\":\"192.0.2.7\"", "\"to\":\"192.0.2.9\""),
            "policy <192.0.2.1, 1> is damaged",
        ),
        (json!({ "treesid_backup": 1, "rows": [] }).to_string(), "it lacks its counters"),
    ] {
        fs::write(path("bad"), text).unwrap();
        rig.run(&format!("restore {}", path("bad"))).failed_with(&[cause]);
    }
    rig.run(&format!("restore {}", path("pce.db"))).failed_with(&["a controller has it open"]);
    rig.run(&format!("restore {}", path("missing"))).failed_with(&["cannot read", "No such file"]);
    rig.run(&format!("backup {}", path("config.toml")))
        .failed_with(&["exists, and is not a backup"]);
    assert_eq!(state(&rig), before);
    fs::write(
        path("saved"),
        format!("\u{feff}{:#}", good.parse::<Value>().unwrap()).replace('\n', "\r\n"),
    )
    .unwrap();
    rig.json(&format!("restore {}", path("saved")));
    assert_eq!(state(&rig), before);
}

/// Lists the JSON pointer of each number, text and null.
fn scalars(value: &Value, at: String, found: &mut Vec<String>) {
    match value {
        Value::Array(all) => {
            all.iter().enumerate().for_each(|(key, it)| scalars(it, format!("{at}/{key}"), found))
        }
        Value::Object(all) => {
            all.iter().for_each(|(key, it)| scalars(it, format!("{at}/{key}"), found))
        }
        Value::Bool(_) => {}
        _ => found.push(at),
    }
}

#[test]
fn no_value_in_a_backup_stops_the_controller() {
    let rig = Rig::new();
    rig.json(
        "policy add R2 1 R7 --standby link --link-protection --bandwidth-mbps 1 --binding-sid 900",
    );
    rig.settled();
    let good = rig.request("GET", "/backup", "").1;
    let (mut empty, mut pointers) = (good.clone(), Vec::new());
    empty["rows"].as_array_mut().unwrap().retain(|row| row["key"]["policy"].is_null());
    let is_of_topology =
        |row: &&Value| row["key"].as_str().is_some_and(|it| it.starts_with("topology"));
    for (index, row) in
        good["rows"].as_array().unwrap().iter().enumerate().filter(|(_, it)| !is_of_topology(it))
    {
        scalars(&row["value"], format!("/rows/{index}/value"), &mut pointers);
    }
    assert!(pointers.len() > 100, "{pointers:?}");
    for pointer in pointers {
        let values = match good.pointer(&pointer).unwrap() {
            Value::String(_) => [json!("standby"), json!("192.0.2.2"), json!("l6-7")],
            _ => [json!(0), json!(u32::MAX), json!(u64::MAX)],
        };
        for value in values {
            println!("{pointer} = {value}");
            let mut bad = good.clone();
            *bad.pointer_mut(&pointer).unwrap() = value.clone();
            // Without a policy of its own, the controller takes the backup's whole.
            for (backup, statuses) in [(&empty, [204, 204]), (&bad, [204, 422])] {
                let (status, answer) = rig.request("PUT", "/backup", &backup.to_string());
                assert!(statuses.contains(&status), "{answer}");
            }
            rig.request("GET", "/policies/R2/1", "");
        }
    }
}
