//! The file's settings that are no items of the intent, so that `apply` can list their changes too.

use std::path::PathBuf;

use treesid_engine::live::{OffloadSettings, Switch};
use treesid_management::Applied;
use treesid_mvpn::MvpnSettings;
use treesid_policy::model::Key;
use treesid_querier::MembershipSettings;

use crate::config::{Config, MetricsSettings, PcepSettings, ProtectionSettings};

/// The settings that can change while the router runs.
pub struct Sections {
    dataplane: (OffloadSettings, Switch),
    pcep: PcepSettings,
    protection: ProtectionSettings,
    membership: MembershipSettings,
    mvpn: MvpnSettings,
    metrics: MetricsSettings,
    state_directory: Option<PathBuf>,
    is_hitless: bool,
}

impl Sections {
    pub fn of(config: &Config) -> Self {
        Self {
            dataplane: (config.dataplane.offload, config.dataplane.spread),
            pcep: config.pcep.clone(),
            protection: config.protection.clone(),
            membership: config.protocols.get().cloned().unwrap_or_default(),
            mvpn: config.protocols.get().cloned().unwrap_or_default(),
            metrics: config.metrics,
            state_directory: config.state_directory.clone(),
            is_hitless: config.is_hitless,
        }
    }

    /// Adds to `applied` what differs in `config`.
    pub fn list_changes(&self, config: &Config, applied: &mut Applied) {
        let new = Self::of(config);
        let general = |all: &Self| {
            (
                PcepSettings { pces: Vec::new(), ..all.pcep.clone() },
                ProtectionSettings { sessions: Vec::new(), ..all.protection.clone() },
            )
        };
        // Among PCEs of one priority, the first in the file is preferred.
        let order = |all: &Self, other: &Self| {
            let addresses = all.pcep.pces.iter().map(|pce| pce.address);
            Vec::from_iter(
                addresses.filter(|it| other.pcep.pces.iter().any(|pce| pce.address == *it)),
            )
        };
        let (old_general, new_general) = (general(self), general(&new));
        let speaker = |all: &Self| {
            all.mvpn.bgp.as_ref().map(|bgp| (bgp.asn, bgp.router_id, bgp.port, bgp.restart_time))
        };
        let gains_restart_time = !self.is_hitless
            && new.is_hitless
            && new.mvpn.bgp.as_ref().is_some_and(|bgp| bgp.restart_time.is_none());
        let sections = [
            ("[dataplane]", self.dataplane != new.dataplane),
            ("[pcep]", old_general.0 != new_general.0),
            ("[protection]", old_general.1 != new_general.1),
            ("[membership]", self.membership.differs_in_section(&new.membership)),
            ("[bgp]", speaker(self) != speaker(&new) || gains_restart_time),
            ("[metrics]", self.metrics != new.metrics),
            (
                "[state]",
                self.state_directory != new.state_directory || self.is_hitless != new.is_hitless,
            ),
            ("the order of the PCEs", order(self, &new) != order(&new, self)),
        ];
        let changed = sections.into_iter().filter(|(_, differs)| *differs);
        applied.changed.extend(changed.map(|(name, _)| name.into()));
        for name in self.membership.changed_interfaces(&new.membership) {
            // Membership that was turned on or off is listed already, as an item of the intent.
            let item = Key::Membership(name).to_string();
            if ![&applied.added, &applied.changed, &applied.removed]
                .iter()
                .any(|it| it.contains(&item))
            {
                applied.changed.push(item);
            }
        }
        compare(&self.pcep.pces, &new.pcep.pces, |pce| format!("PCE {}", pce.address), applied);
        let [before, after] =
            [self, &new].map(|all| all.mvpn.bgp.as_ref().map_or(&[][..], |bgp| &bgp.neighbors));
        compare(before, after, |it| format!("BGP neighbor {}", it.session.address), applied);
        compare(&self.mvpn.vpns, &new.mvpn.vpns, |vpn| format!("VPN {:?}", vpn.name), applied);
        let (old, new) = (&self.protection.sessions, &new.protection.sessions);
        compare(old, new, |session| format!("BFD to {}", session.peer), applied);
    }
}

/// Compares two short lists, whose items are identified by their names.
fn compare<T: PartialEq>(old: &[T], new: &[T], name_of: fn(&T) -> String, applied: &mut Applied) {
    let mut remaining = Vec::from_iter(old.iter().map(|item| (name_of(item), item)));
    for item in new {
        let name = name_of(item);
        match remaining.iter().position(|(other, _)| *other == name) {
            None => applied.added.push(name),
            Some(at) => applied.changed.extend((remaining.remove(at).1 != item).then_some(name)),
        }
    }
    applied.removed.extend(remaining.into_iter().map(|(name, _)| name));
}
