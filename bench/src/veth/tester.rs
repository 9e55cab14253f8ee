//! The sender and the sinks, on the far ends of a contender's veth pairs.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use af_xdp::{Frame, Pool, Socket};
use anyhow::{Context, Result, ensure};
use treesid_bpf::{Measure, MeasureMode};
use treesid_lab::{check_interrupt, pause, wait_until};

use super::traffic::CaseTraffic;
use super::trees::{INPUT, Trees, output_name};
use crate::Case;
use crate::pktgen::packet::Marker;
use crate::pktgen::sender::{Sender, wall_clock};
use crate::pktgen::statistics::Latencies;
use crate::sockets::{self, BATCH};

/// Long enough to fill the contender's queue and to bring its tables into cache.
const WARM_UP: Duration = Duration::from_millis(60);
/// When the sinks have had nothing for so long, the contender's queue is empty.
const QUIET: Duration = Duration::from_millis(15);

#[derive(Clone, Copy)]
pub enum Load {
    /// As fast as the sender can, counted after a warm-up.
    Flood,
    /// Packets a second, counted from the first to the last.
    Steady(f64),
}

pub struct Trial {
    pub packets_per_second: f64,
    pub copies_per_second: f64,
    pub is_lossless: bool,
    pub checked: u64,
    pub latencies: Latencies,
}

pub struct Tester {
    output: Socket,
    /// XDP counts and drops the copies, and passes a sample of them to the socket.
    sinks: Vec<(Measure, Socket)>,
    pool: Pool,
}

impl Tester {
    /// Call it in the tester's namespace.
    pub fn open(outputs: usize) -> Result<Self> {
        let mut pool = sockets::pool_for(1 + outputs, 1600)?;
        let (output, _) = sockets::open(&pool, INPUT, 0, [])?;
        let open_sink = |name: String| {
            let program = Measure::attach(sockets::ifindex(&name)?, MeasureMode::Sample)
                .context("cannot attach a sink")?;
            let (mut socket, _) = sockets::open(&pool, &name, 0, [&output])?;
            socket.refill(&mut pool);
            program.set_socket(0, socket.as_fd())?;
            Ok((program, socket))
        };
        let sinks = (0..outputs).map(output_name).map(open_sink).collect::<Result<_>>()?;
        Ok(Self { output, sinks, pool })
    }

    fn counts(&self) -> Result<Vec<u64>> {
        self.sinks.iter().map(|(program, _)| Ok(program.counted()?)).collect()
    }

    pub fn trial(
        &mut self,
        trees: &Trees,
        case: Case,
        load: Load,
        duration: Duration,
    ) -> Result<Trial> {
        let (rate, warm_up, one_in) = match load {
            Load::Flood => (None, WARM_UP, 4096),
            Load::Steady(rate) => (Some(rate), Duration::ZERO, 64),
        };
        self.sinks.iter().try_for_each(|(program, _)| program.sample_one_in(one_in))?;
        let traffic = CaseTraffic::new(trees, case);
        let mut run = Run {
            sender: Sender::new(&traffic, rate, None),
            samples: Vec::new(),
            latencies: Latencies::default(),
            batch: Vec::with_capacity(BATCH),
        };
        self.send(&mut run, warm_up)?;
        let (before, sent_before, start) = (self.counts()?, run.sender.sent, Instant::now());
        self.send(&mut run, duration)?;
        let (at_end, seconds) = (self.counts()?, start.elapsed().as_secs_f64());
        let packets_per_second = (run.sender.sent - sent_before) as f64 / seconds;
        let drained = self.drain(&mut run, case.ports())?;

        for (output, frame) in &run.samples {
            ensure!(
                traffic.is_right_copy(*output, frame) || traffic.is_query(frame),
                "{} got a wrong copy: {frame:02x?}",
                output_name(*output)
            );
        }
        let (sent, rise) = (run.sender.sent - sent_before, |now: &[u64], output: usize| {
            now[output] - before[output]
        });
        ensure!(
            (0..self.sinks.len())
                .all(|output| (rise(&drained, output) > 0) == (output < case.ports())),
            "the copies did not reach exactly the sinks that they should"
        );
        Ok(Trial {
            packets_per_second,
            copies_per_second: (0..case.ports()).map(|output| rise(&at_end, output)).sum::<u64>()
                as f64
                / seconds,
            is_lossless: (0..case.ports()).all(|output| {
                rise(&drained, output) == sent * (case.fan_out / case.ports()) as u64
            }),
            checked: run.samples.len() as u64,
            latencies: run.latencies,
        })
    }

    fn send(&mut self, run: &mut Run, duration: Duration) -> Result<()> {
        let end = Instant::now() + duration;
        while let Some(now) = Some(Instant::now()).filter(|&now| now < end) {
            run.sender.step(&mut self.pool, &mut self.output, now);
            self.take_samples(run, true);
        }
        check_interrupt()
    }

    /// Silence may only mean that the contender's core stands still, with copies that would then turn up
    /// in the next trial. So it must be seen to forward once more.
    fn drain(&mut self, run: &mut Run, ports: usize) -> Result<Vec<u64>> {
        let (quiet, sent) = (self.await_silence(run)?, run.sender.sent);
        wait_until("the contender to forward", || {
            if run.sender.sent == sent {
                run.sender.step(&mut self.pool, &mut self.output, Instant::now());
            }
            run.sender.flush(&mut self.pool, &mut self.output);
            Ok(self.counts()?.iter().zip(&quiet).take(ports).all(|(now, then)| now > then))
        })?;
        self.await_silence(run)
    }

    fn await_silence(&mut self, run: &mut Run) -> Result<Vec<u64>> {
        let mut counts = self.counts()?;
        loop {
            run.sender.flush(&mut self.pool, &mut self.output);
            pause(QUIET)?;
            self.take_samples(run, false);
            if std::mem::replace(&mut counts, self.counts()?) == counts {
                return Ok(counts);
            }
        }
    }

    /// They are checked afterwards, which would otherwise slow the sender.
    fn take_samples(&mut self, run: &mut Run, timed: bool) {
        for (output, (_, socket)) in self.sinks.iter_mut().enumerate() {
            while socket.receive(&mut self.pool, &mut run.batch) > 0 {
                let now = wall_clock();
                for frame in run.batch.drain(..) {
                    Marker::of(&frame)
                        .filter(|_| timed)
                        .into_iter()
                        .for_each(|marker| run.latencies.record(marker, now));
                    run.samples.push((output, frame.to_vec()));
                    self.pool.give(frame);
                }
                socket.refill(&mut self.pool);
            }
        }
    }
}

struct Run<'a> {
    sender: Sender<'a>,
    samples: Vec<(usize, Vec<u8>)>,
    latencies: Latencies,
    batch: Vec<Frame>,
}
