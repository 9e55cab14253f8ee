//! `treesid show` and `treesid top`.

use std::process::Command;

use serde_json::{Value, json};
use treesid_lab::{Channel, RouterProcess, Stream, wait_until};

use super::prober::Prober;
use super::rig::*;
use crate::support::cli::{binary, run};
use crate::support::node::*;
use crate::support::plane::Plane;

/// Trees 1 and 2 are this node's, and 2 has no path. Tree 3 has a dead branch, and 4 no service.
pub fn troubled() -> String {
    root(
        1,
        "name = \"news\"\nbinding_sid = 15999",
        "sid = 15001\nbranch = [{ sid = 101, @b }, { sid = 102, @c, segments = [16007] }]",
    ) + &rooted_here(&service(
        "tv",
        1,
        "ingress = [{ interface = \"src\", group = \"232.1.1.1\" }]",
    )) + "[[policy]]\ntree_id = 2\ncandidate_path = [{ instance_id = 7 }]\n"
        + &rooted_here(&service(
            "radio",
            2,
            "ingress = [{ interface = \"src\", group = \"232.1.1.2\" }]",
        ))
        + &segment(
            3,
            "sid = 15003\nleaf = true\nbranch = [{ sid = 103, @b }, { sid = 104, interface = \"c\", next_hop = \"fe80::9\" }]",
        )
        + &service("films", 3, "egress = [\"rx\"]")
        + &segment(4, "sid = 15004\nleaf = true")
        + &service("lost\\u001b[31m", 5, "egress = [\"rx\"]")
}

fn listed(router: &RouterProcess, words: &str, key: &str) -> Value {
    let view = ask(router, &format!("show {words} --json")).json();
    view.as_object()
        .unwrap()
        .values()
        .next()
        .unwrap()
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item[key].clone())
        .collect()
}

#[test]
fn whatever_is_down_says_why_and_filters_find_it() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&config(&troubled()));
    let no_path = "no candidate path is valid: there is no segment <192.0.2.2, 2, 7>";
    let cases = [
        (
            "segments --down",
            "reason",
            json!([
                "branches down: 1 of 2: next hop fe80::9 on c is unresolved",
                "no service has an egress for this tree"
            ]),
        ),
        ("policies --down", "reason", json!([no_path])),
        (
            "services --down",
            "reason",
            json!(["this node has no segment of tree <192.0.2.1, 5>", no_path]),
        ),
        ("neighbors --down", "reason", json!(["next hop fe80::9 on c is unresolved"])),
        ("neighbours --interface c", "source", json!(["file", "kernel"])),
        ("segments --root 192.0.2.1", "sid", json!([15003, 15004])),
        ("segments --root 192.0.2.1 --limit 1", "sid", json!([15003])),
        ("segments --tree-id 1", "sid", json!([15001])),
        ("segments --sid 15004", "tree_id", json!([4])),
        ("segments --interface c", "sid", json!([15003, 15001])),
        ("policies --name new --sid 15999", "tree_id", json!([1])),
        ("services --interface src", "instance_id", json!([null, 1])),
        ("interfaces --interface rx", "name", json!(["rx"])),
        ("interfaces --down", "name", json!([])),
    ];
    for (words, key, expected) in cases {
        assert_eq!(listed(&router, words, key), expected, "{words}");
    }
    rig.set_link("rx", "down");
    await_shown(&router, "services", "/services/0/egress/0/reason", "interface rx is down");

    let refused = ask(&router, "show workers --sid 16");
    assert!(
        refused.code == Some(2) && refused.stderr.contains("--sid does not apply"),
        "{refused:?}"
    );
    for topic in [
        "segments",
        "policies",
        "services",
        "sr-policies",
        "interfaces",
        "neighbors",
        "bfd",
        "workers",
        "counters",
        "alarms",
        "pcep",
    ] {
        let [table, detail] = ["", "--detail"]
            .map(|flag| ask(&router, &format!("show {topic} {flag}")).succeeded().stdout);
        assert!(table != detail && !(table + &detail).contains('\u{1b}'), "{topic}");
    }
    assert_eq!(
        lines(&ask(&router, "show services --name tv").stdout),
        [
            "NAME ROOT TREE PAYLOAD CONTEXT STATE DETAIL",
            "tv 192.0.2.2 1 ip - up into instance 1",
            "in up src (*, 232.1.1.1)"
        ]
    );
}

