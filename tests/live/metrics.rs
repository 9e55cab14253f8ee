//! `[metrics]`, the dashboard, and the log as JSON.

use std::fs::{self, File};

use serde_json::Value;
use treesid_lab::wait_until;

use super::prober::Prober;
use super::rig::*;
use super::show::troubled;
use crate::support::cli::binary;
use crate::support::http::request;
use crate::support::metrics::{assert_fit_for_dashboard, assert_valid_and_documented};
use crate::support::node::*;
use crate::support::plane::Plane;

fn get(rig: &Rig, port: u16, route: &str) -> (u16, String) {
    let (status, body) = rig
        .node
        .enter(|| Ok(request("GET", &format!("http://127.0.0.1:{port}{route}"), &[], "")))
        .unwrap();
    (status, body.as_str().unwrap().into())
}

fn with_metrics(keys: &str) -> String {
    let others =
        "[[bfd]]\ninterface = \"b\"\npeer = \"fe80::2\"\n[[pce]]\naddress = \"127.0.0.1\"\n";
    config(&troubled().replace("\"news\"", r#""a\"} 1\nevil 2\\""#)) + others + "[metrics]\n" + keys
}

#[test]
fn promtool_passes_the_metrics_and_the_dashboard_asks_only_for_those() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&with_metrics("listen = \"127.0.0.1:9464\""));
    let mut prober = Prober::new(&rig, Plane::Mpls);
    prober.send(15004, 0);
    prober.sees(15001, &[("b", &[101]), ("c", &[16007, 102])]);
    await_shown(&router, "counters", "/sent/packets", 40);
    let (status, text) = get(&rig, 9464, "/metrics");
    assert_eq!(status, 200);
    for series in [
        r#"treesid_segment_sent_packets_total{instance_id="1",root="192.0.2.2",sid="15001",tree_id="1"} 40"#,
        r#"treesid_segment_up{instance_id="1",root="192.0.2.1",sid="15003",tree_id="3"} 0"#,
        r#"treesid_dropped_packets_total{interface="a",reason="unknown_context"} 1"#,
        r#"treesid_interface_sent_bytes_total{interface="b"} 1560"#,
        r#"treesid_policy_up{name="a\"} 1\nevil 2\\",tree_id="1"} 1"#,
        r#"treesid_pcep_up{pce="127.0.0.1:4189"} 0"#,
    ] {
        assert!(text.lines().any(|line| line == series), "{series} is not in:\n{text}");
    }
    assert_fit_for_dashboard(&text);
}

#[test]
fn a_name_from_a_pce_stays_text_in_the_metrics_and_the_tables() {
    use super::pcep::draft::*;
    let setting = super::pcep::pce::Setting::new("[metrics]\nlisten = \"127.0.0.1:9464\"\n");
    let (name, mut pce) = ("\"} 1\nevil 2\x1b[2J", setting.pce());
    let path = Lsp { plsp_id: 0, name, root: "192.0.2.2", tree_id: 1, instance_id: 1 };
    pce.initiate(
        &(path.with(N | D | A) + &path.named_association(name) + &path.leaves(5, &["192.0.2.7"])),
    )
    .succeeds();
    let shown = ["show policies", "show policies --detail"]
        .map(|words| ask(&setting.router, words).succeeded().stdout);
    for text in shown.into_iter().chain([get(&setting.rig, 9464, "/metrics").1]) {
        assert!(
            text.contains("evil 2") && !text.contains("\nevil") && !text.contains('\x1b'),
            "{text}"
        );
    }
}

#[test]
fn the_series_are_bounded_and_the_listener_follows_the_file() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&with_metrics(""));
    router.apply(&with_metrics("listen = \"127.0.0.1:9464\"\nsegment_limit = 1")).unwrap();
    let text = get(&rig, 9464, "/metrics").1;
    assert!(
        text.matches("treesid_segment_up{").count() == 1
            && text.contains("\ntreesid_segments_unlisted 2\n"),
        "{text}"
    );
    let refusal =
        router.apply(&with_metrics("listen = \"192.0.2.77:9464\"")).unwrap_err().to_string();
    assert!(
        refusal.contains("cannot listen on 192.0.2.77:9464") && get(&rig, 9464, "/ready").0 == 200,
        "{refusal}"
    );

    router.apply(&with_metrics("listen = \"127.0.0.1:9465\"")).unwrap();
    wait_until("the old port to close", || {
        rig.node.enter(|| Ok(std::net::TcpStream::connect("127.0.0.1:9464").is_err()))
    })
    .unwrap();
    router.apply(&with_metrics("listen = \"0.0.0.0:9465\"")).unwrap();
    wait_until("the same port on every address", || {
        rig.node.enter(|| Ok(std::net::TcpStream::connect("10.0.0.1:9465").is_ok()))
    })
    .unwrap();
    PORTS.iter().for_each(|port| rig.set_link(port, "down"));
    wait_until("it not to be ready", || {
        Ok(get(&rig, 9465, "/ready") == (503, "no interface is up\n".into()))
    })
    .unwrap();
    assert_eq!((get(&rig, 9465, "/health").0, get(&rig, 9465, "/other").0), (200, 404));
}

#[test]
fn every_line_of_a_json_log_is_an_object_with_its_fields() {
    let (rig, folder) = (Rig::new(&["a"]), tempfile::tempdir().unwrap());
    fs::write(folder.path().join("config"), interfaces(&["a"])).unwrap();
    let mut command = rig.node.command(binary());
    command
        .args("run --config config --socket socket --log-format json --log-level warn".split(' '))
        .current_dir(&folder);
    let mut router =
        command.stderr(File::create(folder.path().join("log")).unwrap()).spawn().unwrap();
    let event = |name: &str| {
        let log = fs::read_to_string(folder.path().join("log"))?;
        let mut lines = log
            .split_inclusive('\n')
            .filter(|line| line.ends_with('\n'))
            .map(|line| serde_json::from_str::<Value>(line).unwrap());
        Ok(lines.find(|line| line["event"] == name))
    };
    treesid_lab::wait_for("ready", || event("ready")).unwrap();
    rig.set_link("a", "down");
    let line = treesid_lab::wait_for("the link", || event("interface_down")).unwrap();
    assert_eq!(
        [&line["level"], &line["interface"], &line["reason"]],
        ["WARN", "a", "it has no carrier"]
    );
    router.kill().and_then(|()| router.wait()).unwrap();
}

/// The metrics on port 9464 have each of `wanted`, pass promtool, and are all in the manual.
#[track_caller]
pub fn assert_metrics_have(rig: &Rig, wanted: &[&str]) {
    let (_, metrics) = get(rig, 9464, "/metrics");
    for series in wanted {
        assert!(metrics.lines().any(|line| line == *series), "{series} in {metrics}");
    }
    assert_valid_and_documented(&metrics);
}
