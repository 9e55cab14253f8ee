//! Receiving the generator's packets on every queue of one interface.

use std::os::fd::AsFd;
use std::time::Instant;

use af_xdp::{Frame, Mode, PacketSocket, Pool, ReceiveFilter, Socket};
use anyhow::{Context, Result};
use serde::Serialize;
use treesid_bpf::{Measure, MeasureMode};

use super::packet::Marker;
use super::sender::wall_clock;
use super::statistics::{Latencies, Latency, Sequences};
use crate::sockets;

/// What came on one interface.
#[derive(Debug, Serialize)]
pub struct Received {
    /// The name of the interface.
    pub interface: String,
    /// Whether its sockets were in zero-copy mode.
    pub zero_copy: bool,
    /// How many distinct packets came.
    pub packets: u64,
    /// How many packets did not come.
    pub lost: u64,
    /// Of those, how many arrived while this sink was too far behind to take them.
    pub lost_in_sink: u64,
    /// How many packets came again.
    pub duplicates: u64,
    /// How many packets came after one with a higher number.
    pub reordered: u64,
    /// The mean rate in packets.
    pub packets_per_second: f64,
    /// The mean rate in bits.
    pub bits_per_second: f64,
    /// None if nothing came, or if the sender's clock is ahead.
    pub latency_us: Option<Latency>,
}

pub(super) struct Sink {
    interface: String,
    zero_copy: bool,
    pub sockets: Vec<Socket>,
    pub sequences: Sequences,
    latencies: Latencies,
    bytes: u64,
    /// When the first packet came, and the last.
    span: Option<(Instant, Instant)>,
    _held: (Measure, PacketSocket),
}

impl Sink {
    pub fn open(pool: &mut Pool, interface: &str, queues: u32, others: &[Self]) -> Result<Self> {
        let ifindex = sockets::ifindex(interface)?;
        let program = Measure::attach(ifindex, MeasureMode::Marked);
        let program = program.with_context(|| {
            format!(
                "cannot attach an XDP program to {interface}, which takes root and no other program"
            )
        })?;
        let (mut sockets, mut zero_copy) = (Vec::new(), true);
        for queue in 0..queues {
            let (mut socket, mode) = sockets::open(
                pool,
                interface,
                queue,
                others.iter().flat_map(|sink| &sink.sockets).chain(&sockets),
            )?;
            socket.refill(pool);
            program.set_socket(queue, socket.as_fd())?;
            sockets.push(socket);
            zero_copy &= mode == Mode::ZeroCopy;
        }
        let filter = PacketSocket::bind(ifindex)?;
        filter.hold_filter(ReceiveFilter::Promiscuous)?;
        let (sequences, latencies) = Default::default();
        Ok(Self {
            interface: interface.into(),
            zero_copy,
            sockets,
            sequences,
            latencies,
            bytes: 0,
            span: None,
            _held: (program, filter),
        })
    }

    pub fn poll(&mut self, pool: &mut Pool, batch: &mut Vec<Frame>) {
        for socket in &mut self.sockets {
            if socket.receive(pool, batch) == 0 {
                continue;
            }
            let (now, clock) = (Instant::now(), wall_clock());
            self.span = Some((self.span.map_or(now, |(first, _)| first), now));
            for frame in batch.drain(..) {
                if let Some(marker) = Marker::of(&frame) {
                    self.sequences.record(marker.sequence);
                    self.latencies.record(marker, clock);
                    self.bytes += frame.len() as u64;
                }
                pool.give(frame);
            }
            socket.refill(pool);
        }
    }

    pub fn report(&self, expected: Option<u64>) -> Received {
        let Sequences { distinct, duplicates, reordered, .. } = self.sequences;
        let seconds = self
            .span
            .map(|(first, last)| (last - first).as_secs_f64())
            .filter(|&seconds| seconds > 0.0);
        let per_second = |amount: u64| seconds.map_or(0.0, |seconds| amount as f64 / seconds);
        let statistics = self.sockets.iter().filter_map(|socket| socket.handle().statistics().ok());
        Received {
            interface: self.interface.clone(),
            zero_copy: self.zero_copy,
            packets: distinct,
            lost: self.sequences.lost(expected),
            lost_in_sink: statistics.map(|counts| counts.rx_dropped + counts.rx_ring_full).sum(),
            duplicates,
            reordered,
            packets_per_second: per_second(distinct + duplicates),
            bits_per_second: per_second(8 * self.bytes),
            latency_us: self.latencies.summary(),
        }
    }
}
