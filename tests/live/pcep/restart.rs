//! Warm restart: the state file, and what can be wrong with it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::json;
use treesid_lab::{RouterProcess, wait_until};

use super::draft::*;
use super::multipath::{Candidate, REVERSE, list, offer, opposite, pure_backup, weight};
use super::pce::*;
use crate::live::prober::Prober;
use crate::live::rig::*;
use crate::support::cli::{binary, run};
use crate::support::node::*;
use crate::support::plane::{Plane, srv6_sid_of};

const POLICY: &str = "[[policy]]\ntree_id = 9\nleaves = [\"192.0.2.6\"]\n";

pub fn keeping(folder: &Path, items: &str) -> String {
    format!("{items}[state]\ndirectory = {folder:?}\n")
}

fn session(setting: &Setting) -> (Pce, Vec<Raw>) {
    let mut pce = Pce::over(setting.listener.connection()).opened(&offer(0x1f));
    let reports = pce.synchronization();
    (pce, reports)
}

fn add_transit(pce: &mut Pce, number: u32) -> u32 {
    pce.initiate(
        &(transit(number, "").new_one().with(N)
            + &cci(1, 15000 + number)
            + &ero(&towards("b", 500 + number))),
    )
    .succeeds()
}

/// One of each thing that a PCE can program.
fn program_everything(setting: &Setting, pce: &mut Pce) {
    let rooted = Lsp { plsp_id: 2, name: "tv", root: HERE, tree_id: 1, instance_id: 4 };
    pce.initiate(
        &(rooted.new_one().with_tlvs(N | D | A, &binding(0, None))
            + &rooted.association(1, 100, false)
            + &rooted.leaves(5, &["192.0.2.7"])),
    )
    .succeeds();
    let on_c = nai(6, &link_local(setting.rig.node.ifindex("c").unwrap(), "fe80::2"));
    let protected = list(1, 0, "", &towards("b", 501))
        + &list(2, 0, &pure_backup(), &(on_c + &label(16004) + &label(501)));
    pce.initiate(&(rooted.with(N | D) + &cci(7, 15001) + &protected)).succeeds();
    pce.update(&rooted.with(N | D | A)).succeeds();
    let lists = list(1, 0, &(weight(2) + &opposite(2)), &towards("c", 16027))
        + &list(2, REVERSE, &opposite(1), &label(16002));
    pce.initiate(&(Candidate::FIRST.new_one(&binding(0, Some(15927))) + &lists)).succeeds();
    pce.initiate(
        &(transit(2, "bud").new_one().with(N)
            + &cci(1, 15002)
            + &paths(BUD, 0, &[label(15927) + &label(502)])),
    )
    .succeeds();
    let srv6 = srv6_nai(6, &link_local(setting.rig.node.ifindex("b").unwrap(), "fe80::2"))
        + &srv6_sid(&srv6_sid_of(503));
    pce.initiate(
        &(transit(3, "six").new_one().with(N) + &srv6_cci(1, 0, &srv6_sid_of(15003)) + &ero(&srv6)),
    )
    .succeeds();
    let gone = add_transit(pce, 4);
    pce.remove(&lsp(gone, 0)).succeeds();
    ask(&setting.router, "leaf add 9 192.0.2.8").succeeded();
}

