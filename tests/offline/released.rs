//! The command line and the TOML files of each release still work.

use std::process::Command;

use crate::support::cli::{binary, run};
use crate::support::node::{config, replay};
use crate::support::released::{Lines, assert_kept, keys, releases, values};

/// The text after `[name: ` in a line of help, split at its commas.
fn bracketed<'a>(line: &'a str, name: &str) -> Vec<&'a str> {
    let inside = line.split_once(&format!("[{name}: ")).and_then(|(_, rest)| rest.split_once(']'));
    inside.map_or(Vec::new(), |(list, _)| list.split(", ").collect())
}

/// Adds a command, its flags with their choices and variables, and its subcommands, from `-h`.
fn add_command(command: &str, lines: &mut Lines) {
    lines.insert(command.into());
    let help = run(Command::new(binary()).args(command.split(' ').skip(1)).arg("-h")).succeeded();
    let (mut section, mut item, mut position) = ("", String::new(), 0);
    for line in help.stdout.lines().filter(|line| !line.is_empty()) {
        let head = line.trim_start().split("  ").next().unwrap();
        match section {
            _ if !line.starts_with(' ') => section = line,
            "Commands:" if head != "help" => add_command(&format!("{command} {head}"), lines),
            "Arguments:" if head.starts_with(['<', '[']) => {
                position += 1;
                item = format!("{command} ARGUMENT{position}");
                lines.insert(item.clone());
            }
            _ if head.starts_with('-') => {
                let value = if head.contains('<') { " VALUE" } else { "" };
                let flags = head.split([' ', ',']).filter(|word| word.starts_with('-'));
                let aliases = ["alias", "aliases"].into_iter().flat_map(|it| bracketed(line, it));
                for flag in aliases.chain(flags) {
                    item = format!("{command} {flag}{value}");
                    lines.insert(item.clone());
                }
            }
            _ => {}
        }
        lines.extend(bracketed(line, "possible values").iter().map(|it| format!("{item} = {it}")));
        let variables = bracketed(line, "env").into_iter().filter_map(|it| it.split('=').next());
        lines.extend(variables.map(|variable| format!("{item} from ${variable}")));
    }
}

#[test]
fn every_command_and_flag_is_still_offered() {
    let mut offered = Lines::new();
    add_command("treesid", &mut offered);
    assert_kept("commands", &offered);
}

#[test]
fn files_with_every_key_are_still_valid_and_the_commands_on_them_keep_their_keys() {
    for release in releases() {
        let folder = release.installed();
        let treesid = |words: &str| {
            let mut command = Command::new(binary());
            run(command.args(words.split(' ')).arg("--json").current_dir(folder.path("")))
        };
        // An unknown key is an error, so a file that passes has lost none.
        let checks = release.toml_files().into_iter().filter_map(|file| match file {
            _ if file.starts_with("router") => Some(format!("check {file}")),
            _ if file.starts_with("pce") => Some(format!("pce check {file}")),
            _ => None,
        });
        let checked = checks.flat_map(|words| values(&words, &treesid(&words).json()));
        release.assert_kept("checked", &checked.collect());

        let mut offered = keys("replay", &replay(&config(""), &[]).counters);
        for (source, words) in [
            ("check", "check refused.toml"),
            ("check", "check warned.toml"),
            ("pce compute", "pce compute topology.toml R1 R2"),
            ("pce compute", "pce compute topology.toml R1 R2 --exclude-any red"),
            ("pce compute", "pce compute topology.toml R1 R2 --standby link"),
        ] {
            offered.extend(keys(source, &treesid(words).printed_json()));
        }
        release.assert_kept("keys/files", &offered);
    }
}
