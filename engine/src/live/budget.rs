//! How large the workers' frames and pools are, and which sockets share a pool.
//!
//! A socket that shares its worker's pool passes packets to any port without a copy. But the kernel
//! keeps a record of the whole pool for each such socket, so their number is bounded. Further queues
//! get a [`ReceiveSocket`](af_xdp::ReceiveSocket).

use std::sync::LazyLock;

use af_xdp::{HEADROOM, Mode};

use super::config::DataplaneConfig;
use crate::forward::{BATCH, OUTBOX_FRAMES};
use crate::wire::ethernet;

const LINK_HEADERS: usize = ethernet::HEADER_LEN + 2 * ethernet::TAG_LEN;
const SMALL_CHUNK: usize = 2048;
/// Zero-copy needs this much. igb, igc and ixgbe round a buffer down to whole KiB, and split a
/// longer frame without saying so.
pub(super) const PAGE_CHUNK: usize = 4096;
/// A chunk of this size needs multi-buffer AF_XDP.
const JUMBO_CHUNK: usize = 16384;
/// This is the largest MTU that switches commonly have.
const JUMBO_MTU: usize = 9216;

/// The most sockets that share one worker's pool, not counting `spare_sockets`.
const MAX_SHARING: usize = 32;
const MAX_SHARING_PER_DEVICE: usize = 4;

pub(super) fn mtu_of(chunk_size: usize) -> u32 {
    (chunk_size - HEADROOM - LINK_HEADERS).min(JUMBO_MTU) as u32
}

pub(super) fn max_chunk_size() -> usize {
    static HAS_MULTI_BUFFER: LazyLock<bool> = LazyLock::new(af_xdp::has_multi_buffer);
    if *HAS_MULTI_BUFFER { JUMBO_CHUNK } else { PAGE_CHUNK }
}

/// What a device needs of the workers' memory.
#[derive(Clone, Copy, Debug)]
pub(super) struct DeviceNeeds {
    pub queues: u32,
    pub mtu: u32,
    /// The length of the NIC's own receive ring, if it may have zero-copy.
    pub nic_ring: Option<u32>,
}

pub(super) fn chunk_size(config: &DataplaneConfig, all_needs: &[DeviceNeeds]) -> usize {
    let suits = |&chunk: &usize| {
        all_needs.iter().all(|needs| {
            let is_zero_copy = config.zero_copy && needs.nic_ring.is_some();
            needs.mtu <= mtu_of(chunk) && (chunk >= PAGE_CHUNK || !is_zero_copy)
        })
    };
    [SMALL_CHUNK, PAGE_CHUNK].into_iter().find(suits).unwrap_or_else(max_chunk_size)
}

/// The frames that a socket keeps with the kernel. With zero-copy the NIC's ring takes its buffers from
/// these, and must still find some when the RX ring is full.
pub(super) fn receive_frames(config: &DataplaneConfig, mode: Mode, nic_ring: u32) -> u32 {
    config.rx_ring + if mode == Mode::ZeroCopy { nic_ring + 2 * BATCH as u32 } else { 0 }
}

/// Frames of one worker's pool. The two kinds are kept apart so that one port's many queues never
/// take what another port needs to send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Frames {
    /// The frames for the worker's first socket on each device, which also sends.
    pub first: usize,
    pub further: usize,
}

impl std::ops::Add for Frames {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { first: self.first + other.first, further: self.further + other.further }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    frames: Frames,
    per_device: usize,
    tx_ring: usize,
}

impl Budget {
    pub fn new(config: &DataplaneConfig, all_needs: &[DeviceNeeds]) -> Self {
        let per_device = (MAX_SHARING / all_needs.len().max(1)).clamp(1, MAX_SHARING_PER_DEVICE);
        let tx_ring = config.tx_ring as usize;
        let spare = config.spare_sockets as usize * (config.rx_ring as usize + tx_ring);
        let of_device = |needs: &DeviceNeeds| {
            let nic_ring = needs.nic_ring.filter(|_| config.zero_copy);
            let mode = nic_ring.map_or(Mode::Copy, |_| Mode::ZeroCopy);
            let each = receive_frames(config, mode, nic_ring.unwrap_or(0)) as usize;
            let sockets = (needs.queues as usize).div_ceil(config.cores.len().max(1));
            Frames { first: each + tx_ring, further: each * (sockets.clamp(1, per_device) - 1) }
        };
        let frames = all_needs.iter().take(MAX_SHARING).map(of_device);
        let frames = frames.fold(Frames { first: spare, further: 0 }, |sum, more| sum + more);
        Self { frames, per_device, tx_ring }
    }

    pub fn pool_frames(&self) -> usize {
        self.frames.first + self.frames.further + OUTBOX_FRAMES + BATCH
    }

    /// Returns the frames that a worker's socket number `nth` on a device takes of the pool, or
    /// `None` if it may not share the pool.
    pub fn admit(&self, used: Frames, nth: usize, receive_frames: u32) -> Option<Frames> {
        let each = receive_frames as usize;
        let wanted = match nth {
            0 => Frames { first: each + self.tx_ring, further: 0 },
            _ => Frames { first: 0, further: each },
        };
        let Frames { first, further } = used + wanted;
        (nth < self.per_device && first <= self.frames.first && further <= self.frames.further)
            .then_some(wanted)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn config() -> DataplaneConfig {
        DataplaneConfig {
            cores: vec![0],
            busy_poll: false,
            zero_copy: true,
            rx_ring: 2048,
            tx_ring: 1024,
            spare_sockets: 8,
        }
    }

    #[test]
    fn the_shared_pool_stops_growing_with_queues_and_with_ports() {
        let frames = |ports, queues| {
            let all_needs = vec![DeviceNeeds { queues, mtu: 9000, nic_ring: Some(2048) }; ports];
            Budget::new(&config(), &all_needs).pool_frames()
        };
        assert_eq!(frames(2, 4), frames(2, 256));
        assert_eq!(frames(32, 64), frames(256, 64));
        assert!(frames(256, 256) * JUMBO_CHUNK < 1 << 32, "a pool is under 4 GiB");
    }

    #[test]
    fn a_nic_with_a_ring_as_long_as_ours_still_has_buffers_when_ours_is_full() {
        assert!(receive_frames(&config(), Mode::ZeroCopy, 2048) >= 2048 + 2048 + BATCH as u32);
    }
}
