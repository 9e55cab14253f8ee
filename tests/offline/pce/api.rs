//! The REST API: its operations, its refusals and its guard.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use treesid_lab::{ControllerProcess, Loopback};

use super::rig::*;
use crate::support::cli::{binary, repository, run, treesid};
use crate::support::http::request;

#[test]
fn the_six_operations_of_the_draft() {
    let rig = Rig::new();
    let steps = [
        (
            "POST",
            "",
            json!({ "root": "192.0.2.1", "tree_id": 1, "candidate_paths": [] }),
            201,
            &[][..],
        ),
        ("PATCH", "/R1/1/leaves", json!({ "set": ["R6", "192.0.2.7"] }), 200, &[]),
        ("POST", "/R1/1/paths", json!({ "name": "a/b c" }), 201, &[6, 7]),
        (
            "PUT",
            "/R1/1/paths/a%2Fb%20c",
            json!({ "constraints": { "exclude_nodes": ["R6"] } }),
            200,
            &[7],
        ),
        ("DELETE", "/192.0.2.1/1/paths/a%2Fb%20c", Value::Null, 200, &[]),
        ("DELETE", "/R1/1", Value::Null, 204, &[]),
    ];
    for (method, route, body, status, leaves) in steps {
        assert_eq!(
            rig.request(method, &format!("/policies{route}"), &body.to_string()).0,
            status,
            "{method} {route}"
        );
        rig.settled();
        assert_eq!(rig.network().deliveries(TREE), leaves, "{method} {route}");
    }
    assert_eq!(
        (rig.request("GET", "/policies", "").1, rig.network().entries()),
        (json!({ "total": 0, "policies": [] }), 0)
    );
}

