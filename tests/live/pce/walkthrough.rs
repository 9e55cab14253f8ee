//! The walk-through of `docs/pce.md`, as it is written.

use std::fs::{self, File};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use treesid_lab::{Namespace, wait_up_to};

use crate::live::rig::exclusive;
use crate::support::cli::{COMMAND_TIMEOUT, binary, exit_of, repository, run};

/// Each command of the page's `console` blocks, and what it prints. A last line of `...` stands for the rest.
fn steps() -> Vec<(String, String)> {
    let page = fs::read_to_string(repository().join("docs/pce.md")).unwrap();
    let blocks = page.split("```console").skip(1).map(|block| block.split("```").next().unwrap());
    let steps = blocks.flat_map(|block| block.split("\n$ ").skip(1));
    steps
        .map(|step| step.split_once('\n').unwrap_or((step, "")))
        .map(|(command, output)| (command.into(), output.trim().into()))
        .collect()
}

#[test]
fn the_walk_through_prints_what_the_page_says() {
    let (_guard, folder, machine) =
        (exclusive(), tempfile::tempdir().unwrap(), Namespace::new().unwrap());
    let (steps, transcript) = (steps(), folder.path().join("transcript"));
    assert!(steps.len() > 6 && steps[0].0 == "sudo treesid demo --keep");
    let mut demo = machine
        .command(binary())
        .args(["demo", "--keep"])
        .stdout(File::create(&transcript).unwrap())
        .spawn()
        .unwrap();
    let printed = || fs::read_to_string(&transcript).unwrap();
    let waited = wait_up_to(COMMAND_TIMEOUT, "the demo", || {
        anyhow::ensure!(demo.try_wait()?.is_none(), "the demo has stopped");
        Ok(printed().contains("Ctrl-C takes it down"))
    });
    waited.unwrap_or_else(|error| panic!("{error}:\n{}", printed()));
    assert!(printed().contains("page is at http://127.0.0.1:8189"));

    let path =
        format!("{}:{}", binary().parent().unwrap().display(), std::env::var("PATH").unwrap());
    for (command, expected) in &steps[1..] {
        let mut shell = machine.command("sh");
        let ran = run(shell
            .args(["-c", &format!("exec 2>&1; {command}")])
            .env("PATH", &path)
            .env("no_proxy", "*")
            .current_dir(repository()));
        match expected.strip_suffix("...") {
            Some(start) => assert!(ran.stdout.starts_with(start), "{command}\n{}", ran.stdout),
            None => assert!(ran.stdout.trim() == expected, "{command}\n{}", ran.stdout),
        }
    }
    kill(Pid::from_raw(demo.id() as i32), Signal::SIGINT).unwrap();
    assert!(exit_of(&mut demo).success());
}
