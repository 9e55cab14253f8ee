//! The controller opens what each release stored, and keeps its routes and keys.

use std::collections::BTreeMap;
use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value;
use treesid_lab::{ControllerProcess, Etcd, Loopback};

use super::rig::*;
use crate::support::cli::{binary, treesid};
use crate::support::http::request;
use crate::support::released::{
    Lines, Release, assert_kept, keys, releases, releases_with, values,
};

/// Between them they leave every kind of record in the database.
const CHANGES: [&str; 12] = [
    "policy add R1 1 R2 R6 R7 --name news --binding-sid 15900 --bandwidth-mbps 10 --link-protection",
    "path add R1 1 cheap --preference 50 --objective least-cost --metric te --replication non-adjacent",
    "policy add R2 2 R7 --standby link --metric delay --max-delay-us 900 --exclude-nodes R1",
    "policy add R1 3 R7 --branch R1,R2 --branch R2,R4,R7 --tree-sid 15500",
    "policy add R1 4 R6 R7 --replication ingress --exclude-any red",
    "policy add R1 5 R6 --include-any blue --include-all green --no-wait",
    "policy add R1 6 R6 R7 --dataplane srv6 --no-wait",
    "policy add R7 7 R1 R2 --standby node --live-live --max-link-loss-percent 1",
    "leaf add R1 4 R3",
    "link l3-6 --igp 5 --te 7 --delay-us 9 --srlgs 7,8 --colors gold --no-wait",
    "policy reoptimize R1 1",
    "path set R1 1 cheap --preference 60",
];

/// A controller with those changes, and the keys of what the commands printed.
fn programmed() -> (Rig, Lines) {
    let rig = Rig::with(QUICK, |topology| {
        (1..=7).fold(topology, |text, router| {
            let sid = format!("node_sid = 1600{router}\n");
            text.replace(&sid, &format!("{sid}locator = \"2001:db8:cccc:{router}::/64\"\n"))
        })
    });
    let mut printed = Lines::new();
    for words in CHANGES {
        printed
            .extend(keys(&format!("pce {}", words.split(' ').next().unwrap()), &rig.json(words)));
    }
    rig.settled();
    (rig, printed)
}

/// Starts a controller with this storage, no topology file and no router, so that all that it shows
/// comes from what is stored. `old.db` has the bytes of `database`.
fn alone(loopback: Loopback, storage: &str, database: &[u8]) -> ControllerProcess {
    let tables = loopback.tables() + "wait_seconds = 600\n";
    let mut controller =
        ControllerProcess::start(binary(), None, &tables, &topology(loopback)).unwrap();
    controller.signal(Signal::SIGTERM).unwrap();
    assert!(controller.wait_exit().unwrap().success());
    fs::write(controller.config_path(), format!("{storage}{tables}")).unwrap();
    fs::write(controller.path("old.db"), database).unwrap();
    controller.restart().unwrap();
    controller
}

fn on_sqlite(database: &[u8]) -> ControllerProcess {
    alone(Loopback::fresh(), "database = \"old.db\"\n", database)
}

/// Starts etcd with these keys, and a controller that leads.
fn on_etcd(stored: &BTreeMap<String, String>) -> (ControllerProcess, Etcd) {
    let loopback = Loopback::fresh();
    let etcd = etcd(loopback, 1, &[]);
    stored.iter().for_each(|(key, value)| drop(etcdctl(&etcd, &["put", key, value])));
    let controller = alone(loopback, &(etcd.table(0) + "lease_seconds = 5\n"), &[]);
    await_role(&controller, "leader");
    (controller, etcd)
}

fn get(controller: &ControllerProcess, route: &str) -> Value {
    request("GET", &format!("http://{}/api/v1{route}", controller.api().unwrap()), &[], "").1
}

fn shown(controller: &ControllerProcess) -> Lines {
    let mut shown = values("topology", &get(controller, "/topology"));
    shown.extend(values("status", &get(controller, "/status")["reservations"]));
    for policy in get(controller, "/policies")["policies"].as_array().unwrap() {
        let name = format!("{}/{}", policy["root"].as_str().unwrap(), policy["tree_id"]);
        shown.extend(values(&name, &get(controller, &format!("/policies/{name}"))));
    }
    shown
}

pub fn database(release: &Release) -> Vec<u8> {
    release.stored("pce.db", || {
        let (mut rig, _) = programmed();
        rig.stop();
        assert!(!rig.controller.path("pce.db-wal").exists());
        fs::read(rig.controller.path("pce.db")).unwrap()
    })
}

/// Restores the backup that the release made of its database.
fn restore(release: &Release, controller: &ControllerProcess) {
    let backup = release.stored("backup.json", || {
        let source = on_sqlite(&database(release));
        ask(&source, &format!("backup {}", source.path("backup").display())).succeeded();
        fs::read(source.path("backup")).unwrap()
    });
    fs::write(controller.path("backup"), backup).unwrap();
    let words = format!("restore {} --no-wait", controller.path("backup").display());
    ask(controller, &words).succeeded();
}