#[test]
fn after_a_kill_or_a_stop_it_forwards_with_no_pce_and_reports_what_it_did_before() {
    let folder = tempfile::tempdir().unwrap();
    let mut setting = Setting::new(&keeping(folder.path(), POLICY));
    program_everything(&setting, &mut session(&setting).0);
    let (_, before) = session(&setting);
    assert_eq!(before.len(), 6);
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        setting.router.signal(signal).and_then(|()| setting.router.wait_exit()).unwrap();
        // A connection that the old process left waiting is not the new one's.
        while setting.listener.0.accept().is_ok() {}
        setting.router.restart().unwrap();
        let mut prober = Prober::new(&setting.rig, Plane::Mpls);
        prober.sees(15999, &[("b", &[501])]);
        prober.sees(15002, &[("c", &[16027, 502])]);
        Prober::new(&setting.rig, Plane::Srv6).sees(15003, &[("b", &[503])]);
        assert_eq!(session(&setting).1, before, "{}", setting.router.log());
    }
    let (mut pce, _) = session(&setting);
    assert_eq!(add_transit(&mut pce, 5), 7, "no identifier is used again");
    pce.remove(&lsp(4, 0)).succeeds();
    setting.router.restart().unwrap();
    assert_eq!(
        ask(&setting.router, "show segments --root 192.0.2.1 --json").json()["segments"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
    setting.rig.set_link("b", "down");
    Prober::new(&setting.rig, Plane::Mpls).awaits(15999, &[("c", &[16004, 501])]);
}

#[test]
fn a_change_that_is_acknowledged_while_the_disk_is_slow_to_sync_survives_a_kill() {
    let (folder, mut setting) = (tempfile::tempdir().unwrap(), Setting::new(""));
    let trace = folder.path().join("trace");
    let mut strace = Command::new("strace")
        .args(["-f", "-e", "trace=fsync,fdatasync", "-e", "inject=fsync,fdatasync:delay_enter=60s"])
        .args(["-p", &setting.router.pid().to_string()])
        .stderr(fs::File::create(&trace).unwrap())
        .spawn()
        .unwrap();
    let awaits = |text| wait_until(text, || Ok(fs::read_to_string(&trace)?.contains(text)));
    awaits("attached").unwrap();
    let items = keeping(&folder.path().join("state"), "");
    setting.apply(&items).unwrap();
    fs::write(setting.router.config_path(), config(&items) + AT_LOOPBACK).unwrap();
    let (mut pce, _) = session(&setting);
    add_transit(&mut pce, 1);
    awaits("sync(").unwrap();
    add_transit(&mut pce, 2);
    setting.router.signal(Signal::SIGKILL).unwrap();
    strace.kill().and_then(|()| strace.wait()).unwrap();
    setting.router.restart().unwrap();
    assert_eq!(show(&setting.router, "pcep")["segments"], 2);
}

fn set_aside(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|end| end == "unused"))
        .collect()
}

#[test]
fn a_file_that_cannot_be_used_is_set_aside_whole() {
    let folder = tempfile::tempdir().unwrap();
    let (mut setting, file) =
        (Setting::new(&keeping(folder.path(), "")), folder.path().join("router.state"));
    add_transit(&mut session(&setting).0, 1);
    setting.router.kill();
    let good = fs::read_to_string(&file).unwrap();
    let cases = [
        (good.replace("15001", "15009"), "it is damaged in line "),
        (good.replace("state 1 ", "state 2 "), "a newer treesid wrote it, in version 2"),
        (String::new(), "it is damaged, or is no state file"),
        (good.replace("state 1 0", "state 1 5"), "it is damaged: only "),
    ];
    for (text, cause) in cases {
        fs::write(&file, &text).unwrap();
        setting.router.restart().unwrap();
        assert!(
            setting.router.log().contains(&format!("router.state is not used: {cause}")),
            "{}",
            setting.router.log()
        );
        assert!(
            set_aside(folder.path()).iter().any(|path| fs::read_to_string(path).unwrap() == text)
        );
        assert_eq!(show(&setting.router, "segments")["segments"], json!([]));
        setting.router.kill();
    }

    // An append that was cut off is no damage.
    fs::write(&file, good.clone() + "0badc0de {\"lsp 1\":nu").unwrap();
    setting.router.restart().unwrap();
    assert_eq!(
        (show(&setting.router, "pcep")["segments"].take(), set_aside(folder.path()).len()),
        (json!(1), 4)
    );
    let second = RouterProcess::start(
        binary(),
        &setting.rig.node,
        &keeping(folder.path(), &interfaces(&[])),
    );
    assert!(format!("{:#}", second.unwrap_err()).contains("another router keeps its state in"));

    let moved =
        fs::read_to_string(setting.router.config_path()).unwrap().replace(HERE, "192.0.2.3");
    fs::write(setting.router.config_path(), moved).unwrap();
    setting.router.restart().unwrap();
    assert!(setting.router.log().contains("it is of node 192.0.2.2, and this one is 192.0.2.3"));
}

