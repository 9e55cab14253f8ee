//! `treesid soak`.

use std::env::current_exe;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use clap::{Args, value_parser};
use treesid_lab::Etcd;
use treesid_lab::soak::{self, Redundancy, Report, ResourceUsage, Vpn, failover};

use crate::output::{Output, note};
use crate::tables::{row, table};

#[derive(Args)]
pub struct SoakArguments {
    /// How long the faults go on. The stages with live-live and with a VPN each add a quarter
    #[arg(long, default_value_t = 1200, value_parser = value_parser!(u64).range(2..=86_400))]
    seconds: u64,
    /// Only fail the leader of two controllers this many times, which needs etcd
    #[arg(long, value_name = "COUNT", conflicts_with = "seconds", value_parser = value_parser!(u16).range(1..))]
    failovers: Option<u16>,
    /// Repeat the faults of an earlier run
    #[arg(long)]
    seed: Option<u64>,
}

impl SoakArguments {
    pub fn run(self, output: Output) -> Result<()> {
        treesid_lab::stop_on_signal()?;
        let seed = self
            .seed
            .unwrap_or_else(|| SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
        let start = Instant::now();
        let mut tell =
            |what: &str| note(format_args!("{:8.3}  {what}", start.elapsed().as_secs_f64()));
        if let Some(count) = self.failovers {
            ensure!(Etcd::is_installed(), "cannot run etcd; install etcd-server");
            let report = failover::run(&current_exe()?, count.into(), seed, &mut tell)
                .with_context(|| format!("the failovers with seed {seed} could not finish"))?;
            return output
                .result(&report, failover_text)
                .and(ensure_no_faults(report.faults(), seed));
        }
        let report = soak::run(&current_exe()?, Duration::from_secs(self.seconds), seed, &mut tell)
            .with_context(|| format!("the soak with seed {seed} could not finish"))?;
        output.result(&report, text).and(ensure_no_faults(report.faults(), seed))
    }
}

fn ensure_no_faults(faults: Vec<String>, seed: u64) -> Result<()> {
    ensure!(faults.is_empty(), "with seed {seed}: {}", faults.join("; "));
    Ok(())
}

fn failover_text(report: &failover::Report) -> String {
    let times = &report.takeover_milliseconds;
    let time = |index: usize| format!("{} ms", times[index]);
    let results = [
        row!["shortest takeover", time(0)],
        row!["median takeover", time(times.len() / 2)],
        row!["longest takeover", time(times.len() - 1)],
        row!["changes acknowledged", report.changes_acknowledged],
        row!["changes refused", report.changes_refused],
        row!["changes in doubt", report.changes_in_doubt],
        row!["changes that did not end as the API said", report.changes_wrong],
        row!["packets sent", report.sent],
        row!["copies lost", report.lost],
        row!["duplicates", report.duplicates],
        row!["orphaned segments and LSPs", report.orphans],
    ];
    let faults = report.faults.iter().map(|(fault, count)| row![fault, count]);
    table(&["THE LEADER WAS", ">TIMES"], faults) + "\n\n" + &table(&["RESULT", ">"], results)
}

fn text(report: &Report) -> String {
    let events = report.events.iter().map(|(event, count)| row![event, count]);
    let results = [
        row!["packets sent", report.sent],
        row!["copies received", report.received],
        row!["duplicates", report.duplicates],
        row!["delivered outside their service", report.strays],
        row![
            "trees that deliver afterwards",
            format!("{} of {}", report.trees_that_deliver, report.trees)
        ],
        row!["orphaned segments and LSPs", report.orphans],
        row!["frames lost from their pools", report.frames_lost],
    ];
    let processes = report.processes.iter().map(
        |ResourceUsage { name, memory_bytes: [before, after], descriptors }| {
            row![name, before >> 10, after >> 10, descriptors[0], descriptors[1]]
        },
    );
    let Redundancy { faults, sent, lost, duplicates } = &report.redundancy;
    let outcome =
        [row!["packets sent", sent], row!["copies lost", lost], row!["duplicates", duplicates]];
    let redundancy = faults.iter().map(|(fault, count)| row![fault, count]).chain(outcome);
    let Vpn { events: vpn_events, received, lost, duplicates, orphans } = &report.vpn;
    let vpn = vpn_events.iter().map(|(event, count)| row![event, count]).chain([
        row!["copies received", received],
        row!["copies lost", lost],
        row!["duplicates", duplicates],
        row!["orphaned segments", orphans],
    ]);
    let tables = [
        table(&[&format!("IN {} S, WITH SEED {}", report.seconds, report.seed), ">TIMES"], events),
        table(&["RESULT", ">"], results),
        table(
            &["PROCESS", ">KIB HALFWAY", ">AT THE END", ">DESCRIPTORS HALFWAY", ">AT THE END"],
            processes,
        ),
        table(&["HITLESS AND LIVE-LIVE", ">"], redundancy),
        table(&["IN A VPN", ">"], vpn),
    ];
    tables.join("\n\n")
}
