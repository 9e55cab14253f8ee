//! The router opens the state file of each release, and keeps its keys, routes and metrics.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use serde_json::json;
use treesid_lab::{Namespace, RouterProcess, WAIT_TIMEOUT};

use super::draft::*;
use super::multipath::{Candidate, REVERSE, list, offer, opposite, pure_backup, weight};
use super::pce::*;
use crate::live::prober::Prober;
use crate::live::rig::*;
use crate::support::captures::pcap;
use crate::support::certificates::Certificates;
use crate::support::cli::{binary, run};
use crate::support::http::request;
use crate::support::node::PORTS;
use crate::support::plane::{Plane, srv6_sid_of};
use crate::support::released::{Lines, Release, keys, metrics, releases, values};

/// The PLSP-IDs that `router.toml` leaves for a PCE to fill: of policy 9 and of the SR Policy of color 29.
const DELEGATED_TREE: u32 = 4;
const DELEGATED_UNICAST: u32 = 3;

/// A router on the release's `router.toml`, and the folder that has its state file.
fn start(release: &Release, state: Option<&[u8]>) -> (Setting, Certificates) {
    let (rig, folder) = (Rig::new(&PORTS), release.installed());
    state.iter().for_each(|state| fs::write(folder.path("router.state"), state).unwrap());
    rig.node.ip(&format!("address add {HERE} dev lo")).unwrap();
    let listener = Listener::at(&rig.node, "127.0.0.1:4189");
    let router = rig.start(&fs::read_to_string(folder.path("router.toml")).unwrap());
    (Setting { router, listener, rig }, folder)
}

fn session(setting: &Setting) -> (Pce, Vec<Raw>) {
    let mut pce = Pce::over(setting.listener.connection()).opened(&offer(0x1f));
    let reports = pce.synchronization();
    (pce, reports)
}

/// Programs one of each thing that a PCE can, in both data planes.
fn program(setting: &Setting, pce: &mut Pce) {
    let link = |port| link_local(setting.rig.node.ifindex(port).unwrap(), "fe80::2");
    let over_srv6 = |port, sid| srv6_nai(6, &link(port)) + &srv6_sid(&srv6_sid_of(sid));
    let bypass = nai(6, &link("c")) + &label(16004) + &label(501);
    let protected = list(1, 0, "", &towards("b", 501)) + &list(2, 0, &pure_backup(), &bypass);
    for (name, tree_id, tlvs, segment) in [
        ("tv", 1, binding(0, None), cci(7, 15001) + &protected),
        (
            "radio",
            5,
            String::new(),
            srv6_cci(8, 0, &srv6_sid_of(15005)) + &ero(&over_srv6("c", 505)),
        ),
    ] {
        let mut path = Lsp { plsp_id: 0, name, root: HERE, tree_id, instance_id: 4 };
        let objects = path.named_association(name) + &path.leaves(5, &["192.0.2.7"]);
        path.plsp_id = pce.initiate(&(path.with_tlvs(N | D | A, &tlvs) + &objects)).succeeds();
        pce.initiate(&(path.with(N | D) + &segment)).succeeds();
        pce.update(&path.with(N | D | A)).succeeds();
    }

    let delegated =
        Lsp { plsp_id: DELEGATED_TREE, name: "", root: HERE, tree_id: 9, instance_id: 1 };
    pce.initiate(&(delegated.with(N | D) + &cci(9, 15009) + &ero(&towards("c", 509)))).succeeds();
    pce.update(&delegated.with(N | D | A)).succeeds();
    ask(&setting.router, "leaf add 9 192.0.2.8").succeeded();
    ask(&setting.router, "leaf remove 9 192.0.2.6").succeeded();

    pce.setup_type = 1;
    let lists = list(1, 0, &(weight(2) + &opposite(2)), &towards("c", 16027))
        + &list(2, REVERSE, &opposite(1), &label(16002));
    pce.initiate(&(Candidate::FIRST.new_one(&binding(0, Some(15927))) + &lists)).succeeds();
    pce.update(&(lsp(DELEGATED_UNICAST, D | A) + &ero(&towards("b", 16029)))).succeeds();
    pce.setup_type = 3;
    pce.initiate(&(Candidate::OTHER_COLOR.new_one("") + &ero(&over_srv6("b", 507)))).succeeds();

    pce.setup_type = 2;
    let mut add = |tree_id, name, segment: String| {
        pce.initiate(&(transit(tree_id, name).new_one().with(N) + &segment)).succeeds()
    };
    add(2, "bud", cci(1, 15002) + &paths(BUD, 0, &[label(15927) + &label(502)]));
    add(3, "six", srv6_cci(1, 0, &srv6_sid_of(15003)) + &ero(&over_srv6("b", 503)));
    let gone = add(4, "", cci(1, 15004) + &ero(&towards("b", 504)));
    pce.remove(&lsp(gone, 0)).succeeds();
}

#[test]
fn the_state_file_of_each_release_opens_whole() {
    for release in releases() {
        let state = release.stored("router.state", || {
            let (setting, folder) = start(&release, None);
            program(&setting, &mut session(&setting).0);
            fs::read(folder.path("router.state")).unwrap()
        });
        let (setting, _folder) = start(&release, Some(&state));
        let mut shown = Lines::new();
        for topic in ["segments", "policies", "sr-policies"] {
            shown.extend(values(topic, &show(&setting.router, topic)[topic.replace('-', "_")]));
        }
        let in_hex = |report: &Raw| String::from_iter(report.iter().map(|it| format!("{it:02x}")));
        shown.extend(session(&setting).1.iter().map(|it| format!("report {}", in_hex(it))));
        release.assert_kept("router.state", &shown);

        let [mut mpls, mut srv6] = Plane::BOTH.map(|plane| Prober::new(&setting.rig, plane));
        mpls.awaits(15999, &[("b", &[501])]);
        mpls.awaits(15002, &[("c", &[16027, 502])]);
        mpls.awaits(15009, &[("c", &[509])]);
        srv6.awaits(15003, &[("b", &[503])]);
    }
}

