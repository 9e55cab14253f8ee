//! What the demo needs of a network, from namespaces or from memory.

use anyhow::Result;

use crate::appendix::{Crossing, LEAVES, LiveLab, MemoryLab, ROOT, ROUTERS, Scenario, Span};
use crate::wait::check_interrupt;
use crate::{Ledger, StreamReport};

pub(super) trait Stage {
    /// Configures every router.
    fn program(&mut self, scenario: &Scenario) -> Result<()>;

    /// Configures only the root.
    fn activate(&mut self, scenario: &Scenario) -> Result<()>;

    fn trace(&mut self, payload: &[u8]) -> Result<Vec<Crossing>>;

    /// Sends numbered packets, and activates the next of `switches` after each `interval` of them.
    fn stream(&mut self, switches: &[Scenario], interval: u64) -> Result<StreamReport>;
}

impl Stage for LiveLab {
    fn program(&mut self, scenario: &Scenario) -> Result<()> {
        self.configure(|router| scenario.config(router))
    }

    fn activate(&mut self, scenario: &Scenario) -> Result<()> {
        self.router(ROOT).apply(&scenario.config(ROOT))
    }

    fn trace(&mut self, payload: &[u8]) -> Result<Vec<Crossing>> {
        LiveLab::trace(self, payload)
    }

    fn stream(&mut self, switches: &[Scenario], interval: u64) -> Result<StreamReport> {
        let stream = LiveLab::stream(self)?;
        for scenario in switches {
            stream.advance(interval)?;
            self.activate(scenario)?;
        }
        stream.advance(interval)?;
        stream.finish()
    }
}

impl Stage for MemoryLab {
    fn program(&mut self, scenario: &Scenario) -> Result<()> {
        ROUTERS
            .into_iter()
            .try_for_each(|router| self.apply(router, scenario.config_for_replay(router)))
    }

    fn activate(&mut self, scenario: &Scenario) -> Result<()> {
        self.apply(ROOT, scenario.config_for_replay(ROOT))
    }

    fn trace(&mut self, payload: &[u8]) -> Result<Vec<Crossing>> {
        MemoryLab::trace(self, payload)
    }

    fn stream(&mut self, switches: &[Scenario], interval: u64) -> Result<StreamReport> {
        const HEADERS: usize = 14 + 20 + 8;
        let (mut ledgers, mut sent) =
            (LEAVES.map(|leaf| (Span::ToReceiver(leaf), Ledger::default())), 0);
        for next in switches.iter().map(Some).chain([None]) {
            for number in sent..sent + interval {
                for Crossing { span, frame } in self.trace(&Ledger::payload(number))? {
                    if let Some((_, ledger)) = ledgers.iter_mut().find(|(leaf, _)| *leaf == span) {
                        ledger.record(frame.get(HEADERS..).unwrap_or_default());
                    }
                }
            }
            sent += interval;
            next.map(|scenario| self.activate(scenario)).transpose()?;
            check_interrupt()?;
        }
        Ok(StreamReport { sent, leaves: ledgers.map(|(_, ledger)| ledger.counts).into() })
    }
}
