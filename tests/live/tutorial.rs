//! `docs/tutorial.md`, run as it is written, and the configuration that the README shows.
//!
//! Only step 1, the installation, is left out. The package that it builds is covered by
//! `deployment::the_package_has_all_its_parts_and_its_binary_runs_the_demo`, and installing that
//! package by the tests in `vm::package`.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};

use tempfile::TempDir;
use treesid_lab::{Namespace, wait_for, wait_until};

use crate::live::rig::exclusive;
use crate::support::cli::{binary, repository, treesid};

/// Columns whose counts depend on timing. The page still promises which of them are zero.
const COUNTS: [&str; 4] = ["PACKETS", "BYTES", "RECEIVED", "SENT"];
/// Columns about which the page promises nothing.
const UNPROMISED: [&str; 3] = ["KERNEL", "REORDERED", "PACKETS/S"];

/// The language and the text of each fenced block.
fn blocks(page: &str) -> impl Iterator<Item = (&str, &str)> {
    page.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap())
}

/// The reader's root shell. It has its own network, `/run` and home directory, and its own process
/// namespace, so that whatever it starts dies with it.
struct Shell {
    process: Child,
    folder: TempDir,
}

impl Shell {
    fn open(machine: &Namespace) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let programs = binary().parent().unwrap().display();
        let process = machine
            .command("unshare")
            .args(["--mount", "--pid", "--fork", "--kill-child", "--mount-proc", "bash"])
            .env("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap()))
            .env("HOME", folder.path())
            .current_dir(folder.path())
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        let mut shell = Self { process, folder };
        shell.run("mount -t tmpfs tmpfs /run");
        shell
    }

    /// Returns whether the command succeeded, and what it printed.
    fn attempt(&mut self, command: &str) -> (bool, String) {
        let input = self.process.stdin.as_mut().unwrap();
        writeln!(input, "{{ {command}\n}} </dev/null >~/output 2>&1; echo $? >~/status").unwrap();
        let [output, status] = ["output", "status"].map(|name| self.folder.path().join(name));
        let finished = || Ok(fs::read_to_string(&status).ok().filter(|code| code.ends_with('\n')));
        let code = wait_for(&format!("`{command}` to finish"), finished).unwrap();
        fs::remove_file(status).unwrap();
        (code == "0\n", fs::read_to_string(output).unwrap())
    }

    #[track_caller]
    fn run(&mut self, command: &str) -> String {
        let (succeeded, output) = self.attempt(command);
        assert!(succeeded, "$ {command}\n{output}");
        output
    }

    /// Runs a command of a `console` block, and returns its output once that matches the page. A
    /// reader takes time between commands, so a command that changes nothing may be repeated.
    fn expect(&mut self, command: &str, expected: &str) -> String {
        let repeatable = ["cat", "grep", "show", "ping"]
            .iter()
            .any(|verb| command.split(' ').any(|w| w == *verb));
        let mut output = String::new();
        let matched = wait_until("the output that the page shows", || {
            let succeeded;
            (succeeded, output) = self.attempt(command);
            let matched = succeeded && matches(expected, &output);
            assert!(matched || repeatable, "$ {command}\n{output}\nThe page has:\n{expected}");
            Ok(matched)
        });
        assert!(matched.is_ok(), "$ {command}\n{output}\nThe page has:\n{expected}");
        output
    }

    /// The file that the comment on a block's first line ends with.
    fn file_of(&mut self, block: &str) -> PathBuf {
        let name = block.lines().next().unwrap().rsplit(' ').next().unwrap();
        Path::new(self.run("pwd").trim()).join(name)
    }

