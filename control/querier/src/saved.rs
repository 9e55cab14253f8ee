//! The memberships that a hitless router keeps in its state file. Hosts would take seconds to report again.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use treesid_membership::{Family, Filter};
use treesid_policy::model::Egress;
use treesid_protocol::state::{Edits, Records, hitless_edit, hitless_records};

use crate::ports::Ports;

const KIND: &str = "group";

#[derive(Serialize, Deserialize)]
struct GroupRecord {
    interface: String,
    vlan: Option<u16>,
    group: IpAddr,
    excludes: bool,
    sources: BTreeSet<IpAddr>,
}

impl Ports {
    pub fn save(&mut self, needs_all: bool) -> Edits {
        let mut unsaved = self.unsaved.as_mut().map(std::mem::take).unwrap_or_default();
        for lan in self.lans().take_while(|_| needs_all) {
            let groups = lan.instances.iter().flat_map(|it| &it.querier).flat_map(|it| it.groups());
            unsaved.extend(groups.map(|group| (lan.id, group)));
        }
        let edit = |(id @ Egress { interface, vlan }, group): (_, IpAddr)| {
            let lan = self.lan(id);
            let querier =
                lan.and_then(|lan| lan.instances[Family::of(group) as usize].querier.as_ref());
            let record = querier.and_then(|querier| querier.learned_filter(group)).map(|filter| {
                let excludes = filter.is_exclude();
                let (Filter::Include(sources) | Filter::Exclude(sources)) = filter;
                GroupRecord { interface: interface.to_string(), vlan, group, excludes, sources }
            });
            hitless_edit(KIND, format_args!("{group} on {id}"), record)
        };
        unsaved.into_iter().map(edit).collect()
    }

    /// A group on a LAN that no longer has membership is left out.
    pub fn restore(&mut self, records: &Records, now: Instant) -> Result<()> {
        for GroupRecord { interface, vlan, group, excludes, sources } in
            hitless_records(records, KIND)?
        {
            let port = interface.parse().ok().and_then(|name| self.all.get_mut(&name));
            let lan = port.and_then(|port| port.lans.get_mut(&vlan));
            if let Some(querier) =
                lan.and_then(|it| it.instances[Family::of(group) as usize].querier.as_mut())
            {
                let filter = if excludes { Filter::Exclude } else { Filter::Include };
                querier.restore(group, filter(sources), now);
            }
        }
        Ok(())
    }
}
