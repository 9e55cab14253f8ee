//! What each command calls, and what it prints.

use std::env::current_exe;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde_json::json;
use treesid_lab::{Namespace, demo};
use treesid_management::{Applied, Client, LeafChange};
use treesid_node::config::{Config, Source};
use treesid_node::live::{self, Stop};
use treesid_node::{doctor, restart};
use treesid_operator::{printable, supervisor};
use treesid_policy::model::InterfaceName;

use crate::arguments::{Arguments, Command, LeafAction, PcepCommand};
use crate::log::LogArguments;
use crate::output::{Output, note};
use crate::{bench, manual, pce, pcep_tree, pktgen, tables};

/// The unit has this as its `RestartForceExitStatus`.
const RESTART_STATUS: i32 = 75;

pub fn run(Arguments { command, socket, .. }: Arguments, output: Output) -> Result<()> {
    match command {
        Command::Demo { keep, switchovers } => run_demo(keep, switchovers.into(), output),
        Command::Pce(arguments) => pce::run_pce(*arguments, output),
        Command::Run { config, log } => run_router(&config, &socket, log),
        Command::Detach => detach(&socket, output),
        Command::Keep { detached } => keep(detached),
        Command::Check { file } => check(&file, output),
        Command::Replay { config, captures, out } => replay(&config, &captures, &out, output),
        Command::Apply { file, dry_run } => apply(&Client::new(socket), &file, dry_run, output),
        Command::Show(arguments) => arguments.run(Client::new(socket), output),
        Command::Top(arguments) => arguments.run(Client::new(socket), output),
        Command::Explain(arguments) => arguments.run(&Client::new(socket), output),
        Command::Capture(arguments) => arguments.run(&Client::new(socket), output),
        Command::Ping(arguments) => arguments.run(&Client::new(socket), output),
        Command::Traceroute(arguments) => arguments.run(&Client::new(socket), output),
        Command::Doctor { file } => doctor(&file, &socket, output),
        Command::Manual { prefix } => manual::write(&prefix),
        Command::Leaf { action, tree_id, leaves } => {
            let change = LeafChange { tree_id, leaves, are_wanted: action == LeafAction::Add };
            let policy = Client::new(socket).change_leaves(change)?;
            output.result(&policy, |policy| {
                format!("Leaves of policy {tree_id}: {}", policy.leaves.len())
            })
        }
        Command::Pcep(PcepCommand::Decode { file, port }) => decode_pcep(&file, port, output),
        Command::Soak(arguments) => arguments.run(output),
        Command::Pktgen(arguments) => pktgen::run_pktgen(arguments, output),
        Command::Bench(arguments) => bench::run_bench(arguments, output),
    }
}

fn run_demo(keep: bool, switchovers: usize, output: Output) -> Result<()> {
    treesid_lab::stop_on_signal()?;
    let transcript: &mut dyn io::Write =
        if output.json { &mut io::sink() } else { &mut io::stdout() };
    ensure!(
        !keep || Namespace::is_permitted(),
        "--keep needs root, for the lab's network namespaces"
    );
    let (report, lab) = demo::run_with(&current_exe()?, switchovers, transcript)?;
    if output.json && report.mode == demo::Mode::Memory {
        note(demo::MEMORY_NOTICE);
    }
    let exact = report.is_faultless();
    output.result(&report, |_| {
        let cut =
            if report.repairs.is_empty() { "" } else { ", but for those sent into the cut link" };
        if exact { format!("\nNo packet was lost or duplicated{cut}.") } else { String::new() }
    })?;
    ensure!(exact, "packets were lost or duplicated");
    let advice: &mut dyn io::Write =
        if output.json { &mut io::stderr() } else { &mut io::stdout() };
    lab.filter(|_| keep).map_or(Ok(()), |mut lab| demo::keep(&mut lab, advice))
}