fn keys_of_commands(setting: &Setting, folder: &Certificates, pce: &Pce) -> Lines {
    let file = |name: &str| setting.router.path(name).display().to_string();
    fs::write(file("messages"), pcap([(0, &tcp_frame(1, 0x18, &pce.heard.concat()))])).unwrap();
    let topics = "segments policies services sr-policies interfaces neighbors neighbours bfd workers counters pcep alarms";
    let shows = topics.split(' ').map(|topic| (format!("show {topic}"), String::new()));
    let others = [
        ("top", "--milliseconds 50".into()),
        ("explain", "src --group 232.1.1.1 --source 198.51.100.1".into()),
        ("explain", "src --group 232.9.9.9 --vlan 7".into()),
        ("explain", "a --sid 2001:db8:2::21 --group ff3e::8000:1".into()),
        ("explain", "a --label 17000".into()),
        ("explain", "a --label 14020 --ttl 1".into()),
        ("capture", format!("--seconds 0 --write {}", file("capture"))),
        ("ping", "20 --count 1 --timeout-milliseconds 50".into()),
        ("traceroute", "20 --max-ttl 1 --timeout-milliseconds 50".into()),
        ("doctor", file("config.toml")),
        ("leaf", "add 9 192.0.2.9".into()),
        ("apply", format!("--dry-run {}", folder.path("warned.toml"))),
        ("apply", format!("--dry-run {}", folder.path("refused.toml"))),
        ("pcep decode", file("messages")),
    ];
    let mut lines = Lines::new();
    for (command, words) in shows.chain(others.map(|(command, words)| (command.into(), words))) {
        let mut treesid = setting.rig.node.command(binary());
        treesid.args(
            format!("{command} {words} --json --socket {}", file("socket")).split_whitespace(),
        );
        lines.extend(keys(&command, &run(&mut treesid).printed_json()));
    }
    let host = Namespace::new().unwrap();
    host.veth("out", "").join(host.veth("in", "")).unwrap();
    let words = "pktgen --json --tx out --rx in --count 100";
    lines.extend(keys("pktgen", &run(host.command(binary()).args(words.split(' '))).json()));
    lines
}

/// The requests are written out, so that a change to the client's types cannot change them too.
fn keys_of_socket(router: &RouterProcess) -> Lines {
    let filter = json!({ "root": null, "tree_id": null, "sid": null, "interface": null, "name": null, "down": false, "limit": 100 });
    let topics = "segments policies interfaces counters pcep sr_policies bfd services neighbors workers traffic alarms groups bgp mvpn";
    let shows = topics.split(' ').map(|it| (format!("show {it}"), json!({ "show": [it, filter] })));
    let apply = |text: &str| json!({ "source": { "name": "file", "text": text }, "dry_run": true });
    let leaves =
        |tree: u32| json!({ "tree_id": tree, "leaves": ["192.0.2.10"], "are_wanted": true });
    let others = [
        (
            "explain",
            json!({ "interface": "a", "vlan": null, "sids": [14020], "ethernet": false, "source": null, "group": "232.1.1.1", "source_port": 5000, "ttl": 64, "dscp": 0, "size": 100 }),
        ),
        (
            "probe",
            json!({ "root": null, "tree_id": 20, "instance_id": 1, "source": null, "responder": null, "size": 0, "timeout": { "secs": 2, "nanos": 0 }, "sequence": 1, "trace": null }),
        ),
        (
            "capture",
            json!({ "interfaces": ["a"], "direction": "in", "sid": 14020, "source": null, "group": null, "snap_len": 64 }),
        ),
        ("apply", apply(&fs::read_to_string(router.config_path()).unwrap())),
        ("apply", apply("[node]")),
        ("leaves", leaves(9)),
        ("leaves", leaves(99)),
    ];
    let mut lines = Lines::new();
    for (name, request) in shows.chain(others.map(|(name, it)| (name.into(), json!({ name: it }))))
    {
        let (mut socket, mut answer) =
            (UnixStream::connect(router.socket_path()).unwrap(), String::new());
        socket.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        writeln!(socket, "{request}").unwrap();
        BufReader::new(&socket).read_line(&mut answer).unwrap();
        lines.extend(keys(&name, &serde_json::from_str(&answer).unwrap()));
    }
    lines
}

#[test]
fn every_key_route_and_metric_of_the_router_is_still_offered() {
    for release in releases() {
        let (setting, folder) = start(&release, None);
        let (mut pce, _) = session(&setting);
        program(&setting, &mut pce);
        // An error and some traffic fill the lists that would be empty.
        pce.update(&lsp(999, D)).answer();
        Prober::new(&setting.rig, Plane::Mpls).awaits(15001, &[("b", &[501])]);
        release.assert_kept("keys/router", &keys_of_commands(&setting, &folder, &pce));
        release.assert_kept("keys/socket", &keys_of_socket(&setting.router));

        let get = |route: &str| {
            let url = format!("http://127.0.0.1:9464{route}");
            setting.rig.node.enter(|| Ok(request("GET", &url, &[], ""))).unwrap()
        };
        let routes = ["/health", "/metrics", "/ready"].into_iter().filter(|it| get(it).0 == 200);
        release.assert_kept("router-routes", &routes.map(|it| format!("GET {it}")).collect());
        release.assert_kept("metrics", &metrics(get("/metrics").1.as_str().unwrap()));
    }
}
