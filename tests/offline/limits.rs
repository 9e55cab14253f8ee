//! Each limit of a file, just within it and past it, under caps on memory and processor time.

use std::fs::File;
use std::path::Path;
use std::process::Command;

use super::config::assert_diagnosed;
use crate::support::cli::{Ran, binary, run};
use crate::support::node::*;

fn capped(mebibytes: u64, path: &Path) -> Ran {
    run(Command::new("prlimit")
        .arg(format!("--data={}", mebibytes << 20))
        .arg("--cpu=60")
        .arg(binary())
        .arg("check")
        .arg(path))
}

fn check(mebibytes: u64, items: &str) -> Ran {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, config(items)).unwrap();
    capped(mebibytes, file.path())
}

fn transit(number: u32, branches: u32, steering: usize) -> String {
    let branch = |sid| format!("{{ sid = {sid}, @b, segments = {:?} }},", vec![16; steering]);
    segment(
        number,
        &format!(
            "sid = {number}\nbranch = [{}]",
            (100..100 + branches).map(branch).collect::<String>()
        ),
    )
}

#[test]
fn branches_sids_and_leaves_stop_at_their_limits() {
    check(256, &transit(15000, 8192, 32)).succeeded();
    check(256, &transit(15000, 8193, 0)).failed_with(&["more than 8192 branches"]);
    check(256, &transit(15000, 1, 33)).failed_with(&["more than 32 SIDs"]);
    let policy = |leaves: u32| {
        let leaves = Vec::from_iter(
            (0..leaves).map(|number| std::net::Ipv4Addr::from(0x0a00_0001 + number).to_string()),
        );
        root(1, &format!("leaves = {leaves:?}"), "sid = 15000\nleaf = true")
    };
    check(256, &policy(100_000)).succeeded();
    check(256, &policy(100_001)).failed_with(&["at most 100000 leaves"]);
}

#[test]
fn a_file_or_a_table_that_is_too_large_is_refused_before_it_fills_the_memory() {
    let file = tempfile::NamedTempFile::new().unwrap();
    File::set_len(file.as_file(), (512 << 20) + 1).unwrap();
    capped(32, file.path()).failed_with(&["larger than 512 MiB"]);
    capped(1200, Path::new("/dev/zero")).failed_with(&["larger than 512 MiB"]);
    check(256, &format!("[[segment]]\nbranch = [{}]", "{},".repeat(23 << 20)))
        .failed_with(&["over 64 MiB are in one table"]);
}

#[test]
fn a_long_file_takes_little_more_memory_than_its_segments() {
    let items: String = (100..50_100).map(|number| transit(number, 4, 0)).collect();
    assert!(check(300, &items).succeeded().stdout.contains("segments: 50000"));
}

#[test]
fn a_long_file_is_read_as_toml_says_and_its_faults_keep_their_lines() {
    let filler = |numbers: std::ops::Range<u32>| -> String {
        numbers
            .map(|number| transit(number, 2, 0) + &service(&number.to_string(), number, ""))
            .collect()
    };
    let around = |items: &str| config(&(filler(100..1100) + items + &filler(2000..3000)));
    assert_diagnosed(&around(&segment(1, "sid = 3 # <")), "errors", "label 3 is reserved", "16 to");
    assert_diagnosed(&around(&segment(1, "sid = = 3 # <")), "errors", "invalid TOML", "");
    assert_diagnosed(
        &around(&segment(1, "sid = 16\nbranch = [{ sid = \"2001:db8::1\", @b }] # <")),
        "errors",
        "is an SRv6 SID",
        "MPLS",
    );
    assert_diagnosed(&around("[metrics]\nlisten = 7 # <\n"), "errors", "7 is not", "");

    let intent = |items: &str| super::in_memory::parse(&around(items)).intent;
    let (tree, branch) = (
        segment(1, "sid = 16"),
        "[[segment.branch]]\nsid = 17\ninterface = \"b\"\nnext_hop = \"fe80::2\"\n",
    );
    let named = |name| format!("[[policy]]\ntree_id = 9\nname = {name}\n");
    let plain = named("\"[[segment]]\"");
    let ways = [
        [&tree, &plain, branch].concat(),
        [&tree, &branch.replace("[[segment.branch]]", "  [[ \"segment\" . branch ]]"), &*plain]
            .concat(),
        [&tree, branch, &named("\"\"\"\n[[segment]]\"\"\"")].concat(),
    ];
    ways.iter()
        .for_each(|way| assert!(intent(way) == intent(&[&tree, branch, &plain].concat()), "{way}"));
}
