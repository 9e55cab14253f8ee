//! Keeping the fast path attached to the members of bonds as they come and go.

use std::collections::BTreeMap;

use tracing::warn;
use treesid_engine::live::{Dataplane, DataplaneError, DeviceSpec};
use treesid_engine::table::PortId;
use treesid_netlink::{LinkInfo, Links};
use treesid_policy::model::InterfaceName;

#[derive(Default)]
pub struct Bonds {
    /// Why each member, by its ifindex, could not be attached.
    pub failures: BTreeMap<u32, String>,
}

pub fn wanted_members(links: &Links, bond: &LinkInfo) -> Vec<DeviceSpec> {
    links
        .devices(bond)
        .into_iter()
        .filter(|link| link.admin_up)
        .map(|link| links.spec(link))
        .collect()
}

/// Attaches a bond with all of its members, or not at all.
pub fn attach(
    dataplane: &mut Dataplane,
    links: &Links,
    id: PortId,
    name: InterfaceName,
    bond: &LinkInfo,
) -> Result<(), DataplaneError> {
    dataplane.attach_bond(id, name.as_str(), bond.index)?;
    let members = wanted_members(links, bond);
    let attached = members.iter().try_for_each(|member| dataplane.attach_member(id, member));
    attached.or_else(|error| dataplane.detach(id).and(Err(error)))
}

impl Bonds {
    /// Gives each attached bond the members listed for it. Returns whether anything changed.
    pub fn reconcile(
        &mut self,
        dataplane: &mut Dataplane,
        bonds: Vec<(PortId, Vec<DeviceSpec>)>,
    ) -> Result<bool, DataplaneError> {
        let mut changed = false;
        // All go before any comes, since a member may have moved from one bond to another.
        for (id, wanted) in &bonds {
            let stale = dataplane.devices_of(*id).filter(|member| {
                let is_it =
                    |it: &DeviceSpec| it.ifindex == member.status.ifindex && it.name == member.name;
                member.status.device_lost
                    || member.status.queues_changed
                    || !wanted.iter().any(is_it)
            });
            for ifindex in Vec::from_iter(stale.map(|member| member.status.ifindex)) {
                dataplane.detach_member(*id, ifindex)?;
                changed = true;
            }
        }
        let known = std::mem::take(&mut self.failures);
        for (id, member) in
            bonds.iter().flat_map(|(id, wanted)| wanted.iter().map(move |it| (*id, it)))
        {
            if dataplane.devices_of(id).any(|other| other.status.ifindex == member.ifindex) {
                continue;
            }
            match dataplane.attach_member(id, member).map_err(|error| error.to_string()) {
                Ok(()) => changed = true,
                Err(cause) => {
                    if known.get(&member.ifindex) != Some(&cause) {
                        warn!("{cause}");
                    }
                    self.failures.insert(member.ifindex, cause);
                }
            }
        }
        Ok(changed)
    }
}
