//! `apply`, SIGHUP, `show`, and starting and stopping.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;
use serde_json::json;
use treesid_lab::{Channel, RouterProcess, Stream, wait_until};

use super::rig::*;
use crate::support::cli::{Ran, binary, run, treesid};
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::scale::repeats;

fn swap_to(label: u32) -> String {
    interfaces(&["a", "b"])
        + &expand(&segment(1, &format!("sid = 15000\nbranch = [{{ sid = {label}, @b }}]")))
}

fn input() -> On {
    arriving("a", MPLS, &labels(&[(15000, 0, 64)], &[7; 50]))
}

fn output(port: &'static str, label: u32) -> On {
    leaving(port, MPLS, &labels(&[(label, 0, 63)], &[7; 50]))
}

fn apply(router: &RouterProcess, config: &str, flags: &[&str]) -> Ran {
    let file = router.config_path().with_file_name("new.toml");
    fs::write(&file, config).unwrap();
    run(std::process::Command::new(binary())
        .arg("apply")
        .arg(file)
        .args(flags)
        .arg("--socket")
        .arg(router.socket_path()))
}

/// One packet, sent once: a change must be in force when its command returns.
#[track_caller]
fn assert_swaps_at_once(rig: &Rig, port: &'static str, label: u32) {
    let tap = rig.tap(port);
    rig.tap("a").send(&input().1).unwrap();
    assert_eq!(collect(&tap, 1, is_mpls), [output(port, label).1]);
}

#[test]
fn apply_takes_effect_before_it_returns_and_a_dry_run_never() {
    let rig = Rig::new(&["a", "b", "c"]);
    let router = rig.start(&swap_to(101));
    assert_swaps_at_once(&rig, "b", 101);
    let moved = swap_to(102).replace("\"b\"", "\"c\"");
    let shown = apply(&router, &moved, &["--dry-run"]).succeeded().stdout;
    assert_eq!(
        shown,
        "+ interface c\n~ segment <192.0.2.1, 1, 1>\n- interface b\nDry run: 1 added, 1 changed, 1 removed\n"
    );
    assert_swaps_at_once(&rig, "b", 101);

    assert_eq!(apply(&router, &moved, &["--json"]).json()["removed"], json!(["interface b"]));
    assert_swaps_at_once(&rig, "c", 102);
    let has_program = |port| {
        run(rig.node.command("ip").args(["link", "show", "dev", port])).stdout.contains("prog/xdp")
    };
    assert!(has_program("c") && !has_program("b"));
    assert_eq!(
        show(&router, "counters")["sent"]["packets"],
        3,
        "a removed interface stays in the total"
    );
}

#[test]
fn a_refused_file_changes_nothing() {
    let rig = Rig::new(&["a", "b", "c", "rx"]);
    let router = rig.start(&swap_to(101));
    let _other = rig.start(&interfaces(&["rx"]));
    let before = (show(&router, "segments"), show(&router, "interfaces"));
    let with = |more: &str| swap_to(102) + "[[interface]]\nname = \"c\"\n" + more;
    apply(&router, &with("[[label]]\nlabel = 15000\nlocal = true\n"), &[])
        .failed_with(&["new.toml:", "also used by"]);
    apply(&router, &with("[[interface]]\nname = \"nope\"\n"), &[])
        .failed_with(&["new.toml:", "nope does not exist"]);
    apply(&router, &with("[[interface]]\nname = \"lo\"\n"), &[])
        .failed_with(&["not an Ethernet interface"]);
    apply(&router, &with("[[interface]]\nname = \"rx\"\n"), &[])
        .failed_with(&["another XDP program is attached to rx"]);
    apply(&router, &with("[dataplane]\nrx_ring = 512\n"), &[])
        .failed_with(&["`rx_ring`", "restart"]);
    assert_eq!((show(&router, "segments"), show(&router, "interfaces")), before);
    assert_swaps_at_once(&rig, "b", 101);
    apply(&router, &with(""), &[]).succeeded();
    assert_swaps_at_once(&rig, "b", 102);
}

