//! The time from a report to the first packet, in a multicast VPN of seven routers.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use treesid_lab::appendix::{CHANNEL, ControlledLab, ROOT, SOURCE};
use treesid_lab::{Member, Stream, Tap, WAIT_TIMEOUT, check_interrupt};
use treesid_membership::RecordType;

use super::report;
use crate::pktgen::statistics::Latencies;
use crate::report::{JoinCase, JoinLatency};
use crate::{Options, Progress};

/// The leaf whose receiver joins and leaves, and another whose receiver stays.
const JOINER: u8 = 7;
const OTHER: u8 = 6;
const JOINS_PER_ROUND: usize = 25;
/// The short times only shorten the wait between two joins.
const CONTROLLER: &str = "[trees]\ndrain_milliseconds = 50\n";
const FAST_LEAVE: &str = "[membership]\nfast_leave = true\n";

pub fn run(binary: &Path, options: &Options, progress: Progress) -> Result<Vec<JoinLatency>> {
    let lab = ControlledLab::start_vpn(binary, CONTROLLER, |router| {
        ControlledLab::vpn_config(router, "")
    })?;
    lab.wait_vpn_up()?;
    let stream = Stream::start_paced(CHANNEL, lab.lab.host(ROOT), &[])?;
    let joins = (JOINS_PER_ROUND * options.rounds).div_ceil(options.shrink as usize);
    let cases = [JoinCase::StreamIsHere, JoinCase::TreeGrows, JoinCase::FirstReceiver];
    let measure = |(index, case): (usize, JoinCase)| {
        progress(&format!("membership: {case}"), index as f64 / cases.len() as f64);
        // With no selective tree, one receiver brings the stream to every router of the VPN.
        let keys = if case == JoinCase::StreamIsHere { "max_selective_trees = 0\n" } else { "" };
        lab.lab.configure(|router| {
            ControlledLab::vpn_config(router, &format!("{keys}{FAST_LEAVE}"))
        })?;
        let other = (case != JoinCase::FirstReceiver)
            .then(|| stream.join(lab.lab.host(OTHER), Some(SOURCE)));
        let (other, mut latencies) = (other.transpose()?, Latencies::default());
        let tap = Tap::open(lab.lab.host(JOINER), "eth0")?;
        for _ in 0..joins {
            wait_for_start(&lab, case)?;
            latencies.add(join_and_leave(&lab, &tap)?);
        }
        let other = other.map(Member::leave).transpose()?;
        Ok(JoinLatency {
            case,
            joins,
            latency_us: latencies.summary(),
            faults_at_other_receiver: other.map_or(0, |other| other.lost + other.duplicates),
        })
    };
    cases.into_iter().enumerate().map(measure).collect()
}

/// Waits until nothing is left of the last join.
fn wait_for_start(lab: &ControlledLab, case: JoinCase) -> Result<()> {
    lab.wait_vpn(JOINER, "the leave to take effect", |vpn| vpn.streams.is_empty())?;
    match case {
        JoinCase::StreamIsHere => Ok(()),
        JoinCase::TreeGrows => lab.wait_selective(CHANNEL.0.ip(), &[OTHER]),
        JoinCase::FirstReceiver => lab.wait_selective(CHANNEL.0.ip(), &[]),
    }
}

fn join_and_leave(lab: &ControlledLab, tap: &Tap) -> Result<Duration> {
    let [join, leave] = [RecordType::Allow, RecordType::Block]
        .map(|kind| report(kind, SOURCE.into(), CHANNEL.0.ip()));
    let has_datagram =
        || anyhow::Ok(tap.received()?.iter().any(|frame| frame.get(23) == Some(&17)));
    // A packet of the last join would make this one seem fast.
    while has_datagram()? || tap.wait(Duration::from_millis(10))? {
        check_interrupt()?;
    }
    let start = Instant::now();
    tap.send(&join)?;
    while !(tap.wait(Duration::from_millis(100))? && has_datagram()?) {
        check_interrupt()?;
        ensure!(start.elapsed() < WAIT_TIMEOUT, "a join brought no packet: {:#?}", lab.vpn(JOINER));
    }
    let latency = start.elapsed();
    tap.send(&leave).map(|()| latency)
}
