//! Keeping the fast path attached to the members of bonds as they come and go.

use tracing::warn;
use treesid_engine::live::{DataplaneError, DeviceSpec};
use treesid_engine::table::PortId;
use treesid_policy::model::InterfaceName;

use super::node::Node;
use crate::kernel::LinkInfo;

impl Node {
    fn wanted_members(&self, bond: &LinkInfo) -> Vec<DeviceSpec> {
        let links = self.kernel.links();
        links
            .devices(bond)
            .into_iter()
            .filter(|link| link.admin_up)
            .map(|link| links.spec(link))
            .collect()
    }

    /// With all of its members, or not at all.
    pub(super) fn attach_bond(
        &mut self,
        id: PortId,
        name: InterfaceName,
        bond: &LinkInfo,
    ) -> Result<(), DataplaneError> {
        self.dataplane.attach_bond(id, name.as_str(), bond.index)?;
        let members = self.wanted_members(bond);
        let attached =
            members.iter().try_for_each(|member| self.dataplane.attach_member(id, member));
        attached.or_else(|error| self.dataplane.detach(id).and(Err(error)))
    }

    /// Returns whether anything changed.
    pub(super) fn reconcile_members(&mut self) -> Result<bool, DataplaneError> {
        let bonds = self.router.ports().filter(|&(name, id)| self.attachment(id, name).is_some());
        let bonds = bonds.filter_map(|(name, id)| {
            let bond = self.attachable(name).filter(|link| link.is_used_by_members())?;
            Some((id, self.wanted_members(bond)))
        });
        let (bonds, mut changed) = (Vec::from_iter(bonds), false);
        // All go before any comes, since a member may have moved from one bond to another.
        for (id, wanted) in &bonds {
            let stale = self.dataplane.devices_of(*id).filter(|member| {
                let is_it =
                    |it: &DeviceSpec| it.ifindex == member.status.ifindex && it.name == member.name;
                member.status.device_lost
                    || member.status.queues_changed
                    || !wanted.iter().any(is_it)
            });
            for ifindex in Vec::from_iter(stale.map(|member| member.status.ifindex)) {
                self.dataplane.detach_member(*id, ifindex)?;
                changed = true;
            }
        }
        let known = std::mem::take(&mut self.ports.member_failures);
        for (id, member) in
            bonds.iter().flat_map(|(id, wanted)| wanted.iter().map(move |it| (*id, it)))
        {
            if self.dataplane.devices_of(id).any(|other| other.status.ifindex == member.ifindex) {
                continue;
            }
            match self.dataplane.attach_member(id, member).map_err(|error| error.to_string()) {
                Ok(()) => changed = true,
                Err(cause) => {
                    if known.get(&member.ifindex) != Some(&cause) {
                        warn!("{cause}");
                    }
                    self.ports.member_failures.insert(member.ifindex, cause);
                }
            }
        }
        Ok(changed)
    }
}