#[test]
fn a_changed_setting_is_listed_like_a_changed_item() {
    let rig = Rig::new(&["a", "b"]);
    let router = rig.start(&swap_to(101));
    let pce = |host, keys: &str| format!("[[pce]]\naddress = \"127.0.0.{host}\"\n{keys}\n");
    let bfd = |keys: &str| format!("[[bfd]]\ninterface = \"a\"\npeer = \"fe80::2\"\n{keys}\n");
    let state = format!("[state]\ndirectory = {:?}\n", router.path("state"));
    let source = "source = \"127.0.0.9\"";
    // Each file replaces the one before it.
    let steps: [(String, &[&str]); 11] = [
        (pce(1, "") + &pce(2, ""), &["+ PCE 127.0.0.1:4189", "+ PCE 127.0.0.2:4189"]),
        (pce(1, source) + &pce(2, ""), &["~ PCE 127.0.0.1:4189"]),
        (pce(2, "") + &pce(1, source), &["~ the order of the PCEs"]),
        (pce(1, source) + &state, &["~ [state]", "- PCE 127.0.0.2:4189"]),
        (bfd(""), &["+ BFD to fe80::2 on a", "~ [state]", "- PCE 127.0.0.1:4189"]),
        (bfd("multiplier = 9"), &["~ BFD to fe80::2 on a"]),
        (
            "[protection]\nhold_milliseconds = 1".into(),
            &["~ [protection]", "- BFD to fe80::2 on a"],
        ),
        ("[pcep]\nredelegation_seconds = 1".into(), &["~ [pcep]", "~ [protection]"]),
        ("[metrics]\nsegment_limit = 1".into(), &["~ [pcep]", "~ [metrics]"]),
        ("[dataplane]\noffload = \"off\"".into(), &["~ [dataplane]", "~ [metrics]"]),
        ("[dataplane]\noffload = \"off\"\nspread = \"auto\"".into(), &[]),
    ];
    for (settings, expected) in steps {
        for flags in [&["--dry-run"][..], &[]] {
            let shown =
                apply(&router, &format!("{}\n{settings}", swap_to(101)), flags).succeeded().stdout;
            let listed = Vec::from_iter(shown.lines());
            assert_eq!(listed[..listed.len() - 1], *expected, "{settings}");
        }
    }
}

#[test]
fn sighup_reloads_the_file_unless_it_is_wrong() {
    let rig = Rig::new(&["a", "b"]);
    let router = rig.start(&swap_to(101));
    for (config, logged, label) in [
        (swap_to(3), "reload refused, nothing changed", 101),
        (swap_to(102), "0 added, 1 changed", 102),
    ] {
        fs::write(router.config_path(), config).unwrap();
        router.signal(Signal::SIGHUP).unwrap();
        wait_until(logged, || Ok(router.log().contains(logged))).unwrap();
        assert_swaps_at_once(&rig, "b", label);
    }
}

