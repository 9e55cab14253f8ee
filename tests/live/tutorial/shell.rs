//! The shell of a reader who follows a page of the manual.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use tempfile::TempDir;
use treesid_lab::{Namespace, WAIT_TIMEOUT, wait_for, wait_until, wait_up_to};

use super::blocks;
use super::output::matches;
use crate::support::cli::{KillOnDrop, binary};

type Outputs = BTreeMap<String, String>;

/// The reader's root shell. It has its own network, `/run` and home directory, and its own process
/// namespace, so that whatever it starts dies with it.
pub struct Shell {
    process: KillOnDrop,
    folder: TempDir,
}

impl Shell {
    pub fn open(machine: &Namespace) -> Self {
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
        let mut shell = Self { process: KillOnDrop(process), folder };
        shell.run("mount -t tmpfs tmpfs /run");
        shell
    }

    /// Returns whether the command succeeded, and what it printed.
    fn attempt(&mut self, command: &str) -> (bool, String) {
        let input = self.process.0.stdin.as_mut().unwrap();
        writeln!(input, "{{ {command}\n}} </dev/null >~/output 2>&1; echo $? >~/status").unwrap();
        let [output, status] = ["output", "status"].map(|name| self.folder.path().join(name));
        let finished = || Ok(fs::read_to_string(&status).ok().filter(|code| code.ends_with('\n')));
        let code = wait_for(&format!("`{command}` to finish"), finished).unwrap();
        fs::remove_file(status).unwrap();
        (code == "0\n", fs::read_to_string(output).unwrap())
    }

    #[track_caller]
    pub fn run(&mut self, command: &str) -> String {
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
        let matched = wait_up_to(3 * WAIT_TIMEOUT, "the output that the page shows", || {
            let succeeded;
            (succeeded, output) = self.attempt(command);
            let matched = succeeded && matches(expected, &output);
            assert!(matched || repeatable, "$ {command}\n{output}\nThe page has:\n{expected}");
            Ok(matched)
        });
        assert!(matched.is_ok(), "$ {command}\n{output}\nThe page has:\n{expected}");
        output
    }

    /// Does all that the steps of a page say. `before` is called before each line of an `sh` block,
    /// with the output of each `console` command so far, which is also returned.
    pub fn follow(&mut self, steps: &str, before: impl Fn(&mut Self, &str, &Outputs)) -> Outputs {
        let mut outputs = Outputs::new();
        for (language, block) in blocks(steps) {
            match language {
                "sh" => block.lines().for_each(|command| {
                    before(self, command, &outputs);
                    assert_eq!(self.run(command), "", "{command}");
                }),
                "console" => {
                    for step in format!("\n{block}").split("\n$ ").skip(1) {
                        let (command, expected) = step.split_once('\n').unwrap();
                        outputs.insert(command.into(), self.expect(command, expected));
                    }
                }
                "toml" | "text" => {
                    let file =
                        fs::File::options().create(true).append(true).open(self.file_of(block));
                    file.unwrap().write_all(block.as_bytes()).unwrap();
                }
                "diff" => edit(&self.file_of(block), block),
                other => panic!("the page has a block of {other:?}, which this test cannot run"),
            }
        }
        assert_eq!(self.run("ip netns list; jobs -r; ls ~"), "output\n");
        outputs
    }

    /// The file that the comment on a block's first line ends with.
    fn file_of(&mut self, block: &str) -> PathBuf {
        let name = block.lines().next().unwrap().rsplit(' ').next().unwrap();
        Path::new(self.run("pwd").trim()).join(name)
    }

    /// The receiver does not empty its ring when it is stopped, and on a busy machine it may not
    /// have run since the last packet came. It polls without pause, so any time on a core is enough.
    pub fn let_the_receiver_catch_up(&mut self) {
        let mut ticks = || -> u64 {
            let stat = self.run("cat /proc/$receiver/stat");
            // The 14th and 15th fields are the user time and the system time.
            stat.split(' ').skip(13).take(2).map(|time| time.parse::<u64>().unwrap()).sum()
        };
        let before = ticks();
        wait_until("the receiver to run", || Ok(ticks() > before + 3)).unwrap();
    }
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