    /// The receiver does not empty its ring when it is stopped, and on a busy machine it may not
    /// have run since the last packet came. It polls without pause, so any time on a core is enough.
    fn let_the_receiver_catch_up(&mut self) {
        let mut ticks = || -> u64 {
            let stat = self.run("cat /proc/$receiver/stat");
            // The 14th and 15th fields are the user time and the system time.
            stat.split(' ').skip(13).take(2).map(|time| time.parse::<u64>().unwrap()).sum()
        };
        let before = ticks();
        wait_until("the receiver to run", || Ok(ticks() > before + 3)).unwrap();
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Each word of a line, and the offset at which it ends. Numbers end where their heading does.
fn words(line: &str) -> impl Iterator<Item = (&str, usize)> {
    let pieces = line.split(' ').scan(0, |start, word| {
        *start += word.len() + 1;
        Some((word, *start - 1))
    });
    pieces.filter(|(word, _)| !word.is_empty())
}

/// The lines of an output, without what differs between runs and between machines.
fn comparable(output: &str) -> Vec<String> {
    let (mut lines, mut headings, mut is_about_machine) = (Vec::new(), Vec::new(), false);
    for line in output.trim_end().lines() {
        // In the output of `doctor`, a finding's cure is indented below it.
        if !line.starts_with(' ') {
            is_about_machine = matches!(words(line).nth(1), Some(("kernel" | "cores", _)));
        }
        if is_about_machine {
            continue;
        }
        if line == line.to_uppercase() {
            headings = words(line).collect();
        }
        let is_under = |names: &[&str], end| {
            headings.iter().any(|(heading, at)| *at == end && names.contains(heading))
        };
        let masked = words(line.split(" on cores ").next().unwrap()).map(|(word, end)| {
            match word.parse::<u64>() {
                Ok(_) if is_under(&UNPROMISED, end) => "(any)",
                Ok(1..) if is_under(&COUNTS, end) => "(some)",
                // Times and rates.
                Err(_) if word.parse::<f64>().is_ok() => "(any)",
                _ => word,
            }
        });
        lines.push(Vec::from_iter(masked).join(" "));
    }
    lines
}

/// A last line of `...` on the page stands for the rest of the output.
fn matches(expected: &str, output: &str) -> bool {
    match expected.trim_end().strip_suffix("...") {
        Some(start) => comparable(output).starts_with(&comparable(start)),
        None => comparable(output) == comparable(expected),
    }
}

/// The number under `heading` in the first row of a table.
fn cell(output: &str, heading: &str) -> u64 {
    let mut lines = output.lines();
    let (_, end) = lines.find_map(|line| words(line).find(|(word, _)| *word == heading)).unwrap();
    words(lines.next().unwrap()).find(|(_, at)| *at == end).unwrap().0.parse().unwrap()
}

/// Makes the edit that a `diff` block shows.
fn edit(path: &Path, diff: &str) {
    let without = |mark| -> String {
        let lines = diff.split_inclusive('\n').skip(1);
        lines.filter(|line| !line.starts_with(mark)).map(|line| &line[1..]).collect()
    };
    let (text, old, new) = (fs::read_to_string(path).unwrap(), without('+'), without('-'));
    assert_eq!(text.matches(&old).count(), 1, "{diff}\ndoes not fit:\n{text}");
    fs::write(path, text.replace(&old, &new)).unwrap();
}

#[test]
fn the_tutorial_prints_what_the_page_says_and_loses_no_packet() {
    let (_exclusive, machine) = (exclusive(), Namespace::new().unwrap());
    let mut shell = Shell::open(&machine);
    let page = fs::read_to_string(repository().join("docs/tutorial.md")).unwrap();
    let (_installation, steps) = page.split_once("\n## 2. ").unwrap();

    let (mut sent, mut report) = (0, String::new());
    for (language, block) in blocks(steps) {
        match language {
            "sh" => {
                for command in block.lines() {
                    if command.starts_with("kill $receiver") {
                        let counters = "treesid --socket r2.sock show counters";
                        let all_left = || Ok(cell(&shell.run(counters), "SENT") >= sent);
                        wait_until("the leaf to send every packet", all_left).unwrap();
                        shell.let_the_receiver_catch_up();
                    }
                    assert_eq!(shell.run(command), "", "{command}");
                }
            }
            "console" => {
                for step in format!("\n{block}").split("\n$ ").skip(1) {
                    let (command, expected) = step.split_once('\n').unwrap();
                    let output = shell.expect(command, expected);
                    match command {
                        "cat sender.log" => sent = cell(&output, "PACKETS"),
                        "cat receiver.log" => report = output,
                        _ => {}
                    }
                }
            }
            "toml" => {
                let file = fs::File::options().create(true).append(true).open(shell.file_of(block));
                file.unwrap().write_all(block.as_bytes()).unwrap();
            }
            "diff" => edit(&shell.file_of(block), block),
            other => panic!("the page has a block of {other:?}, which this test cannot run"),
        }
    }

    assert!(sent > 0);
    let received = ["PACKETS", "LOST", "DUPLICATES"].map(|heading| cell(&report, heading));
    assert_eq!(received, [sent, 0, 0], "{report}");
    assert_eq!(shell.run("ip netns list; jobs -r"), "");
    assert!(!shell.folder.path().join("treesid-tutorial").exists());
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