#[test]
fn branches_flows_and_interfaces_change_under_load_and_the_rest_loses_nothing() {
    let rig = Rig::new(&["b", "c", "src", "rx"]);
    let version = |round: usize| {
        let (ports, branch): (&[_], _) = if round % 4 < 2 {
            (&["b", "src", "rx"], "@b")
        } else {
            (&["b", "c", "src", "rx"], "@c")
        };
        let source = if round.is_multiple_of(2) { "source = \"10.0.3.2\", " } else { "" };
        let service = service(
            &format!("tv{}", round % 3),
            1,
            &format!(
                "ingress = [{{ interface = \"src\", {source}group = \"232.1.1.1\" }}]\negress = [\"rx\"]"
            ),
        );
        interfaces(ports)
            + &expand(
                &(root(
                    1,
                    "",
                    &format!(
                        "sid = {}\nleaf = true\nbranch = [{{ sid = 101, {branch} }}]",
                        15000 + round
                    ),
                ) + &rooted_here(&service)),
            )
    };
    let router = rig.start(&version(0));
    let stream = Stream::start(
        Channel("232.1.1.1:5000".parse().unwrap()),
        &rig.peers["src"],
        &[&rig.peers["rx"]],
    )
    .unwrap();
    for round in 1..=60 {
        stream.advance(20).unwrap();
        router.apply(&version(round)).unwrap();
    }
    let report = stream.finish().unwrap();
    assert!(report.is_exact(), "{report:?}");
    let counters = show(&router, "counters");
    assert_eq!(
        reason_counts(&counters).keys().collect::<Vec<_>>(),
        ["host"],
        "no copy waited for a next hop"
    );
    assert_eq!(counters["sent"]["packets"], 2 * (report.sent + 1));
    assert_eq!(show(&router, "interfaces")["frames_lost"], 0);
}

#[test]
fn show_gives_states_and_reasons_as_tables_and_json() {
    let rig = Rig::new(&["a", "b"]);
    let instance = "sid = 15000\nbranch = [{ sid = 101, @b }, { sid = 102, segments = [777] }]";
    let policy = root(1, "name = \"\\u001b[2Jtv\"\nbinding_sid = 15999", instance)
        .replace("}]\nname", "}, { preference = 200, instance_id = 2 }]\nname");
    let router = rig.start(&(interfaces(&["a", "b"]) + &expand(&policy)));
    assert_swaps_at_once(&rig, "b", 101);
    let rows = |what: &str| {
        let text = client(&router, &[&"show", &what]).succeeded().stdout;
        text.lines()
            .skip(1)
            .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        rows("segments"),
        [
            "192.0.2.2 1 1 15000 root degraded 1 68 branches down: 1 of 2: label 777 is not known; in the workers: b cannot take XDP frames",
            "branch up 1 68 <101> to fe80::2 on b",
            "branch down 0 0 <777, 102>: label 777 is not known"
        ]
    );
    assert_eq!(
        rows("policies"),
        [
            "192.0.2.2 1 \\u{1b}[2Jtv 15999 1 degraded branches down: 1 of 2: label 777 is not known",
            "path 1 100 1 active",
            "path 2 200 2 invalid there is no segment <192.0.2.2, 1, 2>"
        ]
    );
    assert_eq!(
        rows("interfaces")[0],
        "a up yes 02:00:00:00:01:00 1500 native copy 0 copy mode: the driver has no zero-copy"
    );
    assert!(rows("counters")[0].starts_with("a 1 68 0 0 1 "));
    let branch = json!({ "sid": 101, "segments": [], "state": "up", "reason": null, "sent": { "packets": 1, "bytes": 68 },
        "paths": [{ "interface": "b", "next_hop": "fe80::2", "sids": [101] }],
        "interface": "b", "next_hop": "fe80::2", "policy": null, "backups": [], "ready_backups": [] });
    assert_eq!(show(&router, "segments")["segments"][0]["branches"][0], branch);
    assert_eq!(show(&router, "policies")["policies"][0]["active_instance_id"], 1);
}

#[test]
fn a_router_stops_cleanly_and_starts_again_at_once_after_a_kill() {
    let rig = Rig::new(&["a", "b"]);
    for _ in 0..repeats(20, 100) {
        let _killed = rig.start(&swap_to(101));
        assert_swaps_at_once(&rig, "b", 101);
    }
    let mut router = rig.start(&swap_to(101));
    assert_eq!(fs::metadata(router.socket_path()).unwrap().permissions().mode() & 0o777, 0o600);
    let second = || {
        run(rig
            .node
            .command(binary())
            .args(["run", "--config"])
            .arg(router.config_path())
            .arg("--socket")
            .arg(router.socket_path()))
    };
    second().failed_with(&["another router is using"]);
    router.signal(Signal::SIGTERM).unwrap();
    assert!(router.wait_exit().unwrap().success());
    assert!(
        !router.socket_path().exists()
            && !run(rig.node.command("ip").arg("link")).stdout.contains("xdp")
    );
    treesid(&[&"show", &"segments", &"--socket", &router.socket_path()])
        .failed_with(&["no router answers"]);
}

