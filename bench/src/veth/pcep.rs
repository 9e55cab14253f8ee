//! How fast a PCE can program the router, and what that costs the trees that it leaves alone.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use treesid_pcep::codec::MessageType;

use super::lab::Lab;
use super::scripted_pce::ScriptedPce;
use super::tester::Load;
use super::trees::{Trees, output_name};
use crate::pktgen::statistics::Latencies;
use crate::report::{Dut, OverPcep, Summary};
use crate::{Case, Options, Progress, sockets};

pub(crate) const SEGMENTS: u32 = 100_000;
const BRANCHES: usize = 4;
const INSTALLATIONS: u32 = 5;
const RESTARTS: usize = 5;
const TIMED_UPDATES: u32 = 5000;
/// So many updates every `CHURN_INTERVAL` are 10,000 a second.
const CHURN_BURST: usize = 100;
const CHURN_INTERVAL: Duration = Duration::from_millis(10);

pub fn run(binary: &Path, options: &Options, progress: Progress) -> Result<Vec<OverPcep>> {
    // Like the router's control thread, the PCE stays off the forwarding core.
    let (trees, [core, _]) = (Trees::of(&[Case::BASE]), sockets::two_cores()?);
    let (mut labs, mut pces, mut results) = (Vec::new(), Vec::new(), Vec::new());
    for (contender, done) in [(Dut::Xdp, 0.0), (Dut::Workers, 0.3)] {
        progress(&format!("PCEP: {contender}"), done);
        let mut lab = Lab::build(binary, contender, &trees)?;
        lab.wait_ready()?;
        let (pce, result) = sockets::on_core(core, || program(&mut lab, options))?;
        labs.push(lab);
        pces.push(pce);
        results.push(result);
    }
    progress("PCEP: forwarding under churn", 0.6);
    for _ in 0..options.rounds {
        for (index, (lab, result)) in labs.iter_mut().zip(&mut results).enumerate() {
            // The sender shares its core with the churn. Churning the other router slows it as much.
            let mut flood = |pce| {
                sockets::on_core(core, || {
                    flood_beside_churn(lab, pce, result.segments, options.duration)
                })
            };
            let [other, own] = pces.get_disjoint_mut([1 - index, index])?;
            let ((baseline, _), (copies, updates)) = (flood(other)?, flood(own)?);
            result.copies_per_second.push(baseline);
            result.copies_per_second_under_churn.push(copies);
            result.updates_per_second.push(updates);
        }
    }
    labs.iter().try_for_each(Lab::check_path)?;
    drop((labs, pces));
    progress("PCEP: restarting", 0.9);
    for result in &mut results {
        result.restart_seconds = time_restarts(
            &mut Lab::build(binary, result.contender, &trees)?,
            result.segments / 10,
            options.rounds.min(RESTARTS),
        )?;
    }
    Ok(results)
}

/// Installs the same segments in a new router of each binary, a share in each in turn, and adds to
/// each binary's `rates`. Returns how many segments those are.
pub fn install_in_turns(
    binaries: [&Path; 2],
    contender: Dut,
    options: &Options,
    rates: &mut [Summary; 2],
) -> Result<u32> {
    let (trees, [core, _]) = (Trees::of(&[Case::BASE]), sockets::two_cores()?);
    let mut labs = Vec::new();
    for binary in binaries {
        let mut lab = Lab::build(binary, contender, &trees)?;
        lab.wait_ready()?;
        let (listener, outputs) = listen(&lab)?;
        labs.push((ScriptedPce::accept(&listener, &outputs)?.0, lab));
    }
    let share = SEGMENTS / INSTALLATIONS / options.shrink;
    for turn in 0..INSTALLATIONS {
        for ((pce, _), rates) in labs.iter_mut().zip(&mut *rates) {
            rates.push(sockets::on_core(core, || install(pce, turn * share, share))?);
        }
    }
    Ok(share * INSTALLATIONS)
}

/// Returns the segments a second.
fn install(pce: &mut ScriptedPce, first: u32, count: u32) -> Result<f64> {
    Ok(f64::from(count) / pce.program(MessageType::INITIATE, first..first + count)?.as_secs_f64())
}