#[test]
fn packets_and_bytes_are_shown_for_segments_branches_and_workers() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&config(&troubled()));
    Prober::new(&rig, Plane::Mpls).sees(15001, &[("b", &[101]), ("c", &[16007, 102])]);
    await_shown(
        &router,
        "workers",
        "/workers/0/sent",
        json!({ "packets": 40, "bytes": 20 * (78 + 82) }),
    );
    let table = lines(&ask(&router, "show segments --sid 15001").stdout);
    assert!(table[1].starts_with("192.0.2.2 1 1 15001 root up 20 1560 "), "{table:?}");
    assert_eq!(table[3], "branch up 20 1640 <16007, 102> to fe80::2 on c");
    let detail = ask(&router, "show segments --sid 15001 --detail").stdout;
    assert!(detail.contains("\n    received:\n      packets: 20\n      bytes: 1560\n"), "{detail}");
    assert_eq!(show(&router, "workers")["workers"][0]["queues"][0], "a/0");
}

#[test]
fn top_shows_rates_and_drops_as_json_and_on_a_terminal() {
    let rig = Rig::new(&PORTS);
    let items = troubled()
        .replace("{ sid = 101, @b }", "{ sid = 101, interface = \"b\", next_hop = \"fe80::9\" }");
    let mut router = rig.start(&config(&items));
    let stream =
        Stream::start(Channel("232.1.1.1:5000".parse().unwrap()), &rig.peers["src"], &[]).unwrap();
    stream.advance(50).unwrap();
    let rates = ask(&router, "top --json --milliseconds 300").json();
    let number = |pointer| {
        rates.pointer(pointer).and_then(Value::as_f64).unwrap_or_else(|| panic!("{rates:#}"))
    };
    let (packets, bits) = (number("/trees/0/received/packets"), number("/trees/0/received/bits"));
    assert!(
        packets > 0.0
            && (bits / packets / 8.0 - 242.0).abs() < 2.0
            && number("/workers/0/sent/packets") > 0.0,
        "{rates:#}"
    );
    assert!(
        rates["trees"].as_array().unwrap().len() == 1
            && rates["drops"][0]["reason"] == "branch_down"
            && number("/drops/0/packets") > 0.0
    );

    let terminal = router.path("terminal");
    let tmux = |words: &[&str]| {
        run(Command::new("tmux").args(["-u", "-f", "/dev/null", "-S"]).arg(&terminal).args(words))
    };
    let command = format!(
        "{} top --socket {}; echo ended $?; exec sleep 60",
        binary().display(),
        router.socket_path().display()
    );
    tmux(&["new-session", "-d", "-x", "120", "-y", "40", &command]).succeeded();
    let shows = |words: &[&str]| {
        let screen = || tmux(&["capture-pane", "-p"]).stdout;
        let waited = wait_until("the screen", || {
            Ok(Some(screen()).is_some_and(|screen| words.iter().all(|word| screen.contains(word))))
        });
        assert!(waited.is_ok(), "{}", screen());
    };
    shows(&["Trees with traffic: 1", "15001", "Interfaces", "core ", "branch_down"]);
    router.kill();
    shows(&["no router answers"]);
    router.restart().unwrap();
    shows(&["Trees with traffic: 1"]);
    tmux(&["send-keys", "q"]);
    shows(&["ended 0"]);
    tmux(&["kill-server"]);
}
