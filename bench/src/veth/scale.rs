//! Whether a router's time and memory grow in step with its segments.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::lab::Lab;
use super::tester::Load;
use super::trees::Trees;
use crate::case::MANY_TREES;
use crate::report::{Dut, Scale};
use crate::{Case, Options, Progress};

pub const MAX_SEGMENTS: u32 = 10 * MANY_TREES;

pub fn run(binary: &Path, options: &Options, progress: Progress) -> Result<Vec<Scale>> {
    let sizes = [MANY_TREES, MAX_SEGMENTS].map(|segments| segments / options.shrink);
    let runs = [Dut::Xdp, Dut::Workers]
        .into_iter()
        .flat_map(|contender| sizes.map(|segments| (contender, segments)));
    let measure = |(index, (contender, segments)): (usize, _)| {
        progress(&format!("scale: {contender}, {segments} segments"), index as f64 / 4.0);
        measure(binary, contender, segments, options.duration)
    };
    runs.enumerate().map(measure).collect()
}

pub fn measure(binary: &Path, contender: Dut, segments: u32, duration: Duration) -> Result<Scale> {
    let case = Case { fan_out: 4, trees: segments, ..Case::BASE };
    let trees = Trees::of(&[case]);
    let mut lab = Lab::build(binary, contender, &trees)?;
    let start = Instant::now();
    lab.wait_ready()?;
    let start_seconds = start.elapsed().as_secs_f64();
    let (peak_bytes, resident_bytes) =
        (lab.router()?.memory("VmHWM")?, lab.router()?.memory("VmRSS")?);
    let copies_per_second = lab.trial(case, Load::Flood, 10 * duration)?.copies_per_second;
    ensure!(copies_per_second > 0.0, "{contender} forwards nothing with {segments} segments");
    lab.check_path()?;
    Ok(Scale { contender, segments, start_seconds, peak_bytes, resident_bytes, copies_per_second })
}
