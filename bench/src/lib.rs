//! `treesid bench`: forwarders take turns on one core, between the same sender and sinks.

mod bare_loop;
mod pinned;
mod rig;
mod sender;

use std::any::Any;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use serde::Serialize;
use treesid_lab::{RouterProcess, pause, wait_until};

use self::rig::{FAN_OUT, Rig};

const FRAME_SIZES: [usize; 2] = [64, 1400];
const WARM_UP: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Contender {
    BareLoop,
    Workers,
}

#[derive(Debug, Serialize)]
pub struct Report {
    pub cases: Vec<Case>,
}

#[derive(Debug, Serialize)]
pub struct Case {
    pub fan_out: usize,
    pub frame_bytes: usize,
    pub results: Vec<Measured>,
}

/// Copies a second, counted at the sinks.
#[derive(Debug, Serialize)]
pub struct Measured {
    pub contender: Contender,
    pub median: f64,
    pub rounds: Vec<f64>,
}

/// `progress` is told the number of each round as it starts.
pub fn run(
    binary: &Path,
    rounds: usize,
    duration: Duration,
    mut progress: impl FnMut(usize),
) -> Result<Report> {
    let rig = Rig::build()?;
    let results = || {
        [Contender::BareLoop, Contender::Workers].map(|contender| Measured {
            contender,
            median: 0.0,
            rounds: Vec::new(),
        })
    };
    let mut cases = FRAME_SIZES.map(|frame_bytes| Case {
        fan_out: FAN_OUT,
        frame_bytes,
        results: results().into(),
    });
    for round in 1..=rounds {
        progress(round);
        for case in &mut cases {
            for result in &mut case.results {
                result.rounds.push(measure(
                    binary,
                    &rig,
                    result.contender,
                    case.frame_bytes,
                    duration,
                )?);
                result.median = median(&result.rounds);
            }
        }
    }
    Ok(Report { cases: cases.into() })
}

fn measure(
    binary: &Path,
    rig: &Rig,
    contender: Contender,
    frame_bytes: usize,
    duration: Duration,
) -> Result<f64> {
    let _forwarder: Box<dyn Any> = match contender {
        Contender::BareLoop => Box::new(bare_loop::start(rig)?),
        Contender::Workers => Box::new(RouterProcess::start(binary, &rig.router, &rig.config())?),
    };
    let idle = rig.sunk()?;
    let _sender = sender::start(rig, frame_bytes)?;
    wait_until("copies to reach the sinks", || Ok(rig.sunk()? > idle))?;
    pause(WARM_UP)?;
    let (before, start) = (rig.sunk()?, Instant::now());
    pause(duration)?;
    let copies = rig.sunk()? - before;
    ensure!(copies > 0, "no copy reached the sinks");
    Ok(copies as f64 / start.elapsed().as_secs_f64())
}

fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}
