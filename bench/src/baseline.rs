//! Comparing the control plane with that of another build, in turns within one run.

use std::path::Path;

use anyhow::{Context, Result};

use crate::report::{Baseline, Comparison, Dut, Summary};
use crate::veth::{pcep, scale};
use crate::{Options, Progress};

/// A start or an installation takes long, so it is not repeated for every round.
const MAX_ROUNDS: usize = 3;

/// `binaries` are this build and the baseline.
pub fn run(binaries: [&Path; 2], options: &Options, progress: Progress) -> Result<Baseline> {
    let (mut results, paths) = (Baseline::default(), [Dut::Xdp, Dut::Workers]);
    let rounds = options.rounds.min(MAX_ROUNDS);
    for contender in paths.into_iter().filter(|_| options.asks_for("pcep")) {
        progress(&format!("baseline: PCEP, {contender}"), 0.0);
        let (mut segments, mut rates) = Default::default();
        for _ in 0..rounds {
            segments = pcep::install_in_turns(binaries, contender, options, &mut rates)?;
        }
        results.installed_per_second.push(Comparison::of(contender, segments, rates));
    }
    let segments = scale::MAX_SEGMENTS / options.shrink;
    for contender in paths.into_iter().filter(|_| options.asks_for("scale")) {
        progress(&format!("baseline: start, {contender}"), 0.5);
        let [mut seconds, mut peaks] = <[[Summary; 2]; 2]>::default();
        for (index, binary) in (0..rounds).flat_map(|_| binaries.iter().enumerate()) {
            let run = scale::measure(binary, contender, segments, options.duration)
                .with_context(|| binary.display().to_string())?;
            seconds[index].push(run.start_seconds);
            peaks[index].push(run.peak_bytes as f64);
        }
        results.start_seconds.push(Comparison::of(contender, segments, seconds));
        results.peak_bytes.push(Comparison::of(contender, segments, peaks));
    }
    Ok(results)
}
