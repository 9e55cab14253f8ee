//! `treesid pktgen`.

use std::collections::BTreeMap;
use std::fs;
use std::process::{Child, Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};
use treesid_lab::{Namespace, Tap, wait_until};

use super::rig::*;
use crate::support::captures::dissect;
use crate::support::cli::{binary, run};
use crate::support::node::*;
use crate::support::packets::*;

fn pktgen(host: &Namespace, arguments: &str) -> Command {
    let mut command = host.command(binary());
    command.arg("pktgen").args(arguments.split_whitespace());
    command
}

/// What it sends from the far end of port `a`.
fn generated(rig: &Rig, count: usize, arguments: &str) -> Vec<Bytes> {
    let tap = Tap::open(&rig.node, "a").unwrap();
    let arguments = format!("--json --tx eth0 --count {count} {arguments}");
    let report = run(&mut pktgen(&rig.peers["a"], &arguments)).json();
    assert_eq!([&report["sent"]["packets"], &report["sent"]["refused"]], [count, 0]);
    collect(&tap, count, |frame| frame.len() >= 60 && frame[frame.len() - 16..].starts_with(b"ts"))
}

fn tallied(lines: Vec<String>) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    lines.into_iter().for_each(|line| *counts.entry(line).or_default() += 1);
    counts
}

/// Returns once it is receiving.
fn start_sink(host: &Namespace, arguments: &str) -> Child {
    let mut command = pktgen(host, &format!("--json --rx eth0 {arguments}"));
    let log = tempfile::NamedTempFile::new().unwrap();
    let sink = command.stdout(Stdio::piped()).stderr(log.reopen().unwrap()).spawn().unwrap();
    wait_until("the sink's first line", || Ok(fs::read_to_string(&log)?.contains('\n'))).unwrap();
    let line = fs::read_to_string(&log).unwrap();
    assert!(line.contains("ready"), "{line}");
    sink
}

fn report_of(mut sink: Child) -> Value {
    let ended = wait_until("the sink to end", || Ok(sink.try_wait()?.is_some()));
    if ended.is_err() {
        sink.kill().unwrap();
    }
    let report: Value = serde_json::from_slice(&sink.wait_with_output().unwrap().stdout).unwrap();
    report["received"][0].clone()
}

fn counts(received: &Value) -> Value {
    json!(["packets", "lost", "duplicates", "reordered"].map(|name| &received[name]))
}

#[test]
fn tshark_reads_every_kind_of_packet_as_it_was_asked_for() {
    let rig = Rig::new(&["a"]);
    let fields =
        ["frame.len", "eth.dst", "mpls.label", "ipv6.dst", "ip.src", "ip.dst", "udp.dstport"];
    let to = "--to 02:00:00:00:00:99";
    for (arguments, expected) in [
        (String::new(), "64 01:00:5e:01:01:01 198.51.100.1 232.1.1.1 5000"),
        ("--group ff3e::8000:1 --size 201".into(), "201 33:33:80:00:00:01 ff3e::8000:1 5000"),
        (
            format!("--label 15000 {to} --source 192.0.2.7 --size 1400"),
            "1400 02:00:00:00:00:99 15000 192.0.2.7 232.1.1.1 5000",
        ),
        // 64 bytes are too few for these headers and the marker.
        (
            format!("--sid 2001:db8:fa:: {to}"),
            "98 02:00:00:00:00:99 2001:db8:fa:: 198.51.100.1 232.1.1.1 5000",
        ),
        (
            format!("--sid 2001:db8:fa:: {to} --group ff3e::1 --size 512"),
            "512 02:00:00:00:00:99 2001:db8:fa::,ff3e::1 5000",
        ),
    ] {
        assert_eq!(
            dissect(&generated(&rig, 70, &arguments), &fields),
            [expected; 70],
            "{arguments}"
        );
    }

    let sizes = tallied(dissect(&generated(&rig, 120, "--size imix"), &["frame.len"]));
    assert_eq!(json!(sizes), json!({ "64": 70, "590": 40, "1514": 10 }));
    for (arguments, field, trees) in [
        (format!("--label 99 {to}"), "mpls.label", ["100", "101", "99"]),
        (
            format!("--sid 2001:db8::9 {to}"),
            "ipv6.dst",
            ["2001:db8::9", "2001:db8::a", "2001:db8::b"],
        ),
        ("--group 232.1.1.255".into(), "ip.dst", ["232.1.1.255", "232.1.2.0", "232.1.2.1"]),
    ] {
        let hits =
            tallied(dissect(&generated(&rig, 150, &format!("--trees 3 {arguments}")), &[field]));
        assert_eq!(hits.keys().collect::<Vec<_>>(), trees);
        assert!(hits.values().all(|&count| count > 30), "{hits:?}");
    }
}

