//! The PCC's part of `show`.

use treesid_management::views::{
    OpenView, PathAttributesView, PceView, PcepView, ProgrammedBy, SrLspView,
};
use treesid_pcep::session::State;
use treesid_policy::model::{PathId, SegmentId, SrPolicyId};

use crate::pcc::Pcc;
use crate::peer::Peer;
use crate::segment_lists::{opposites, plain_sids};
use crate::session::PceSession;

impl Pcc {
    /// Returns the sessions and the LSP counts for `treesid show pcep`. It leaves `state_file` for
    /// the caller to fill in, and takes time in proportion to the number of LSPs.
    pub fn view(&self) -> PcepView {
        PcepView {
            state_file: None,
            lsps: self.database.lsps().len(),
            orphans: self.database.orphans().count(),
            segments: self.database.usage().segments,
            pces: self.peers.iter().map(|peer| self.peer_view(peer)).collect(),
        }
    }

    /// Returns the LSP that holds a segment and the PCE that controls it, or `None` if no PCE has
    /// downloaded the segment.
    pub fn programmer_of(&self, id: SegmentId) -> Option<ProgrammedBy> {
        let (plsp_id, entry) = self.database.segment_entry(id)?;
        let lsp = self.database.lsp(plsp_id)?;
        let has_attributes =
            entry.paths.iter().any(|path| !path.tlvs.is_empty() || path.state.reverse);
        let paths = entry.paths.iter().filter(|_| has_attributes).map(|path| PathAttributesView {
            path_id: path.id,
            reverse: path.state.reverse,
            pure_backup: path.is_pure_backup(),
            backups: path.backup().map(|backup| backup.path_ids.clone()),
            opposite: opposites(path).iter().map(Into::into).collect(),
            sids: plain_sids(&path.hops).into_iter().map(Into::into).collect(),
        });
        Some(ProgrammedBy {
            plsp_id: plsp_id.get(),
            cc_id: entry.instruction.cc_id,
            name: lsp.name.to_string(),
            delegated_to: lsp.control.owner(),
            paths: paths.collect(),
        })
    }

    /// Returns the LSP of a candidate path of a point-to-point SR Policy, or `None` if there is no
    /// such path.
    pub fn lsp_of(&self, policy: SrPolicyId, path: PathId) -> Option<SrLspView> {
        let (plsp_id, lsp, unicast) =
            self.database.unicast_paths_of(policy).find(|(.., unicast)| unicast.path.id == path)?;
        let own = unicast.own_multipath(&self.settings.offer);
        let flags = own.iter().flat_map(|own| own.flags.iter_names());
        Some(SrLspView {
            plsp_id: plsp_id.get(),
            name: lsp.name.to_string(),
            delegated_to: lsp.control.owner(),
            multipaths: own.as_ref().map(|own| own.paths),
            multipath_capabilities: flags.map(|(name, _)| name.to_lowercase()).collect(),
        })
    }

    fn peer_view(&self, peer: &Peer) -> PceView {
        let Peer { settings, session, history, .. } = peer;
        let (codes, session) = (&peer.codes(), session.as_ref());
        let state = match session
            .map(|session| (session.connection.session.state(), session.is_synchronized()))
        {
            None | Some((State::Closed, _)) => "connecting",
            Some((State::StartTlsWait | State::TlsHandshake, _)) => "securing",
            Some((State::Opening, _)) => "opening",
            Some((State::Up, _)) if session.and_then(PceSession::why_unusable).is_some() => {
                "unusable"
            }
            Some((State::Up, false)) => "synchronizing",
            Some((State::Up, true)) => "up",
        };
        let open = session.and_then(|session| session.connection.session.peer());
        PceView {
            address: settings.address.ip(),
            port: settings.address.port(),
            source: session.map(|session| session.source),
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
                capabilities: settings
                    .session_config(&self.settings.offer)
                    .capabilities
                    .names(codes),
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
            role: session
                .filter(|session| session.cluster.is_some())
                .map(|session| if session.term().is_some() { "leader" } else { "follower" }.into()),
            counters: history.counters,
            last_errors: history.errors(),
        }
    }
}
