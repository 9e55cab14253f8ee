//! `treesid bench`: its arguments, its progress and its files.

mod tables;

use std::env::current_exe;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Args, value_parser};
use indicatif::{ProgressBar, ProgressStyle};
use treesid_bench::{Case, Inputs, Options};

use crate::output::{Output, note};

#[derive(Args)]
pub struct BenchArguments {
    /// Run every role, fan-out and size, and the control plane too
    #[arg(long)]
    all: bool,

    /// Run only the cases whose names contain this, or `lossless`, `memory`, `pcep`, `protection`, `controller`, `learning`, `membership`, `scale` or `server`; may be repeated
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,

    /// How many times each contender is measured
    #[arg(long, default_value_t = 21, value_parser = value_parser!(u16).range(1..))]
    rounds: u16,

    /// The length of each measurement
    #[arg(long, default_value_t = 120, value_parser = value_parser!(u64).range(10..=60_000))]
    milliseconds: u64,

    /// Also write bench.json and the chart, bench.svg, into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Divide the sizes of the control plane's benchmarks by this, for a quick trial
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=100))]
    shrink: u32,

    /// Compare `pcep` and `scale` with this other build of treesid, measured in turns
    #[arg(long, value_name = "BINARY")]
    baseline: Option<PathBuf>,

    /// Compare the controller's trees with the known answers in this folder; with no --all or --only, do nothing else
    #[arg(long, value_name = "DIR")]
    instances: Option<PathBuf>,

    /// What the benchmark runs under callgrind
    #[arg(long, hide = true)]
    forward_batches: Option<u64>,
}

pub fn run_bench(arguments: BenchArguments, output: Output) -> Result<()> {
    let BenchArguments {
        all,
        mut only,
        rounds,
        milliseconds,
        out,
        shrink,
        baseline,
        instances,
        forward_batches,
    } = arguments;
    if let Some(batches) = forward_batches {
        let case = only.into_iter().next().unwrap_or_else(|| Case::BASE.to_string());
        return treesid_bench::memory::forward_batches_of(&case, batches);
    }
    // A folder that cannot be made should fail now, and not after a long run.
    out.iter().try_for_each(|folder| {
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot make the folder {}", folder.display()))
    })?;
    treesid_lab::stop_on_signal()?;
    if instances.is_some() && !all && only.is_empty() {
        only.push("instances".into());
    }
    let options = Options {
        all,
        only,
        shrink,
        rounds: rounds.into(),
        duration: Duration::from_millis(milliseconds),
    };
    let bar = ProgressBar::new(1000)
        .with_style(ProgressStyle::with_template("{bar:30} {percent:>3}% {wide_msg}")?);
    let mut last_stage = String::new();
    let report = treesid_bench::run_with(
        &current_exe()?,
        Inputs { baseline: baseline.as_deref(), instances: instances.as_deref() },
        &options,
        &mut |step, done| {
            bar.set_message(step.to_owned());
            bar.set_position((1000.0 * done) as u64);
            let stage = step.split(':').next().unwrap_or_default();
            if std::mem::replace(&mut last_stage, stage.into()) != stage && bar.is_hidden() {
                note(stage);
            }
        },
    );
    bar.finish_and_clear();
    let report = report?;
    output.result(&report, tables::text)?;
    for (name, text) in [
        ("bench.json", serde_json::to_string_pretty(&report)? + "\n"),
        ("bench.svg", treesid_bench::chart(&report)),
    ] {
        let Some(path) = out.as_ref().map(|folder| folder.join(name)) else { break };
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
