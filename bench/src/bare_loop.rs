//! The least that an AF_XDP replicator can do: no look-up, no check, no counter, and it never sleeps.

use std::os::fd::AsFd;

use af_xdp::Frame;
use anyhow::Result;
use treesid_bpf::{Attachment, Measure};

use crate::pinned::{PinnedLoop, open_sockets};
use crate::rig::{FAN_OUT, INPUT, LABEL_OUT, ROUTER_MAC, Rig, TESTER_MAC, outputs};

const BATCH: usize = 64;

pub fn start(rig: &Rig) -> Result<(Attachment, PinnedLoop)> {
    let names: Vec<String> = outputs().chain([INPUT.into()]).collect();
    let (mut pool, mut sockets) = open_sockets(&rig.router, &names)?;
    let mut input = sockets.remove(FAN_OUT);
    input.refill(&mut pool);
    let (ifindex, socket) = (rig.router.ifindex(INPUT)?, input.as_fd());
    let attachment = rig.router.enter(|| Ok(Measure::load()?.attach_socket(ifindex, socket)?))?;

    let mut header = [0; 18];
    header.copy_from_slice(
        &[
            &TESTER_MAC[..],
            &ROUTER_MAC,
            &[0x88, 0x47],
            &(LABEL_OUT << 12 | 0x100 | 63).to_be_bytes(),
        ]
        .concat(),
    );
    let (mut batch, mut copies) = (Vec::with_capacity(BATCH), Vec::<Frame>::with_capacity(BATCH));
    let forward = move || {
        if input.receive(&mut pool, &mut batch) == 0 {
            return;
        }
        for (index, socket) in sockets.iter_mut().enumerate() {
            if index + 1 == FAN_OUT {
                copies.append(&mut batch);
            }
            for packet in &batch {
                copies.extend(pool.take().map(|mut copy| {
                    copy.truncate(packet.len());
                    copy.copy_from_slice(packet);
                    copy
                }));
            }
            copies
                .iter_mut()
                .filter_map(|copy| copy.first_chunk_mut())
                .for_each(|front| *front = header);
            socket.queue(&mut pool, &mut copies);
            socket.flush(&mut pool);
            copies.drain(..).for_each(|copy| pool.give(copy));
        }
        input.refill(&mut pool);
    };
    Ok((attachment, PinnedLoop::start(rig.forwarding_core, forward)))
}