#[test]
fn the_database_of_each_release_opens_whole() {
    for release in releases() {
        release.assert_kept("pce.db", &shown(&on_sqlite(&database(&release))));
    }
}

#[test]
fn the_backup_of_each_release_restores_whole() {
    for release in releases_with("backup.json") {
        let controller = on_sqlite(&[]);
        restore(&release, &controller);
        release.assert_kept("pce.db", &shown(&controller));
    }
}

#[test]
fn what_each_release_kept_in_etcd_opens_whole() {
    for release in releases_with("etcd.json") {
        let stored = release.stored("etcd.json", || {
            let (controller, etcd) = on_etcd(&BTreeMap::new());
            restore(&release, &controller);
            drop(controller);
            let listed = etcdctl(&etcd, &["get", "--keys-only", "/treesid/", "/treesid/members/"]);
            let value = |key| etcdctl(&etcd, &["get", "--print-value-only", key]);
            let pair = |key| (key, value(key).strip_suffix('\n').unwrap().to_owned());
            let pairs = BTreeMap::from_iter(listed.split_whitespace().map(pair));
            serde_json::to_vec_pretty(&pairs).unwrap()
        });
        let (controller, _etcd) = on_etcd(&serde_json::from_slice(&stored).unwrap());
        release.assert_kept("pce.db", &shown(&controller));
    }
}

/// Adds each key and each choice of an OpenAPI schema. The names of schemas are not promised.
fn add_schema(api: &Value, schema: &Value, path: &str, lines: &mut Lines) {
    if let Some(reference) = schema["$ref"].as_str() {
        return add_schema(api, api.pointer(&reference[1..]).unwrap(), path, lines);
    }
    let list = |key: &str| schema[key].as_array().into_iter().flatten();
    lines.extend(list("enum").map(|choice| format!("{path} = {choice}")));
    for part in ["allOf", "anyOf", "oneOf"].into_iter().flat_map(list) {
        add_schema(api, part, path, lines);
    }
    for (key, inner) in schema["properties"].as_object().into_iter().flatten() {
        lines.insert(format!("{path}.{key}"));
        add_schema(api, inner, &format!("{path}.{key}"), lines);
    }
    if schema["items"].is_object() {
        add_schema(api, &schema["items"], &format!("{path}[]"), lines);
    }
}

#[test]
fn every_route_and_key_of_the_api_and_its_commands_is_still_offered() {
    let (rig, mut printed) = programmed();
    let api = rig.request("GET", "/openapi.json", "").1;
    let (mut routes, mut described) = (Lines::new(), Lines::new());
    for (path, methods) in api["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let route = format!("{} {path}", method.to_uppercase());
            let parameters = operation["parameters"].as_array().into_iter().flatten();
            let in_query = parameters.filter(|parameter| parameter["in"] == "query");
            routes.extend(in_query.map(|it| format!("{route}?{}", it["name"].as_str().unwrap())));
            let answers = operation["responses"].as_object().unwrap().iter();
            let answers = answers.map(|(status, body)| (status.as_str(), body));
            for (kind, body) in answers.chain([("request", &operation["requestBody"])]) {
                let schema = &body["content"]["application/json"]["schema"];
                add_schema(&api, schema, &format!("{route} {kind} "), &mut described);
            }
            routes.insert(route);
        }
    }
    for path in ["/", "/api/v1/openapi.json", "/health", "/metrics", "/ready"] {
        if request("GET", &(rig.url() + path), &[], "").0 == 200 {
            routes.insert(format!("GET {path}"));
        }
    }

    for topic in ["policies", "routers", "topology", "alerts", "status"] {
        printed.extend(keys(&format!("pce show {topic}"), &rig.json(&format!("show {topic}"))));
        printed.extend(keys(
            &format!("GET /{topic}"),
            &rig.request("GET", &format!("/{topic}"), "").1,
        ));
    }
    printed.extend(keys("GET /policies/R1/99", &rig.request("GET", "/policies/R1/99", "").1));
    for tree in [1, 5] {
        printed.extend(keys("pce policy show", &rig.json(&format!("policy show R1 {tree}"))));
    }
    printed.extend(keys("pce policy remove", &rig.json("policy remove R1 5 --no-wait")));
    let backup = rig.controller.path("backup").display().to_string();
    for (command, words) in [
        ("show unknown", ""),
        ("show sources", ""),
        ("link", "l2-4 --down --preview"),
        ("backup", &backup),
        ("restore", &format!("{backup} --no-wait")),
    ] {
        printed.extend(keys(&format!("pce {command}"), &rig.json(&format!("{command} {words}"))));
    }
    let file = rig.controller.path("topology.toml");
    let replaced =
        treesid(&[&"pce", &"topology", &file, &"--json", &"--no-wait", &"--api", &rig.url()]);
    printed.extend(keys("pce topology", &replaced.json()));
    assert_kept("pce-routes", &routes);
    assert_kept("keys/rest-api", &described);
    assert_kept("keys/pce", &printed);
}