#[test]
fn what_a_changed_configuration_forbids_is_left_out_and_the_rest_is_restored() {
    let folder = tempfile::tempdir().unwrap();
    let mut setting = Setting::new(POLICY);
    let (mut pce, _) = session(&setting);
    add_transit(&mut pce, 1);
    setting.apply(&keeping(folder.path(), POLICY)).unwrap();
    add_transit(&mut pce, 2);
    let items = keeping(folder.path(), "[[label]]\nlabel = 15002\nlocal = true\n");
    fs::write(setting.router.config_path(), config(&items) + AT_LOOPBACK).unwrap();
    setting.router.restart().unwrap();
    assert!(
        setting.router.log().contains("segment <192.0.2.1, 2, 1> with CC-ID 1 is not restored"),
        "{}",
        setting.router.log()
    );
    assert_eq!(
        (
            show(&setting.router, "pcep")["lsps"].take(),
            show(&setting.router, "policies")["policies"].take()
        ),
        (json!(1), json!([]))
    );
    Prober::new(&setting.rig, Plane::Mpls).sees(15001, &[("b", &[501])]);
}

#[test]
fn a_restart_goes_on_without_an_interface_or_the_metrics_port_and_takes_them_later() {
    let folder = tempfile::tempdir().unwrap();
    let mut setting =
        Setting::new(&keeping(folder.path(), "[metrics]\nlisten = \"127.0.0.1:9464\"\n"));
    add_transit(&mut session(&setting).0, 1);
    setting.router.kill();
    setting.rig.node.ip("link delete dev c").unwrap();
    let other = Listener::at(&setting.rig.node, "127.0.0.1:9464");
    setting.router.restart().unwrap();
    let log = setting.router.log();
    assert!(
        log.contains("interface c does not exist")
            && log.contains("cannot listen on 127.0.0.1:9464"),
        "{log}"
    );
    assert_eq!(show(&setting.router, "segments")["segments"][0]["state"], "up");

    drop(other);
    setting.rig.connect("c", "");
    await_shown(&setting.router, "interfaces", "/interfaces/2/state", "up");
    wait_until("the metrics", || {
        setting.rig.node.enter(|| Ok(std::net::TcpStream::connect("127.0.0.1:9464").is_ok()))
    })
    .unwrap();
}

/// A small file system of the test's own.
struct Disk(tempfile::TempDir);

impl Drop for Disk {
    fn drop(&mut self) {
        run(Command::new("umount").arg("--lazy").arg(self.0.path()));
    }
}

#[test]
fn a_full_disk_stops_nothing_and_the_file_catches_up() {
    assert_file_catches_up_after_full_disk(|_| ());
}

#[test]
fn a_file_that_was_emptied_to_make_room_is_written_whole_again() {
    assert_file_catches_up_after_full_disk(|file| fs::write(file, "").unwrap());
}

fn assert_file_catches_up_after_full_disk(meanwhile: fn(PathBuf)) {
    let disk = Disk(tempfile::tempdir().unwrap());
    run(Command::new("mount").args(["-t", "tmpfs", "-o", "size=256k", "tmpfs"]).arg(disk.0.path()))
        .succeeded();
    let (mut setting, filler) =
        (Setting::new(&keeping(disk.0.path(), "")), disk.0.path().join("filler"));
    let (mut pce, _) = session(&setting);
    add_transit(&mut pce, 1);
    assert!(fs::write(&filler, vec![0; 1 << 20]).is_err());
    (2..=40).for_each(|number| _ = add_transit(&mut pce, number));
    await_shown(
        &setting.router,
        "pcep",
        "/state_file/error",
        "No space left on device (os error 28)",
    );
    assert_eq!(setting.router.log().matches("Forwarding goes on").count(), 1);
    Prober::new(&setting.rig, Plane::Mpls).sees(15040, &[("b", &[540])]);

    meanwhile(disk.0.path().join("router.state"));
    fs::remove_file(&filler).unwrap();
    wait_until("the file", || Ok(setting.router.log().contains("is up to date again"))).unwrap();
    assert!(fs::write(&filler, vec![0; 1 << 20]).is_err());
    setting.router.restart().unwrap();
    assert_eq!(show(&setting.router, "pcep")["segments"], 40);
}
