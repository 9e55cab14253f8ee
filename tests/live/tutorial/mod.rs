//! `docs/tutorial.md`, run as it is written, and the configuration that the README shows.
//!
//! Only step 1, the installation, is left out. The package that it builds is covered by
//! `deployment::the_package_has_all_its_parts_and_its_binary_runs_the_demo`, and installing that
//! package by the tests in `vm::package`.

mod output;
mod shell;

use std::fs;

use treesid_lab::{Namespace, wait_until};

use self::output::cell;
pub use self::shell::Shell;
use crate::live::rig::exclusive;
use crate::support::cli::{repository, treesid};

/// The language and the text of each fenced block.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// Returns a page from the step with this number on.
pub fn steps_of(page: &str, first: u8) -> String {
    let page = fs::read_to_string(repository().join("docs").join(page)).unwrap();
    page.split_once(&format!("\n## {first}. ")).unwrap().1.into()
}

pub fn follow_the_tutorial() {
    let machine = Namespace::new().unwrap();
    let outputs =
        Shell::open(&machine).follow(&steps_of("tutorial.md", 2), |shell, command, outputs| {
            if command.starts_with("kill $receiver") {
                let sent = cell(&outputs["cat sender.log"], "PACKETS");
                let counters = "treesid --socket r2.sock show counters";
                let all_left = || Ok(cell(&shell.run(counters), "SENT") >= sent);
                wait_until("the leaf to send every packet", all_left).unwrap();
                shell.let_the_receiver_catch_up();
            }
        });
    let (sent, report) =
        (cell(&outputs["cat sender.log"], "PACKETS"), &outputs["cat receiver.log"]);
    let received = ["PACKETS", "LOST", "DUPLICATES"].map(|heading| cell(report, heading));
    assert!(sent > 0 && received == [sent, 0, 0], "{report}");
}

#[test]
fn the_tutorial_prints_what_the_page_says_and_loses_no_packet() {
    let _exclusive = exclusive();
    follow_the_tutorial();
}

#[test]
fn the_configuration_in_the_readme_passes_check_without_a_warning() {
    let page = fs::read_to_string(repository().join("README.md")).unwrap();
    let (_, config) = blocks(&page).find(|(language, _)| *language == "toml").unwrap();
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("router.toml");
    fs::write(&path, config).unwrap();
    let checked = treesid(&[&"check", &path]).succeeded();
    assert_eq!(checked.stderr, "");
    assert!(checked.stdout.contains("segments: 1, policies: 1, services: 1"), "{}", checked.stdout);
}
