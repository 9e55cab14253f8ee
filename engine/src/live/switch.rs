//! The switch that moves protected traffic to its backups, in the workers and in XDP. It takes one write,
//! however many trees there are, and does not need the control thread.

use std::io;
use std::sync::Arc;

use treesid_bpf::FailureMap;

use super::bond::MemberState;
use super::dataplane::Dataplane;
use super::mailbox::SharedState;
use crate::table::Failures;

/// The handle by which the thread that detects failures tells the workers and XDP of them.
pub struct RepairSwitch {
    shared: Arc<SharedState>,
    in_xdp: FailureMap,
}

impl Dataplane {
    /// Creates the switch. Only one thread should use it, since each write replaces the last.
    pub fn repair_switch(&self) -> io::Result<RepairSwitch> {
        Ok(RepairSwitch {
            shared: self.worker_pool.shared(),
            in_xdp: self.trees.replicator.failure_map()?,
        })
    }
}

impl RepairSwitch {
    /// Gives the state of every member of every bond, by ifindex. One that is left out carries nothing.
    pub fn set_members(
        &mut self,
        states: impl IntoIterator<Item = (u32, MemberState)>,
    ) -> io::Result<()> {
        self.shared.members.set_states(states.into_iter().collect())
    }

    /// Replaces the set of failed monitors, and so moves protected traffic to its backups or back.
    /// The workers are told first, since XDP may hand them the packets.
    pub fn set(&mut self, failures: &Failures) -> io::Result<()> {
        self.shared.failures.set(failures);
        self.in_xdp.write(&failures.0)
    }
}
