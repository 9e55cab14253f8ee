//! Passing received packets to the workers that their flows hash to.
//!
//! The kernel gives a queue's packets only to that queue's socket, and each worker has its own pool.
//! So a packet is copied, in a buffer with the others of its batch that go the same way.

use std::sync::Arc;

use af_xdp::{Frame, Pool};
use treesid_bpf::Spread;

use super::inbox::Length;
use super::mailbox::Mailbox;
use crate::forward::BATCH;
use crate::table::PortId;
use crate::wire::{ethernet, flow_hash};

/// It differs from the seeds that choose next hops and members, so that each core uses all of those.
const HASH_SEED: u64 = 0x636f_7265;

/// One worker's end of the handoff.
pub(super) struct Handoff {
    index: usize,
    mailboxes: Arc<[Mailbox]>,
    /// The buffer that is being filled for each worker.
    filling: Box<[Option<Vec<u8>>]>,
    /// A buffer that did not belong in the last batch.
    waiting: Option<(PortId, Vec<u8>, usize)>,
}

impl Handoff {
    pub fn new(index: usize, mailboxes: Arc<[Mailbox]>) -> Self {
        Self { index, filling: mailboxes.iter().map(|_| None).collect(), mailboxes, waiting: None }
    }

    pub fn mailbox(&self) -> &Mailbox {
        &self.mailboxes[self.index]
    }

    #[inline]
    pub fn has_packets(&self) -> bool {
        self.waiting.is_some() || !self.mailbox().inbox.is_empty()
    }

    /// Moves the packets of `batch` that are other workers' to their inboxes. Returns how many were
    /// dropped because an inbox was full.
    pub fn send(
        &mut self,
        port: PortId,
        spread: Spread,
        batch: &mut Vec<Frame>,
        pool: &mut Pool,
    ) -> usize {
        let mut dropped = 0;
        batch.retain_mut(|frame| {
            let worker = self.worker_for(frame, spread);
            if worker != self.index {
                dropped += usize::from(!self.append(worker, port, frame));
                pool.give(std::mem::take(frame));
            }
            worker == self.index
        });
        (0..self.filling.len()).for_each(|worker| self.flush(worker, port));
        dropped
    }

    fn worker_for(&self, frame: &[u8], spread: Spread) -> usize {
        if spread == Spread::Mpls && frame.get(12..14) != Some(&ethernet::MPLS.to_be_bytes()) {
            return self.index;
        }
        let hash = flow_hash::without_ports(HASH_SEED, frame);
        flow_hash::index_below(hash, self.mailboxes.len())
    }

    fn append(&mut self, worker: usize, port: PortId, packet: &[u8]) -> bool {
        let fits = |buffer: &Vec<u8>| {
            size_of::<Length>() + packet.len() <= buffer.capacity() - buffer.len()
        };
        if !self.filling[worker].as_ref().is_some_and(fits) {
            self.flush(worker, port);
            self.filling[worker] = self.mailboxes[worker].inbox.empty.pop();
        }
        let Some(buffer) = self.filling[worker].as_mut().filter(|buffer| fits(buffer)) else {
            return false;
        };
        buffer.extend((packet.len() as Length).to_ne_bytes());
        buffer.extend_from_slice(packet);
        true
    }

    fn flush(&mut self, worker: usize, port: PortId) {
        let Some(buffer) = self.filling[worker].take() else { return };
        let mailbox = &self.mailboxes[worker];
        // The queue has room for every buffer that there is.
        mailbox.inbox.full.force_push((port, buffer));
        if mailbox.sleeping.interrupt() {
            mailbox.doorbell.ring();
        }
    }

    /// Fills the empty `batch` with packets that others have left, as far as they are of one port and
    /// there are frames for them. Returns that port.
    pub fn receive(&mut self, pool: &mut Pool, batch: &mut Vec<Frame>) -> Option<PortId> {
        let (inbox, mut batch_port) = (&self.mailboxes[self.index].inbox, None);
        while let Some((port, mut buffer, mut read)) =
            self.waiting.take().or_else(|| inbox.full.pop().map(|(port, buffer)| (port, buffer, 0)))
        {
            while let Some((len, rest)) = buffer[read..].split_first_chunk() {
                let has_room = batch.len() < BATCH && batch_port.is_none_or(|other| other == port);
                let Some(mut frame) = has_room.then(|| pool.take()).flatten() else {
                    self.waiting = Some((port, buffer, read));
                    return batch_port;
                };
                let packet = &rest[..Length::from_ne_bytes(*len) as usize];
                frame.truncate(packet.len());
                frame.copy_from_slice(packet);
                batch.push(frame);
                (batch_port, read) = (Some(port), read + len.len() + packet.len());
            }
            buffer.clear();
            inbox.empty.force_push(buffer);
        }
        batch_port
    }
}
