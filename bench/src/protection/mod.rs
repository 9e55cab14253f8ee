//! How much traffic a failure costs, with one protected tree and with many.

mod lab;

use std::net::Ipv4Addr;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use treesid_lab::pause;

use self::lab::{FIRST_LABEL, Lab};
use crate::pktgen::packet::Marker;
use crate::pktgen::{Outer, Size, Traffic};
use crate::report::{Dut, Failure, Repair, Summary};
use crate::veth::trees::{ROUTER_MAC, TESTER_MAC};
use crate::{Options, Progress, sockets};

const TREES: u32 = 10_000;
const INTERVAL: Duration = Duration::from_micros(200);
/// Traffic flows undisturbed for this long around each change.
const SETTLE_TIME: Duration = Duration::from_millis(300);

pub fn run(binary: &Path, options: &Options, progress: Progress) -> Result<Vec<Repair>> {
    let (mut repairs, settings) = (
        Vec::new(),
        [Dut::Xdp, Dut::Workers].map(|path| [(path, 1), (path, TREES / options.shrink)]),
    );
    for (index, (contender, trees)) in settings.into_iter().flatten().enumerate() {
        progress(&format!("protection: {contender}, trees: {trees}"), index as f64 / 4.0);
        let lab = Lab::build(binary, contender, trees)?;
        for failure in [Failure::Carrier, Failure::Silent] {
            let mut repair = Repair {
                contender,
                trees,
                failure,
                outage_milliseconds: Summary::default(),
                duplicates: 0,
                lost_on_other_branches: 0,
                lost_in_reverting: 0,
            };
            (0..options.rounds).try_for_each(|_| fail_and_restore(&lab, &mut repair))?;
            repairs.push(repair);
        }
        lab.check_path(contender)?;
    }
    Ok(repairs)
}

fn fail_and_restore(lab: &Lab, repair: &mut Repair) -> Result<()> {
    let (count, stop, (failure, trees)) =
        (AtomicUsize::new(0), AtomicBool::new(false), (repair.failure, repair.trees));
    // Returns the number of a packet that was sent between the repair and the link's return.
    let scenario = || {
        pause(SETTLE_TIME)?;
        lab.set_failed(failure, true)?;
        pause(SETTLE_TIME)?;
        lab.wait_for_branch("backup")?;
        let repaired = count.load(Relaxed);
        lab.set_failed(failure, false)?;
        lab.wait_for_branch("up")?;
        pause(SETTLE_TIME).map(|()| repaired)
    };
    let (repaired, Stream { sent_at, copies: [protected, other] }) = thread::scope(|scope| {
        let (streaming, repaired) =
            (scope.spawn(|| Stream::run(lab, trees, &count, &stop)), scenario());
        stop.store(true, Relaxed);
        anyhow::Ok((repaired?, sockets::join(streaming)?))
    })?;

    let lost = |copies: &[u8]| copies.iter().filter(|&&copies| copies == 0).count() as u64;
    let is_lost = |copies: &u8| *copies == 0;
    let gap = protected[..repaired]
        .iter()
        .position(is_lost)
        .zip(protected[..repaired].iter().rposition(is_lost));
    ensure!(
        gap.is_none_or(|(first, last)| first > 0 && last + 1 < repaired),
        "the stream did not flow before and after the {failure}"
    );
    repair.outage_milliseconds.push(
        gap.map_or(0.0, |(first, last)| (sent_at[last + 1] - sent_at[first]).as_secs_f64() * 1e3),
    );
    repair.duplicates += protected
        .iter()
        .chain(&other)
        .map(|copies| u64::from(copies.saturating_sub(1)))
        .sum::<u64>();
    repair.lost_on_other_branches += lost(&other);
    repair.lost_in_reverting += lost(&protected[repaired..]);
    Ok(())
}

/// Numbered packets, which hit the trees at random.
#[derive(Default)]
struct Stream {
    sent_at: Vec<Instant>,
    /// For each sink, how often it got each.
    copies: [Vec<u8>; 2],
}

impl Stream {
    fn run(lab: &Lab, trees: u32, count: &AtomicUsize, stop: &AtomicBool) -> Result<Self> {
        let traffic = Traffic {
            outer: Outer::Label(FIRST_LABEL),
            source_mac: TESTER_MAC,
            destination_mac: ROUTER_MAC,
            source: Ipv4Addr::new(198, 51, 100, 1).into(),
            group: Ipv4Addr::new(232, 0, 0, 0).into(),
            size: Size::Bytes(64),
            trees,
        };
        let (mut stream, mut frame) = (Self::default(), [0; 64]);
        while !stop.load(Relaxed) {
            let (sequence, now) = (count.fetch_add(1, Relaxed) as u64, Instant::now());
            let len = traffic.write(Marker { sequence, sent_at: 0 }, &mut frame);
            stream.sent_at.push(now);
            lab.sender.send(&frame[..len])?;
            if sequence % 64 == 0 {
                stream.receive(lab)?;
            }
            thread::sleep(INTERVAL.saturating_sub(now.elapsed()));
        }
        pause(SETTLE_TIME).and_then(|()| stream.receive(lab)).map(|()| stream)
    }

    fn receive(&mut self, lab: &Lab) -> Result<()> {
        for (sink, copies) in lab.sinks.iter().zip(&mut self.copies) {
            copies.resize(self.sent_at.len(), 0);
            for marker in sink.received()?.iter().filter_map(|frame| Marker::of(frame)) {
                copies
                    .get_mut(marker.sequence as usize)
                    .into_iter()
                    .for_each(|count| *count = count.saturating_add(1));
            }
        }
        Ok(())
    }
}