#[test]
fn a_router_that_cannot_start_says_why() {
    let rig = Rig::new(&["a", "b"]);
    let folder = tempfile::tempdir().unwrap();
    let start = |wrapper: &[&str], config: &str| {
        fs::write(folder.path().join("node.toml"), config).unwrap();
        run(rig
            .node
            .command("setpriv")
            .args(wrapper)
            .arg(binary())
            .args(["run", "--config=node.toml", "--socket=socket"])
            .current_dir(&folder))
    };
    start(&[], &interfaces(&["a", "c"])).failed_with(&["node.toml:9", "c does not exist"]);
    start(&[], &(swap_to(101) + "[dataplane]\ncores = [1000]\n"))
        .failed_with(&["node.toml:", "core 1000"]);
    start(&["--bounding-set=-all", "--inh-caps=-all"], &swap_to(101))
        .failed_with(&["cannot load the XDP program", "CAP_BPF"]);
    start(&["--bounding-set=-ipc_lock", "prlimit", "--memlock=65536"], &swap_to(101))
        .failed_with(&["cannot open an AF_XDP socket", "ulimit -l", "CAP_IPC_LOCK"]);

    let (_other, other_config) = (rig.start(&interfaces(&["b"])), interfaces(&["a", "b"]));
    let links = || run(rig.node.command("ip").arg("link")).stdout;
    let before = links();
    start(&[], &other_config)
        .failed_with(&["another XDP program is attached to b", "held by another router"]);
    assert_eq!((links(), before.matches("prog/xdp").count()), (before.clone(), 1));
}

#[test]
fn a_change_waits_for_next_hops_that_it_needs_and_does_not_name() {
    let rig = Rig::new(&["a", "b", "c"]);
    rig.peers["a"].ip("address add 2001:db8:a::9/64 dev eth0").unwrap();
    rig.node
        .ip("route add 2001:db8:c::/64 via fe80::2 dev c\nroute add 2001:db8:a::/64 dev a")
        .unwrap();
    let towards = |ports: &[&str], branch: &str| {
        interfaces(ports)
            + &expand(&root(1, "", &format!("sid = \"2001:db8:2::\"\nbranch = [{{ {branch} }}]")))
    };
    let on_b = towards(&["a", "b"], "sid = \"2001:db8:b::\", @b");
    let router = rig.start(&(on_b.clone() + &neighbor("b")));
    let versions = [
        (on_b, "b"),
        (towards(&["a", "c"], "sid = \"2001:db8:c::\""), "c"),
        (towards(&["a"], "sid = \"2001:db8:a::9\""), "a"),
    ];
    for (config, port) in versions {
        let before = router.log().len();
        router.apply(&config).unwrap();
        assert_eq!(
            show(&router, "segments")["segments"][0]["branches"][0]["paths"][0]["interface"],
            port
        );
        assert!(
            router.log()[before..].contains(&format!("on {port} before the change")),
            "{}",
            router.log()
        );
    }
}

#[test]
fn an_instance_behind_its_binding_sid_has_its_next_hops_resolved() {
    let rig = Rig::new(&["a", "b"]);
    let standby = rooted_here(&segment(1, "sid = 15002\nbranch = [{ sid = 102, @a }]"))
        .replace("instance_id = 1", "instance_id = 2");
    let items =
        root(1, "binding_sid = 15002", "sid = 15001\nbranch = [{ sid = 101, @b }]") + &standby;
    let router = rig.start(&(interfaces(&["a", "b"]) + &expand(&items)));
    await_shown(&router, "segments", "/segments/1/state", "up");
}
