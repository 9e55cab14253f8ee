//! Sends one labelled frame over and over, faster than any contender can forward it.

use anyhow::Result;
use etherparse::PacketBuilder;

use crate::pinned::{PinnedLoop, open_sockets};
use crate::rig::{INPUT, LABEL_IN, ROUTER_MAC, Rig, TESTER_MAC};

const BURST: usize = 64;

pub fn start(rig: &Rig, frame_bytes: usize) -> Result<PinnedLoop> {
    let mut template =
        [&ROUTER_MAC[..], &TESTER_MAC, &[0x88, 0x47], &(LABEL_IN << 12 | 0x100 | 64).to_be_bytes()]
            .concat();
    let packet = PacketBuilder::ipv4([198, 51, 100, 1], [232, 1, 1, 1], 16).udp(5000, 5000);
    let payload = vec![0; frame_bytes - template.len() - packet.size(0)];
    packet.write(&mut template, &payload)?;

    let (mut pool, mut sockets) = open_sockets(&rig.tester, &[INPUT.into()])?;
    let mut burst = Vec::with_capacity(BURST);
    Ok(PinnedLoop::start(rig.sender_core, move || {
        while burst.len() < BURST
            && let Some(mut frame) = pool.take()
        {
            frame.truncate(template.len());
            frame.copy_from_slice(&template);
            burst.push(frame);
        }
        sockets[0].queue(&mut pool, &mut burst);
        sockets[0].flush(&mut pool);
    }))
}
