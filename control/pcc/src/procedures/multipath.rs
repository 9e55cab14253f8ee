//! Checking a request against the negotiated multipath capability.

use treesid_pcep::codec::{ErrorCode, MultipathCapability, MultipathFlags};
use treesid_policy::model::{LspMultipath, find_invalid_opposite};

use super::{Outcome, Procedure};

impl Procedure<'_> {
    /// Checks the request against the negotiated multipath capability and the LSP's `own` overrides
    /// (4.1.1 and 4.5 of the multipath draft).
    pub(super) fn check_multipath(
        &self,
        own: Option<LspMultipath>,
        max_without_multipath: usize,
    ) -> Outcome {
        let (paths, agreed) = (&self.lsp_entry().paths, self.request.multipath);
        let offered =
            self.transaction.settings.offer.multipath.as_ref().filter(|_| agreed.is_some());
        let max_paths =
            match offered.map(|offered| own.and_then(|own| own.paths).unwrap_or(offered.paths)) {
                Some(MultipathCapability::UNLIMITED) => usize::MAX,
                max_paths => max_paths.map_or(max_without_multipath, usize::from),
            };
        if paths.iter().filter(|path| !path.state.reverse && !path.is_pure_backup()).count()
            > max_paths
        {
            return Err(ErrorCode::MULTIPATH_NOT_AGREED
                .because(format!("it has more paths than the {max_paths} that were offered")));
        }
        let by_session =
            agreed.is_some_and(|flags| flags.contains(MultipathFlags::OPPOSITE_DIRECTION));
        if paths.iter().all(|path| path.opposites().next().is_none()) {
            return Ok(());
        }
        if !own.and_then(|own| own.opposite_direction).unwrap_or(by_session) {
            return Err(ErrorCode::MULTIPATH_NOT_AGREED
                .because("opposite-direction paths were not offered"));
        }
        let mapping: Vec<_> = paths
            .iter()
            .map(|path| {
                (path.id, path.state.reverse, path.opposites().map(|other| other.path_id).collect())
            })
            .collect();
        find_invalid_opposite(&mapping)
            .map_or(Ok(()), |(_, cause)| Err(ErrorCode::BAD_OPPOSITE_PATH.because(cause)))
    }
}
