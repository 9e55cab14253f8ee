//! Ordinary ways to break a working network. The commands and the page must say what is wrong.

use serde_json::json;

use super::rig::*;
use crate::support::browser::Browser;

struct Case {
    break_it: fn(&mut Rig),
    /// The page gives this as the state of policy R1 1.
    state: &'static str,
    cause: &'static str,
}

const CASES: [Case; 12] = [
    Case {
        break_it: |rig| rig.network().set_link((1, 2), false),
        state: "down",
        cause: "no links that are up lead to R6",
    },
    Case {
        break_it: |rig| {
            [(3, 6), (6, 7)].into_iter().for_each(|at| rig.network().set_link(at, false))
        },
        state: "partial",
        cause: "no links that are up lead to R6",
    },
    Case {
        break_it: |rig| rig.network().router(1).is_offline = true,
        state: "unknown",
        cause: "R1 has no PCEP session",
    },
    Case {
        break_it: |rig| rig.network().router(6).is_offline = true,
        state: "degraded",
        cause: "R6 has no PCEP session",
    },
    Case {
        break_it: |rig| {
            let mut network = rig.network();
            network.router(7).reboot();
            network.router(7).refuses_segments = true;
        },
        state: "partial",
        cause: "R7 answered its segment with error 31/2",
    },
    Case {
        break_it: |rig| {
            rig.network().router(1).missing_routes.insert(16006);
            rig.json("path set R1 1 main --replication ingress");
        },
        state: "degraded",
        cause: "it needs a route for label 16006",
    },
    Case {
        break_it: |rig| drop(rig.json("path add R1 1 spare --preference 50 --disjoint-from main")),
        state: "degraded",
        cause: "no path to R6 is link-disjoint from path \"main\"",
    },
    Case {
        break_it: |rig| rig.network().router(3).set_alarm(Some("copies are too big for l3-6")),
        state: "degraded",
        cause: "R3 reports: copies are too big for l3-6",
    },
    Case {
        break_it: |rig| drop(rig.json("path set R1 1 main --link-protection")),
        state: "degraded",
        cause: "the branch from R1 to R2 has no bypass",
    },
    Case {
        break_it: |rig| drop(rig.json("path set R1 1 main --bandwidth-mbps 200")),
        state: "down",
        cause: "no path to R6 has 200 Mbit/s free",
    },
    Case {
        break_it: |rig| {
            rig.network().router(6).lacks_p2mp = true;
            rig.controller.restart().unwrap();
        },
        state: "degraded",
        cause: "R6 does not offer the SR P2MP capability",
    },
    Case {
        break_it: |rig| {
            let backup = rig.back_up();
            rig.json("leaf add R1 1 R4");
            rig.restart_with(Some(&backup));
        },
        state: "unknown",
        cause: "R2 makes copies for instance 1 that are not in the database",
    },
];

#[test]
fn the_commands_and_the_page_say_that_it_is_broken_and_why() {
    let browser = Browser::open("about:blank");
    for Case { break_it, state, cause } in CASES {
        let mut rig = Rig::new();
        assert_eq!(rig.json("policy add R1 1 R6 R7")["warnings"], json!([]));
        break_it(&mut rig);
        rig.await_value("/policies/R1/1", |policy| {
            let warning = policy["warnings"][0].as_str().unwrap_or_default();
            warning.contains(cause) && policy["changing"] == false
        });
        for words in ["show policies", "policy show R1 1"] {
            rig.assert_shown(words, cause);
            rig.assert_shown(words, state);
        }
        let totals = if state == "degraded" { "1 of 1 up (1 degraded)" } else { "0 of 1 up" };
        rig.assert_shown("show status", totals);

        browser.go_to(&rig.url());
        browser.await_texts(".entry .state", |states| states == [state]);
        browser.await_text(".entry", cause);
        browser.click(".entry");
        browser.await_text("#content section", cause);
        browser.press_on("Problems");
        browser.await_text(".entry .warning", cause);
        let is_held = cause.contains("not in the database");
        browser
            .await_texts("#content td", |cells| cells.iter().any(|cell| cell == cause) == is_held);
    }
}

