//! What the running tables would do with a frame. Nothing is sent or counted.

use std::io;
use std::time::Duration;

use super::Dataplane;
use crate::counters::{PortTotals, Tally};
use crate::memory::{Emitted, MemoryWorker};
use crate::table::{PortId, ServiceSlot};

#[derive(Debug)]
pub struct Rehearsal {
    pub service: Option<ServiceSlot>,
    pub sent: Vec<(PortId, Vec<u8>)>,
    /// What each port would count, by its number.
    pub totals: Vec<PortTotals>,
}

impl Dataplane {
    pub fn rehearse(&self, port: PortId, frame: &[u8]) -> io::Result<Rehearsal> {
        let mut worker =
            MemoryWorker::new(Tally::unread_row(self.config.cores.len()), self.largest_mtu())?;
        let (tables, mut sent) = (self.crew.tables(), Vec::new());
        self.crew.board().failures.refresh(&mut 0, worker.failures());
        worker.forward(&tables, port, Duration::ZERO, [frame], |emitted| {
            if let Emitted::Sent { port, frame } = emitted {
                sent.push((port, frame.to_vec()));
            }
        });
        let totals = (0..=u8::MAX).map(|port| worker.totals(PortId(port))).collect();
        Ok(Rehearsal { service: worker.service_of(&tables, port, frame), sent, totals })
    }
}
