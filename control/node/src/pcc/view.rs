//! The PCC's part of `show`.

use treesid_pcep::session::State;
use treesid_policy::model::SegmentId;

use super::peer::Peer;
use super::{Pcc, dialer};
use crate::views::{OpenView, PceView, PcepView, ProgrammedBy};

impl Pcc {
    pub fn view(&self) -> PcepView {
        PcepView {
            lsps: self.database.lsps().len(),
            orphans: self.database.orphans().count(),
            segments: self.database.usage().segments,
            pces: self.peers.iter().map(|peer| self.peer_view(peer)).collect(),
        }
    }

    /// None for a segment of the file.
    pub fn programmer_of(&self, id: SegmentId) -> Option<ProgrammedBy> {
        let (plsp_id, download) = self.database.download(id)?;
        let lsp = self.database.lsp(plsp_id)?;
        Some(ProgrammedBy {
            plsp_id: plsp_id.get(),
            cc_id: download.instruction.cc_id,
            name: lsp.name.to_string(),
            delegated_to: lsp.control.owner(),
        })
    }

    fn peer_view(&self, Peer { settings, session, history, .. }: &Peer) -> PceView {
        let (codes, session) = (&self.settings.codes, session.as_ref());
        let state = match session
            .map(|session| (session.connection.session.state(), session.is_synchronized()))
        {
            None | Some((State::Closed, _)) => "connecting",
            Some((State::StartTlsWait | State::TlsHandshake, _)) => "securing",
            Some((State::Opening, _)) => "opening",
            Some((State::Up, false)) => "synchronizing",
            Some((State::Up, true)) => "up",
        };
        let open = session.and_then(|session| session.connection.session.peer());
        PceView {
            address: settings.address.ip(),
            port: settings.address.port(),
            priority: settings.priority,
            state: state.into(),
            reason: history.failure.clone(),
            up_seconds: session
                .and_then(|session| session.up_since)
                .map(|since| since.elapsed().as_secs()),
            tls: settings.tls.is_some(),
            tcp_md5: settings.md5_key_file.is_some(),
            fingerprint: session
                .and_then(|session| session.connection.peer_fingerprint())
                .map(|fingerprint| fingerprint.to_string()),
            local: OpenView {
                keepalive: settings.keepalive,
                dead_timer: settings.dead_timer,
                capabilities: dialer::offer(codes).names(codes),
            },
            peer: open.map(|open| OpenView {
                keepalive: open.keepalive,
                dead_timer: open.dead_timer,
                capabilities: open.capabilities.names(codes),
            }),
            missing: open
                .iter()
                .flat_map(|open| open.capabilities.missing_for_trees(codes))
                .map(Into::into)
                .collect(),
            delegated: self
                .database
                .lsps()
                .filter(|(_, lsp)| lsp.control.owner() == Some(settings.address))
                .count(),
            counters: history.counters,
            last_errors: history.errors(),
        }
    }
}