#[test]
fn a_refused_tree_is_not_shown_as_installed_and_is_tried_again_until_it_is_taken() {
    let rig = Rig::with(&QUICK.replace("= 600", "= 1"), |topology| topology);
    rig.json("policy add R1 1 R6");
    let faults = rig.watch(&[6]);
    rig.network().router(1).missing_routes.insert(16006);
    rig.json("path set R1 1 main --replication ingress --no-wait");
    let policy = rig.await_value("/policies/R1/1", |policy| {
        policy["candidate_paths"][0]["refused"].is_object()
    });
    assert_eq!(
        [of_segments(&policy, "node"), of_segments(&policy, "installed")],
        ["R1 R2 R3 R6", "true true true true"]
    );
    let refused = &policy["candidate_paths"][0]["refused"]["segments"][0];
    assert_eq!(
        (&refused["branches"][0]["to"], &refused["installed"]),
        (&json!("R6"), &json!(false))
    );

    // The cause outlasts the first retry.
    rig.settled();
    rig.take_requests();
    treesid_lab::wait_until("a retry", || Ok(rig.take_requests().contains(&"R1 refused".into())))
        .unwrap();
    rig.await_value("/policies/R1/1", |policy| policy["candidate_paths"][0]["refused"].is_object());
    rig.network().router(1).missing_routes.clear();
    rig.await_value("/policies/R1/1", |policy| {
        of_segments(policy, "node") == "R1 R6" && policy["warnings"] == json!([])
    });
    rig.settled();
    assert_eq!(rig.network().entries(), 3);
    faults.assert_none();
}

#[test]
fn a_leaf_whose_branch_is_refused_is_not_counted_as_reached_until_the_cause_goes() {
    let rig = Rig::with(&QUICK.replace("= 600", "= 1"), |topology| topology);
    rig.json("policy add R1 1 R6 --replication ingress");
    rig.network().router(1).missing_routes.insert(16007);
    let policy = rig.json("leaf add R1 1 R7");
    assert_eq!(
        (&policy["state"], of_segments(&policy, "node")),
        (&json!("partial"), "R1 R6".into())
    );
    rig.network().router(1).missing_routes.clear();
    rig.await_deliveries(&[6, 7]);
    rig.await_value("/policies/R1/1", |policy| {
        policy["state"] == "up" && policy["degraded"] == false
    });
}

#[test]
fn an_alarm_is_alerted_once_and_its_end_clears_the_warning() {
    let rig = Rig::new();
    rig.json("policy add R1 1 R6");
    rig.network().router(3).set_alarm(Some("too\u{1b}[2J big"));
    let policy = rig.await_value("/policies/R1/1", |policy| policy["degraded"] == true);
    assert_eq!(
        policy["candidate_paths"][0]["instance"]["segments"][2]["alarm"],
        "too\u{1b}[2J big"
    );
    for words in ["show alerts", "show policies", "policy show R1 1"] {
        rig.assert_shown(words, "R3 reports: too\\u{1b}[2J big");
    }
    rig.network().router(3).set_alarm(None);
    rig.await_value("/policies/R1/1", |policy| policy["degraded"] == false);
    assert_eq!(rig.json("show alerts")["alerts"][0]["count"], 1);
}

#[test]
fn a_session_that_cannot_work_is_not_up_and_has_a_reason() {
    let mut rig = Rig::with(&format!("wait_seconds = 1\n{QUICK}"), |topology| topology);
    rig.json("policy add R1 1 R6");
    let (faults, path) = (rig.watch(&[6]), rig.controller.path("topology.toml"));
    let [wrong, right] = [4, 44].map(|number| rig.loopback.host(number));
    let topology = std::fs::read_to_string(&path)
        .unwrap()
        .replace("\naddress = \"192.0.2.1\"", "\naddress = \"192.0.2.11\"")
        .replace(&format!("\"{wrong}\""), &format!("\"{right}\""))
        .replacen("ipv4 = \"192.0.2.4\"", &format!("ipv4 = \"{wrong}\""), 1);
    std::fs::write(path, topology).unwrap();
    rig.network().router(3).lacks_p2mp = true;
    rig.network().router(5).is_offline = true;
    rig.restart_with(None);

    let expected = [
        (
            1,
            "misconfigured",
            "its node address is 192.0.2.1, but the topology has 192.0.2.11".into(),
        ),
        (3, "misconfigured", "it cannot have trees".into()),
        (4, "down", format!("it connects from {wrong}, and not {right}; set `source`")),
        (5, "down", format!("it has not connected from {}", rig.loopback.host(5))),
    ];
    for (number, state, reason) in expected {
        rig.await_value("/routers", |view| {
            let router = &view["routers"][number - 1];
            router["state"] == state && router["reason"].as_str().unwrap().starts_with(&reason)
        });
        rig.assert_shown("show routers", &reason);
    }
    rig.await_sessions(3);
    rig.assert_shown("show alerts", "R3: the session cannot carry trees: it does not offer");
    faults.assert_none();
}
