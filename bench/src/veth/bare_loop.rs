//! The least that an AF_XDP replicator can do: no look-up, no check, no counter, and it never sleeps.

use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};

use af_xdp::{Frame, Pool, Socket};
use anyhow::Result;
use treesid_bpf::{Measure, MeasureMode};

use super::trees::{INPUT, ROUTER_MAC, TESTER_MAC, downstream, output_name};
use crate::Case;
use crate::pktgen::packet::OUTER_TTL;
use crate::sockets::{self, BATCH};

pub type Header = [u8; 18];

/// Returns the output of each branch of an MPLS tree, with its Ethernet header and label.
pub fn headers(tree: u32, case: Case) -> Vec<(usize, Header)> {
    let header = |branch| {
        let label =
            (downstream(tree, branch) << 12 | 0x100 | u32::from(OUTER_TTL - 1)).to_be_bytes();
        let bytes = [&TESTER_MAC.0[..], &ROUTER_MAC.0, &[0x88, 0x47], &label].concat();
        (branch % case.ports(), std::array::from_fn(|at| bytes[at]))
    };
    (0..case.fan_out).map(header).collect()
}

/// Gives `send` each branch's output and its copies of `batch`. The last branch gets the frames themselves.
#[inline]
pub fn replicate(
    pool: &mut Pool,
    batch: &mut Vec<Frame>,
    copies: &mut Vec<Frame>,
    headers: &[(usize, Header)],
    mut send: impl FnMut(usize, &mut Pool, &mut Vec<Frame>),
) {
    for (branch, (output, header)) in headers.iter().enumerate() {
        if branch + 1 == headers.len() {
            copies.append(batch);
        }
        for packet in &*batch {
            copies.extend(pool.take().map(|mut copy| {
                copy.truncate(packet.len());
                copy.copy_from_slice(packet);
                copy
            }));
        }
        copies
            .iter_mut()
            .filter_map(|copy| copy.first_chunk_mut())
            .for_each(|front| *front = *header);
        send(*output, pool, copies);
        pool.give_all(copies);
    }
}

pub struct BareLoop {
    _program: Measure,
    input: Socket,
    outputs: Vec<Socket>,
    pool: Pool,
}

impl BareLoop {
    /// Call it in the router's namespace.
    pub fn open(outputs: usize) -> Result<Self> {
        let mut pool = sockets::pool_for(1 + outputs, 1600)?;
        let _program = Measure::attach(sockets::ifindex(INPUT)?, MeasureMode::All)?;
        let (mut input, _) = sockets::open(&pool, INPUT, 0, [])?;
        _program.set_socket(0, input.as_fd())?;
        input.refill(&mut pool);
        let open = |output| {
            sockets::open(&pool, &output_name(output), 0, [&input]).map(|(socket, _)| socket)
        };
        let outputs = (0..outputs).map(open).collect::<Result<_>>()?;
        Ok(Self { _program, input, outputs, pool })
    }

    pub fn run(&mut self, headers: &[(usize, Header)], stop: &AtomicBool) {
        let (mut batch, mut copies) = (Vec::with_capacity(BATCH), Vec::with_capacity(BATCH));
        while !stop.load(Ordering::Relaxed) {
            if self.input.receive(&mut self.pool, &mut batch) > 0 {
                replicate(
                    &mut self.pool,
                    &mut batch,
                    &mut copies,
                    headers,
                    |output, pool, copies| {
                        self.outputs[output].queue(pool, copies);
                        self.outputs[output].flush(pool);
                    },
                );
                self.input.refill(&mut self.pool);
            }
        }
    }
}