fn run_router(config: &Path, socket: &Path, log: LogArguments) -> Result<()> {
    log.start();
    let stop = live::run_until_stopped(config, socket, |summary| {
        log.say_ready(format_args!("treesid is ready: {summary}"))
    })?;
    // systemd would empty its store, unless it starts the router again.
    if stop == Stop::ForRestart && supervisor::store_capacity() > 0 {
        std::process::exit(RESTART_STATUS);
    }
    Ok(())
}

fn detach(socket: &Path, output: Output) -> Result<()> {
    let interfaces = restart::detach(socket)?;
    output.result(&json!({ "interfaces": interfaces }), |_| match interfaces.is_empty() {
        true => "No router has left any forwarding here".into(),
        false => format!("Ended the forwarding on {}", printable(&interfaces.join(", "))),
    })
}

fn keep(is_detached: bool) -> Result<()> {
    restart::keep(is_detached, |socket| match is_detached {
        // The router that has started it reads the name.
        true => drop(writeln!(io::stdout(), "{socket}")),
        false => note("the keeper is ready"),
    })
}

fn doctor(file: &Path, socket: &Path, output: Output) -> Result<()> {
    let source = Source::read(file)?;
    let config = Config::parse(source.clone())?;
    output.diagnostics(&config.warnings);
    let findings = doctor::examine_with_router(&config, source, socket)?;
    output.result(&json!({ "findings": findings }), |_| tables::findings(&findings))?;
    ensure!(
        findings.iter().all(|finding| finding.severity < doctor::Severity::Error),
        "the router cannot work here until the errors are cured"
    );
    Ok(())
}

fn check(file: &Path, output: Output) -> Result<()> {
    let config = Config::load(file)?;
    output.diagnostics(&config.warnings);
    let intent = &config.intent;
    let counts = [
        ("interfaces", intent.interfaces.len()),
        ("segments", intent.segments.len()),
        ("policies", intent.policies.len()),
        ("services", intent.services.len()),
    ];
    let mut report = json!({ "valid": true, "warnings": config.warnings });
    counts.iter().for_each(|(name, count)| report[name] = json!(count));
    let summary = counts.map(|(name, count)| format!("{name}: {count}")).join(", ");
    output.result(&report, |_| format!("{} is valid ({summary})", printable(config.file_name())))
}

fn replay(
    config: &Path,
    captures: &[(InterfaceName, PathBuf)],
    directory: &Path,
    output: Output,
) -> Result<()> {
    let config = Config::load(config)?;
    output.diagnostics(&config.warnings);
    let mut replayed = treesid_node::replay::replay(&config, captures, directory)?;
    replayed.notes.iter().for_each(|text| note(format_args!("note: {}", printable(text))));
    output.result(&replayed.counters, |counters| {
        let files = replayed
            .files
            .iter()
            .map(|file| format!("\nwrote {}", printable(&file.display().to_string())));
        format!("{}\n{}", tables::counters(counters), files.collect::<String>()).trim_end().into()
    })?;
    let last = replayed.failures.pop();
    replayed.failures.iter().for_each(|failure| output.failure(failure));
    last.map_or(Ok(()), Err)
}

fn decode_pcep(file: &Path, port: u16, output: Output) -> Result<()> {
    let (decoded, failure) = treesid_capture::pcep::decode_file(file, port)?;
    output.result(&decoded, pcep_tree::draw)?;
    failure.map_or(Ok(()), Err)
}

fn apply(client: &Client, file: &Path, dry_run: bool, output: Output) -> Result<()> {
    let applied = client.apply(Source::read(file)?, dry_run)?;
    output.diagnostics(&applied.warnings);
    output.result(&applied, |Applied { added, changed, removed, .. }| {
        let marked = [('+', added), ('~', changed), ('-', removed)].into_iter();
        let lines = marked.flat_map(|(mark, items)| {
            items.iter().map(move |item| format!("{mark} {}\n", printable(item)))
        });
        format!(
            "{}{}: {}",
            lines.collect::<String>(),
            if dry_run { "Dry run" } else { "Applied" },
            applied.summary()
        )
    })
}
