//! What the TLVs of `draft-ietf-pce-multipath` say about a path. If a TLV is repeated, the first
//! counts.

use super::{Path, RequestError};
use crate::codec::{
    Backup, BackupFlags, ErrorCode, ForwardClass, MultipathFlags, OppositePath, Tlv,
};

impl Path {
    /// Returns the path's share of traffic relative to the other paths, which is 1 by default.
    pub fn weight(&self) -> u32 {
        self.tlvs
            .iter()
            .find_map(|tlv| if let Tlv::Weight(weight) = tlv { Some(*weight) } else { None })
            .unwrap_or(1)
    }

    /// Returns the color of the policy that this path of a composite candidate path steers into.
    pub fn color(&self) -> Option<u32> {
        self.tlvs
            .iter()
            .find_map(|tlv| if let Tlv::Color(color) = tlv { Some(*color) } else { None })
    }

    /// Returns the class of traffic that takes this path, in a per-flow candidate path.
    pub fn class(&self) -> Option<ForwardClass> {
        self.tlvs
            .iter()
            .find_map(|tlv| if let Tlv::ForwardClass(class) = tlv { Some(*class) } else { None })
    }

    /// Returns the MULTIPATH-BACKUP TLV as it came. [`protection`](Self::protection) resolves its
    /// IDs.
    pub fn backup(&self) -> Option<&Backup> {
        self.tlvs
            .iter()
            .find_map(|tlv| if let Tlv::Backup(backup) = tlv { Some(backup) } else { None })
    }

    /// Returns the paths in the other direction. Unlike the other TLVs, this one may be repeated.
    pub fn opposites(&self) -> impl Iterator<Item = &OppositePath> {
        self.tlvs.iter().filter_map(|tlv| {
            if let Tlv::OppositePath(opposite) = tlv { Some(opposite) } else { None }
        })
    }

    /// Returns whether the path carries traffic only after a path that it protects has failed.
    pub fn is_pure_backup(&self) -> bool {
        self.backup().is_some_and(|backup| backup.flags.contains(BackupFlags::PURE_BACKUP))
    }

    /// Returns the index in `paths` of each branch, with the indexes of its backups in order of
    /// preference (the multipath draft, 4.4).
    ///
    /// It fails with [`ErrorCode::UNSUPPORTED_BACKUP`] if a branch has more than `max_backups` or
    /// names a path that is not a pure backup, if any other path has backups, or if a backup is
    /// empty or reversed.
    pub fn protection(
        paths: &[Self],
        max_backups: usize,
    ) -> Result<Vec<(usize, Vec<usize>)>, RequestError> {
        let unsupported = |cause: String| ErrorCode::UNSUPPORTED_BACKUP.because(cause);
        let pure: Vec<_> =
            (0..paths.len()).filter(|&index| paths[index].is_pure_backup()).collect();
        for path in paths.iter().filter(|path| !path.is_branch()) {
            if path.backup().is_some_and(|backup| !backup.path_ids.is_empty()) {
                return Err(unsupported(format!(
                    "path {} has backups, and is not a primary branch",
                    path.id
                )));
            }
            if path.is_pure_backup() && (path.state.reverse || path.hops.is_empty()) {
                return Err(unsupported(format!("backup {} is empty or a reverse path", path.id)));
            }
        }
        let by_id: std::collections::BTreeMap<_, _> =
            pure.iter().map(|&index| (paths[index].id, index)).collect();
        let backups_of = |(index, path): (usize, &Self)| {
            let named = |id: &u32| {
                by_id
                    .get(id)
                    .copied()
                    .filter(|_| *id != 0)
                    .ok_or_else(|| unsupported(format!("path {id} is not a pure backup")))
            };
            // Every backup protects a primary that lacks the TLV.
            let backups = match path.backup() {
                None => pure.iter().copied().take(max_backups + 1).collect(),
                Some(backup) => backup.path_ids.iter().map(named).collect::<Result<Vec<_>, _>>()?,
            };
            if backups.len() > max_backups {
                return Err(unsupported(format!(
                    "path {} has more than {max_backups} backups",
                    path.id
                )));
            }
            Ok((index, backups))
        };
        paths.iter().enumerate().filter(|(_, path)| path.is_branch()).map(backups_of).collect()
    }
}

impl Tlv {
    /// Returns the capability that this TLV needs in a PATH-ATTRIB, which is empty if it needs
    /// none.
    pub fn multipath_flag(&self) -> MultipathFlags {
        match self {
            Self::Weight(_) => MultipathFlags::WEIGHT,
            Self::Backup(_) => MultipathFlags::BACKUP,
            Self::OppositePath(_) => MultipathFlags::OPPOSITE_DIRECTION,
            Self::ForwardClass(_) => MultipathFlags::FORWARD_CLASS,
            Self::Color(_) => MultipathFlags::COMPOSITE,
            _ => MultipathFlags::empty(),
        }
    }
}
