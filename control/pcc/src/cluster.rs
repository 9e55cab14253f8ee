//! PCEs that form a cluster. Its leader gets the LSPs of all its members, and only the leader is
//! obeyed.
//!
//! Only the terms of sessions that are up are compared. So the PCC stores none, and cannot lock out
//! a cluster whose terms have started again.

use std::task::Context;

use tracing::info;

use crate::lsp::Control;
use crate::pcc::Pcc;
use crate::peer::Peer;

impl Peer {
    fn term(&self) -> Option<u64> {
        self.session.as_ref()?.term()
    }
}

impl Pcc {
    /// Returns the leader of the cluster that `member` is in, if it is in one and that has a leader.
    pub(crate) fn leader_of(&self, member: &Peer) -> Option<&Peer> {
        let id = member.cluster_id?;
        let members = self.peers.iter().filter(|peer| peer.cluster_id == Some(id));
        members.filter(|peer| peer.term().is_some()).max_by_key(|peer| peer.term())
    }

    /// Acts on what a PCE has announced since the last call, if anything.
    pub(crate) fn handle_announcement(&mut self, index: usize, cx: &Context) {
        let Peer { session: Some(session), settings, .. } = &mut self.peers[index] else { return };
        if !std::mem::take(&mut session.has_announced) {
            return;
        }
        if let Some(term) = session.term() {
            let pce = settings.address;
            info!(event = "pcep_leader", %pce, "PCE {pce}: it leads its cluster, in term {term}");
            session.confirmation = session.cluster;
        }
        self.follow_leaders();
        self.redelegate();
        // Another poll must send the reports and the confirmation.
        cx.waker().wake_by_ref();
    }

    /// Moves the LSPs of each follower to its leader.
    pub(crate) fn follow_leaders(&mut self) {
        for index in 0..self.peers.len() {
            let member = self.peers[index].settings.address;
            let leader = self.leader_of(&self.peers[index]);
            let Some(leader) = leader.filter(|it| it.settings.address != member) else { continue };
            let control = Control::Delegated(leader.settings.address);
            let owned = self.database.lsps().filter(|(_, lsp)| lsp.control.owner() == Some(member));
            let moved = owned.filter(|(_, lsp)| leader.can_control(lsp));
            let moved = Vec::from_iter(moved.map(|(plsp_id, _)| (plsp_id, control.clone())));
            // An old leader has not given up its LSPs, and RFC 8281 6 lets it keep them while it
            // has a session. Closing that also drops the requests that it still has on their way.
            if self.peers[index].term().is_some() {
                self.peers[index].close("another PCE now leads its cluster");
            }
            self.set_controls(moved);
        }
    }
}
