//! `treesid doctor`, and the commands that it prints.

use serde_json::Value;

use super::rig::*;
use crate::support::cli::{Ran, binary, run};
use crate::support::node::*;

fn doctor(rig: &Rig, before: &[&str], config: &str, flags: &[&str]) -> Ran {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, config).unwrap();
    run(rig
        .node
        .command("env")
        .args(before)
        .arg(binary())
        .arg("doctor")
        .arg(file.path())
        .args(flags)
        .env("TREESID_SOCKET", file.path()))
}

fn findings(ran: &Ran) -> Vec<Value> {
    serde_json::from_value(serde_json::from_str::<Value>(&ran.stdout).unwrap()["findings"].take())
        .unwrap()
}

#[test]
fn its_commands_cure_what_it_finds() {
    let mut rig = Rig::new(&[]);
    ["a", "src"].into_iter().for_each(|port| rig.connect(port, "numrxqueues 2 numtxqueues 2"));
    rig.connect_with("b", "mtu 16000 numrxqueues 4 numtxqueues 4", "");
    rig.node.ip("link set dev a down").unwrap();
    run(rig.node.command("ethtool").args("-L b rx 1 tx 1".split(' '))).succeeded();
    let items = root(1, "", "sid = 15000\nbranch = [{ sid = 101, @a, segments = [16007] }]")
        + &rooted_here(&service("tv", 1, "ingress = [{ interface = \"src\" }]"));
    let config =
        with_dataplane(&(interfaces(&["a", "b", "src"]) + &expand(&items)), "cores = [0, 1]");

    let ran = doctor(&rig, &[], &config, &["--json"]).failed_with(&["until the errors are cured"]);
    // Those for the machine's own cores are not the lab's to run.
    let commands = |ran: &Ran| {
        Vec::from_iter(
            findings(ran)
                .iter()
                .filter(|found| !["cores", "kernel"].contains(&found["subject"].as_str().unwrap()))
                .filter_map(|found| found["command"].as_str().map(String::from)),
        )
    };
    let largest = treesid_engine::live::Dataplane::max_possible_mtu();
    let expected = [
        "ip address add 192.0.2.2 dev lo",
        "ip address add 2001:db8::2 dev lo",
        "sysctl -w net.ipv6.conf.all.forwarding=1",
        "ip link set dev a up",
        "ip link set dev a mtu 1508",
        "ethtool -L b rx 2 tx 2",
        &format!("ip link set dev b mtu {largest}"),
    ];
    assert_eq!(commands(&ran), expected);
    expected
        .iter()
        .for_each(|command| drop(run(rig.node.command("sh").args(["-c", command])).succeeded()));
    assert_eq!(commands(&doctor(&rig, &[], &config, &["--json"]).succeeded()), [""; 0]);

    let text = doctor(&rig, &[], &config, &[]).succeeded().stdout;
    assert!(
        text.contains("native XDP, copy mode; queues: 2")
            && text.contains("at its other end: ethtool -K PEER gro on"),
        "{text}"
    );
    rig.start(&config);
}

#[test]
fn what_would_stop_the_router_is_an_error() {
    let rig = Rig::new(&["a"]);
    let config = interfaces(&["a"]);
    let errors = |ran: Ran| {
        Vec::from_iter(
            findings(&ran)
                .iter()
                .filter(|found| found["severity"] == "error")
                .map(|found| found["finding"].as_str().unwrap().to_owned()),
        )
    };
    let without = ["setpriv", "--bounding-set", "-bpf,-perfmon"];
    assert_eq!(
        errors(doctor(&rig, &without, &config, &["--json"])),
        ["this process lacks CAP_PERFMON, CAP_BPF, which treesid.service grants"]
    );
    let wrong = with_dataplane(&interfaces(&["a", "b"]), "cores = [1023]");
    assert_eq!(
        errors(doctor(&rig, &[], &wrong, &["--json"])),
        ["this process cannot run on core 1023", "it does not exist"]
    );

    let router = rig.start(&config);
    assert!(errors(doctor(&rig, &[], &config, &["--json"]))[0].starts_with("XDP program "));
    assert_eq!(
        errors(doctor(
            &rig,
            &[],
            &config,
            &["--json", "--socket", router.socket_path().to_str().unwrap()]
        )),
        [""; 0]
    );
}