#[test]
fn a_wrong_request_names_its_field_and_changes_nothing() {
    let rig = Rig::new();
    rig.json("policy add R1 1 R2");
    let policy = |fields: &str| {
        ("POST", "/policies", format!(r#"{{ "root": "R1", "tree_id": 2, {fields} }}"#))
    };
    let path = |fields: &str| {
        ("POST", "/policies/R1/1/paths", format!(r#"{{ "name": "new", {fields} }}"#))
    };
    let plain = |method, route, body: &str| (method, route, body.to_owned());
    let cases = [
        (plain("POST", "/policies", "{"), 400, ""),
        (plain("POST", "/policies", r#"{ "root": "R1" }"#), 422, "tree_id"),
        (plain("POST", "/policies", r#"{ "root": "R9", "tree_id": 2 }"#), 422, "root"),
        (plain("POST", "/policies", r#"{ "root": "R1", "tree_id": -1 }"#), 422, "tree_id"),
        (plain("POST", "/policies", r#"{ "root": "R1", "tree_id": 0 }"#), 422, "tree_id"),
        (plain("POST", "/policies", r#"{ "root": "R1", "tree_id": 1 }"#), 409, "tree_id"),
        (policy(r#""leaves": ["R2", "R9"]"#), 422, "leaves[1]"),
        (policy(r#""leafs": []"#), 422, "leafs"),
        (policy(r#""name": """#), 422, "name"),
        (policy(r#""binding_sid": 1048576"#), 422, "binding_sid"),
        (policy(r#""binding_sid": "any""#), 422, "binding_sid"),
        (policy(r#""binding_sid": "srv6""#), 422, "candidate_paths[0].dataplane"),
        (policy(r#""candidate_paths": [{}, {}]"#), 409, "candidate_paths[1].name"),
        (policy(r#""candidate_paths": [{ "metric": "hops" }]"#), 422, "candidate_paths[0].metric"),
        (path(r#""tree_sid": 3"#), 422, "tree_sid"),
        (path(r#""tree_sid": 65536, "dataplane": "srv6""#), 422, "tree_sid"),
        (path(r#""constraints": { "exclude_nodes": ["R1"] }"#), 422, "constraints.exclude_nodes"),
        (path(r#""constraints": { "bandwidth_mbps": 0.5 }"#), 422, "constraints.bandwidth_mbps"),
        (path(r#""constraints": { "disjoint": {} }"#), 422, "constraints.disjoint.path"),
        (
            path(r#""constraints": { "disjoint": { "path": "new" } }"#),
            422,
            "constraints.disjoint.path",
        ),
        (
            path(r#""explicit": [{ "from": "R2", "to": "R3" }, { "from": "R3", "to": "R2" }]"#),
            422,
            "explicit[0].from",
        ),
        (
            path(r#""explicit": [{ "from": "R1", "to": "R3" }, { "from": "R1", "to": "R3" }]"#),
            422,
            "explicit[1].to",
        ),
        (plain("PUT", "/policies/R1/1/paths/other", "{}"), 404, "name"),
        (
            plain("PATCH", "/policies/R1/1/leaves", r#"{ "remove": ["R2"], "add": ["R9"] }"#),
            422,
            "add[0]",
        ),
        (plain("DELETE", "/policies/R1/2", ""), 404, "tree_id"),
        (plain("DELETE", "/policies/R9/1", ""), 404, "root"),
        (plain("GET", "/policies/R1/one", ""), 400, "tree_id"),
        (plain("GET", "/policies?limit=all", ""), 400, "limit"),
        (plain("PATCH", "/links/l1-2", r#"{ "igp": 0 }"#), 422, "igp"),
        (plain("PATCH", "/links/l9", "{}"), 404, "name"),
        (
            plain("PUT", "/links/new", r#"{ "a": { "node": "R1" }, "b": { "node": "R9" } }"#),
            422,
            "b.node",
        ),
        (plain("PUT", "/nodes/R8", r#"{ "name": "R8", "address": "192.0.2.1" }"#), 409, "address"),
        (
            plain("PUT", "/topology", r#"{ "nodes": [{ "name": "A", "address": "nowhere" }] }"#),
            422,
            "nodes[0].address",
        ),
        (plain("PUT", "/topology", "[]"), 422, ""),
        (policy(r#""candidate_paths": [[]]"#), 422, "candidate_paths[0]"),
        (plain("DELETE", "/nodes/R1", ""), 409, "nodes"),
        (plain("GET", "/nothing", ""), 404, ""),
        (plain("DELETE", "/status", ""), 405, ""),
    ];
    let state =
        || ["/policies/R1/1", "/policies", "/topology"].map(|route| rig.request("GET", route, ""));
    let before = state();
    for ((method, route, body), status, field) in cases {
        let (got, answer) = rig.request(method, route, &body);
        assert_eq!(
            (got, &answer["field"]),
            (status, &json!(field)),
            "{method} {route} {body}: {answer}"
        );
        assert!(answer["error"].as_str().unwrap().len() > 5);
    }
    assert_eq!(state(), before);
}

#[test]
fn the_description_has_every_operation_and_every_schema_that_it_names() {
    let description = Rig::new().request("GET", "/openapi.json", "").1;
    let operations: Vec<_> = description["paths"]
        .as_object()
        .unwrap()
        .values()
        .flat_map(|path| path.as_object().unwrap().values())
        .collect();
    assert_eq!(operations.len(), 29);
    let summaries: String =
        operations.iter().map(|operation| operation["summary"].as_str().unwrap()).collect();
    for name in [
        "CreateSRP2MPPolicy",
        "DeleteSRP2MPPolicy",
        "LeafSetModify",
        "CreateSRP2MPCand",
        "DeleteSRP2MPCand",
        "UpdateSRP2MPCand",
    ] {
        assert!(summaries.contains(name), "{name}");
    }
    for reference in description
        .to_string()
        .split("\"$ref\":\"#")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
    {
        assert!(description.pointer(reference).is_some(), "{reference}");
    }
}

/// `tools/setup test` installs schemathesis.
#[test]
fn schemathesis_finds_no_difference_between_the_description_and_the_controller() {
    let settings = repository().join("tests/offline/pce/schemathesis");
    // Each group gets its own controller, since the later ones delete what the earlier ones need.
    let groups = [("/paths|/leaves|/reoptimize", true), ("/paths|/leaves|/reoptimize", false)];
    for (paths, is_included) in groups {
        let (rig, folder) = (Rig::new(), tempfile::tempdir().unwrap());
        rig.json("policy add R1 1 R6 R7");
        let mut config = fs::read_to_string(settings.join("schemathesis.toml")).unwrap();
        if is_included {
            config += "[parameters]\n\"path.root\" = \"R1\"\n\"path.tree_id\" = 1\n";
        }
        fs::write(folder.path().join("schemathesis.toml"), config).unwrap();
        let filter = if is_included { "--include-path-regex" } else { "--exclude-path-regex" };
        let ran = run(Command::new(repository().join("target/schemathesis/bin/python"))
            .args(["-B", "-m", "schemathesis.cli", "run", "--no-color", filter, paths])
            .arg(format!("{}/api/v1/openapi.json", rig.url()))
            .env("SCHEMATHESIS_HOOKS", settings.join("hooks.py"))
            .env("no_proxy", "*")
            .current_dir(&folder));
        let tested = format!("Tested: {}", if is_included { 5 } else { 24 });
        assert!(
            ran.code == Some(0) && ran.stdout.contains(&tested),
            "{}{}",
            ran.stdout,
            ran.stderr
        );
    }
}

#[test]
fn a_position_may_have_fractions_and_outlasts_a_restart() {
    let place =
        |topology: String| topology.replacen("node_sid", "position = [-91.77, 37.95]\nnode_sid", 1);
    let mut rig = Rig::with(QUICK, place);
    let put = |rig: &Rig, position: Value| {
        let node = json!({ "name": "R8", "address": "192.0.2.8", "position": position });
        rig.request("PUT", "/nodes/R8", &node.to_string()).0
    };
    let statuses = [json!([1e10, 0]), json!([1]), json!([3, 0.5])].map(|it| put(&rig, it));
    assert_eq!(statuses, [422, 422, 204]);
    rig.controller.restart().unwrap();
    let nodes = rig.json("show topology")["nodes"].take();
    assert_eq!(
        [0, 7].map(|node| nodes[node]["position"].to_string()),
        ["[-91.77,37.95]", "[3,0.5]"]
    );

    // The client's `position` is rounded, and setting it replaces the exact coordinates.
    let mut topology = rig.client().topology().unwrap();
    assert_eq!(topology.nodes[0].position.replace([1, 2]), Some([-92, 38]));
    rig.client().replace_topology(&topology).unwrap();
    assert_eq!(rig.json("show topology")["nodes"][0]["position"], json!([1, 2]));
}

#[test]
fn without_a_token_no_other_site_can_use_it() {
    let rig = Rig::new();
    let status = |headers: &[(&str, &str)]| {
        request("GET", &format!("{}/api/v1/status", rig.url()), headers, "").0
    };
    assert_eq!([status(&[("Host", "localhost:1")]), status(&[("Origin", &rig.url())])], [200, 200]);
    assert_eq!(
        [
            status(&[("Host", "example.com")]),
            status(&[("Origin", "http://example.com")]),
            status(&[("Origin", "null")])
        ],
        [403; 3]
    );
}

pub fn guarded_controller(token_file: &std::path::Path) -> ControllerProcess {
    fs::write(token_file, "0123456789abcdef\r\n").unwrap();
    let tables = Loopback::fresh()
        .tables()
        .replace("[pcep]", &format!("token_file = {token_file:?}\n[pcep]"));
    ControllerProcess::start(
        binary(),
        None,
        &tables,
        "[[node]]\nname = \"R1\"\naddress = \"192.0.2.1\"\n",
    )
    .unwrap()
}

#[test]
fn with_a_token_a_request_without_it_gets_nothing() {
    let token_file = tempfile::NamedTempFile::new().unwrap();
    let controller = guarded_controller(token_file.path());
    let api = controller.api().unwrap().to_string();
    for given in [
        "",
        "Bearer",
        "Bearer 0123456789abcde",
        "Bearer 0123456789abcdeF",
        "Basic 0123456789abcdef",
    ] {
        for (method, route) in
            [("GET", "topology"), ("DELETE", "nodes/R1"), ("GET", "openapi.json")]
        {
            assert_eq!(
                request(
                    method,
                    &format!("http://{api}/api/v1/{route}"),
                    &[("Authorization", given)],
                    ""
                )
                .0,
                401
            );
        }
    }
    treesid(&[&"pce", &"show", &"routers", &"--api", &api])
        .failed_with(&["the token is missing or wrong"]);
    let shown = treesid(&[
        &"pce",
        &"show",
        &"routers",
        &"--api",
        &api,
        &"--token-file",
        &token_file.path(),
    ])
    .succeeded();
    assert!(shown.stdout.contains("awaited") && !controller.log().contains("0123456789"));
}

#[test]
fn a_name_stays_text_in_the_terminal_and_the_log() {
    let rig = Rig::with(QUICK, |topology| topology.replace("\"R7\"", "\"R\\u001b[2J\\n7\""));
    rig.request("POST", "/policies", &json!({ "root": "R1", "tree_id": 1, "name": "'; DROP TABLE policies; \u{1b}[2J", "leaves": ["192.0.2.7"] }).to_string());
    let commands = [
        "path set R1 1 main --max-delay-us 1",
        "show policies",
        "show routers",
        "show topology",
        "show alerts",
    ];
    for text in commands
        .map(|words| rig.run(words).succeeded().stdout)
        .into_iter()
        .chain([rig.controller.log()])
    {
        assert!(text.contains("R\\u{1b}[2J\\n7") && !text.contains('\u{1b}'), "{text}");
    }
}