/// Gives the router a state directory and a PCE, which is yet to accept it.
fn listen(lab: &Lab) -> Result<(TcpListener, Vec<u32>)> {
    let listener = lab.namespace().enter(|| Ok(TcpListener::bind("127.0.0.1:4189")?))?;
    let outputs = (0..BRANCHES)
        .map(|output| lab.namespace().ifindex(&output_name(output)))
        .collect::<Result<_>>()?;
    let router = lab.router()?;
    let config = format!(
        "{}[[pce]]\naddress = \"127.0.0.1\"\n[state]\ndirectory = {:?}\n",
        fs::read_to_string(router.config_path())?,
        router.path("state")
    );
    fs::write(router.config_path(), &config)?;
    router.apply(&config).map(|()| (listener, outputs))
}

fn time_restarts(lab: &mut Lab, segments: u32, rounds: usize) -> Result<Summary> {
    lab.wait_ready()?;
    listen(lab)
        .and_then(|(listener, outputs)| ScriptedPce::accept(&listener, &outputs))?
        .0
        .program(MessageType::INITIATE, 0..segments)?;
    let mut seconds = Summary::default();
    for _ in 0..rounds {
        let start = Instant::now();
        lab.restart()?;
        seconds.push(start.elapsed().as_secs_f64());
        let view = lab.router()?.client().segments()?;
        let restored = view
            .segments
            .iter()
            .filter(|segment| segment.pcep.is_some() && segment.is_healthy())
            .count();
        ensure!(
            restored == segments as usize,
            "{restored} of {segments} segments are up after a restart"
        );
    }
    Ok(seconds)
}

/// A prime stride, so that no update finds its segment in cache.
fn scattered(segments: u32) -> impl Iterator<Item = u32> {
    (0..).map(move |count: u64| (count * 7919 % u64::from(segments)) as u32)
}

fn program(lab: &mut Lab, options: &Options) -> Result<(ScriptedPce, OverPcep)> {
    let (listener, outputs) = listen(lab)?;
    let (mut pce, ..) = ScriptedPce::accept(&listener, &outputs)?;
    let share = SEGMENTS / INSTALLATIONS / options.shrink;
    let (segments, mut installed_per_second, mut resynchronization_seconds) =
        (share * INSTALLATIONS, Summary::default(), Summary::default());
    for first in (0..segments).step_by(share as usize) {
        installed_per_second.push(install(&mut pce, first, share)?);
    }
    for _ in 0..3 {
        drop(pce);
        let (next, time, reports) = ScriptedPce::accept(&listener, &outputs)?;
        ensure!(reports == segments as usize, "{reports} of {segments} segments were reported");
        resynchronization_seconds.push(time.as_secs_f64());
        pce = next;
    }
    let mut latencies = Latencies::default();
    for number in scattered(segments).take((TIMED_UPDATES / options.shrink) as usize) {
        latencies.add(pce.program(MessageType::UPDATE, [number])?);
    }
    let result = OverPcep {
        contender: lab.contender,
        segments,
        installed_per_second,
        resynchronization_seconds,
        update_latency_us: latencies.summary().context("no update was timed")?,
        copies_per_second: Summary::default(),
        copies_per_second_under_churn: Summary::default(),
        updates_per_second: Summary::default(),
        restart_seconds: Summary::default(),
    };
    Ok((pce, result))
}

/// Returns the copies a second, and the updates a second that were reached.
fn flood_beside_churn(
    lab: &mut Lab,
    pce: &mut ScriptedPce,
    segments: u32,
    duration: Duration,
) -> Result<(f64, f64)> {
    let stop = AtomicBool::new(false);
    let churn = || {
        let (start, mut numbers, mut bursts) = (Instant::now(), scattered(segments), 0);
        while !stop.load(Ordering::Relaxed) {
            pce.program(MessageType::UPDATE, numbers.by_ref().take(CHURN_BURST))?;
            bursts += 1;
            thread::sleep((bursts * CHURN_INTERVAL).saturating_sub(start.elapsed()));
        }
        anyhow::Ok(f64::from(bursts) * CHURN_BURST as f64 / start.elapsed().as_secs_f64())
    };
    thread::scope(|scope| {
        let updating = scope.spawn(churn);
        let trial = lab.trial(Case::BASE, Load::Flood, duration);
        stop.store(true, Ordering::Relaxed);
        Ok((trial?.copies_per_second, sockets::join(updating)?))
    })
}
