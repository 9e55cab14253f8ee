//! `treesid replay` and its files.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::captures::{pcap, read_pcap};
use crate::support::cli::{Ran, run, treesid};
use crate::support::node::*;
use crate::support::packets::*;

/// A folder with a configuration in it.
pub struct Folder(TempDir);

impl Folder {
    pub fn new(config: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.file("node.toml", config.as_bytes());
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn file(&self, name: &str, bytes: &[u8]) -> PathBuf {
        fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    pub fn replay(&self, port: &str, capture: &Path) -> Ran {
        treesid(&[
            &"replay",
            &"--config",
            &self.path("node.toml"),
            &"--in",
            &format!("{port}={}", capture.display()),
            &"--out",
            &self.path("out"),
            &"--json",
        ])
    }

    pub fn sent(&self, port: &str) -> Vec<Bytes> {
        read_pcap(&self.path(&format!("out/{port}.pcap")))
    }
}

fn transit() -> String {
    config(&segment(1, "sid = 15000\nbranch = [{ sid = 101, @b }]"))
}

fn input(port: &'static str, number: u8) -> On {
    arriving(port, MPLS, &labels(&[(15000, 0, 64)], &[number; 50]))
}

fn outputs(numbers: impl IntoIterator<Item = u8>) -> Vec<Bytes> {
    numbers
        .into_iter()
        .map(|number| leaving("b", MPLS, &labels(&[(101, 0, 63)], &[number; 50])).1)
        .collect()
}

fn three_packets() -> Bytes {
    pcap((1_000_000..).zip(&[0, 1, 2].map(|number| input("a", number).1)))
}

#[test]
fn pcapng_nanoseconds_and_big_endian_are_read() {
    let folder = Folder::new(&transit());
    let classic = folder.file("in.pcap", &three_packets());
    for format in ["pcapng", "nsecpcap"] {
        run(Command::new("editcap").args(["-F", format]).arg(&classic).arg(folder.path(format)))
            .succeeded();
        folder.replay("a", &folder.path(format)).succeeded();
        assert_eq!(folder.sent("b"), outputs(0..3), "{format}");
    }
    let big_endian = [
        hex(
            "a1b2c3d4 0002 0004 00000000 00000000 0000ffff 00000001 00000001 00000002 00000044 00000044",
        ),
        input("a", 7).1,
    ];
    folder.replay("a", &folder.file("big.pcap", &big_endian.concat())).succeeded();
    assert_eq!(folder.sent("b"), outputs([7]));
    assert_eq!(
        fs::read(folder.path("out/b.pcap")).unwrap()[24..32],
        hex("01000000 02000000"),
        "the time is kept"
    );
    assert_eq!(
        fs::read_dir(folder.path("out")).unwrap().count(),
        1,
        "only an interface that sends gets a file"
    );
}

#[test]
fn inputs_are_merged_by_time() {
    let frames =
        [(10, input("a", 1)), (30, input("a", 3)), (5, input("c", 0)), (20, input("c", 2))];
    assert_eq!(replay_at(&transit(), &frames).on("b"), outputs(0..4));
}

#[test]
fn the_counters_are_printed() {
    let folder = Folder::new(&transit());
    let capture = folder.file("in.pcap", &pcap([(0, &input("a", 0).1), (1, &vec![0; 9])]));
    let arguments = format!("a={}", capture.display());
    let text = treesid(&[
        &"replay",
        &"--config",
        &folder.path("node.toml"),
        &"--in",
        &arguments,
        &"--out",
        &folder.path("out"),
    ])
    .succeeded()
    .stdout;
    let rows: Vec<String> =
        text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert!(rows.contains(&"total 2 77 1 68 1 0".into()), "{text}");
    assert!(
        rows.iter().any(|row| row.starts_with("a dropped truncated 1 The packet ends")),
        "{text}"
    );
}

#[test]
fn a_capture_that_is_cut_short_is_replayed_as_far_as_it_goes() {
    let (folder, whole) = (Folder::new(&transit()), three_packets());
    folder
        .replay("a", &folder.file("cut.pcap", &whole[..whole.len() - 5]))
        .failed_with(&["cut.pcap, after 2 packets", "cut short"]);
    assert_eq!(folder.sent("b"), outputs(0..2));
}

#[test]
fn no_damage_to_a_capture_causes_a_panic() {
    let folder = Folder::new(&transit());
    run(Command::new("editcap")
        .arg(folder.file("in.pcap", &three_packets()))
        .arg(folder.path("in.pcapng")))
    .succeeded();
    for whole in [three_packets(), fs::read(folder.path("in.pcapng")).unwrap()] {
        for at in (0..whole.len() - 160).step_by(3) {
            let damaged = [&whole[..at], &[0xff], &whole[at + 1..]].concat();
            let ran = folder.replay("a", &folder.file("damaged", &damaged));
            assert!(matches!(ran.code, Some(0 | 1)), "byte {at}: {}", ran.stderr);
        }
    }
}

#[test]
fn wrong_inputs_are_named() {
    let folder = Folder::new(&transit());
    let good = folder.file("in.pcap", &three_packets());
    folder.replay("eth9", &good).failed_with(&["eth9", "not an [[interface]]"]);
    folder.replay("a", &folder.path("missing.pcap")).failed_with(&["missing.pcap", "No such file"]);
    folder.replay("a", &folder.path("node.toml")).failed_with(&["not a pcap or pcapng"]);
    folder.replay("a", &folder.file("empty.pcap", &[])).failed_with(&["cut short"]);
    Folder::new(&transit().replacen("mac = ", "# mac = ", 1))
        .replay("a", &good)
        .failed_with(&["node.toml:5", "has no `mac`"]);

    folder.replay("a", &good).succeeded();
    folder.replay("a", &folder.path("out/b.pcap")).failed_with(&["could be overwritten"]);
    assert_eq!(folder.sent("b"), outputs(0..3));
}