#[test]
fn a_sink_counts_loss_duplicates_and_reordering() {
    let rig = Rig::new(&["a"]);
    let packets = generated(&rig, 10, "");
    let (sink, wire) =
        (start_sink(&rig.peers["a"], "--count 7"), Tap::open(&rig.node, "a").unwrap());
    wire.send(&multicast("a", &group_v4(9), &[7; 30]).1).unwrap();
    for number in [0, 1, 1, 3, 2, 2, 4, 8, 9] {
        wire.send(&packets[number]).unwrap();
    }
    assert_eq!(counts(&report_of(sink)), json!([7, 3, 2, 1]));
}

#[test]
fn a_sender_and_sinks_in_separate_processes_measure_a_router() {
    let rig = Rig::new(&["a", "b", "c"]);
    let items = segment(
        1,
        "sid = 15000\nbranch = [{ sid = 1000, @b }, { sid = 2000, @c }, { sid = 2001, @c }]",
    );
    let _router = rig.start(&(interfaces(&["a", "b", "c"]) + &expand(&items)));
    let (single, double) =
        (start_sink(&rig.peers["b"], "--count 500"), start_sink(&rig.peers["c"], "--count 501"));
    let arguments = format!(
        "--json --tx eth0 --label 15000 --to {} --rate 5k --count 500",
        mac_text(own_mac("a"))
    );
    let sent = &run(&mut pktgen(&rig.peers["a"], &arguments)).json()["sent"];
    // Pacing sets a most, however slow the machine is.
    assert!(
        sent["packets_per_second"].as_f64().is_some_and(|rate| rate > 0.0 && rate < 5100.0),
        "{sent}"
    );

    let single = report_of(single);
    assert_eq!(counts(&single), json!([500, 0, 0, 0]));
    let latencies = ["min", "p50", "p90", "p99", "p99_9", "max"]
        .map(|name| single["latency_us"][name].as_f64().unwrap());
    assert!(latencies[0] > 0.0 && latencies.is_sorted(), "{single}");

    // One more packet, which ends the second sink, follows all the copies on its link.
    let mut last = generated_marker(500);
    last.splice(..0, leaving("c", MPLS, &[0; 40]).1);
    Tap::open(&rig.node, "c").unwrap().send(&last).unwrap();
    assert_eq!(counts(&report_of(double)), json!([501, 0, 500, 0]));
}

/// The format that `docs/pktgen.md` gives.
fn generated_marker(sequence: u64) -> Bytes {
    [&b"ts"[..], &sequence.to_be_bytes()[2..], &1_700_000_000_000_000_000_u64.to_be_bytes()]
        .concat()
}

#[test]
fn one_process_sends_and_receives_and_ctrl_c_still_gives_a_report() {
    let rig = Rig::new(&["a"]);
    rig.node.veth("left", "").join(rig.node.veth("right", "")).unwrap();
    let text = run(&mut pktgen(&rig.node, "--tx left --rx right --count 1000 --rate 20k"))
        .succeeded()
        .stdout;
    let rows: Vec<_> =
        text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    for start in ["left no 1000 0 ", "right no 1000 0 0 0 0 ", "LATENCY (US) MIN P50"] {
        assert!(rows.iter().any(|row| row.starts_with(start)), "{start:?} is not in:\n{text}");
    }

    let sink = start_sink(&rig.peers["a"], "");
    kill(Pid::from_raw(sink.id() as i32), Signal::SIGINT).unwrap();
    let received = report_of(sink);
    assert_eq!((counts(&received), &received["latency_us"]), (json!([0, 0, 0, 0]), &Value::Null));
}

#[test]
fn wrong_arguments_name_their_cause() {
    let rig = Rig::new(&["a"]);
    for (arguments, code, cause) in [
        ("", 2, "--tx"),
        ("--tx a --label 99", 2, "--to"),
        ("--tx a --size 12", 2, "from 60 to 3840"),
        ("--tx a --rate fast", 2, "from 1 to 1000M"),
        ("--tx a --duration soon", 2, "number of seconds"),
        ("--tx nowhere", 1, "no Ethernet interface \"nowhere\""),
        ("--rx nowhere", 1, "cannot use interface \"nowhere\""),
        ("--tx a --rx a", 1, "named twice"),
        ("--tx a --group 10.0.0.1", 1, "not a multicast group"),
        ("--tx a --source 2001:db8::1", 1, "different IP versions"),
        ("--tx a --label 1048575 --trees 2 --to 02:00:00:00:00:01", 1, "go past 1048575"),
        ("--tx a --size 1600 --count 1", 1, "whose MTU is 1500"),
        ("--tx a --core 9999 --count 1", 1, "9999"),
    ] {
        let ran = run(&mut pktgen(&rig.node, arguments));
        assert!(ran.code == Some(code) && ran.stderr.contains(cause), "{arguments}: {ran:?}");
    }
}
