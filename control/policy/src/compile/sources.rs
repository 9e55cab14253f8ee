//! The inputs of a compilation.

use std::collections::BTreeMap;

use treesid_engine::table::{NextHopGroup, PortId, Route};

use super::unit::Unit;
use crate::catalog::{Catalog, SidOwner};
use crate::model::{InterfaceName, LocalSid, UnicastLabel, Via};
use crate::network::{KernelRoute, Network};
use crate::resolve::{Input, Inputs, Resolver, Stack};

/// The state that a compilation reads.
#[derive(Clone, Copy)]
pub struct Sources<'a> {
    pub catalog: &'a Catalog,
    pub network: &'a Network,
    pub ports: &'a BTreeMap<InterfaceName, PortId>,
}

impl<'a> Sources<'a> {
    pub fn resolver(self) -> Resolver<'a> {
        Resolver::new(self.catalog, self.network, self.ports)
    }

    /// Returns the next hops of a group that the fast path can use. If there are none, the error is
    /// the group's table entry, or `None` if the group is gone.
    pub(super) fn group(
        self,
        resolver: &mut Resolver,
        group: NextHopGroup,
    ) -> Result<Vec<Via>, Option<Route>> {
        match self.network.routes.route_of(group).ok_or(None)? {
            KernelRoute::Unreachable => Err(Some(Route::Unreachable)),
            KernelRoute::Via(hops) => {
                hops.iter().for_each(|hop| resolver.record_input(Input::Link(hop.interface)));
                let interfaces = &self.catalog.intent().interfaces;
                let ours = hops.iter().filter(|hop| interfaces.contains_key(&hop.interface));
                let vias: Vec<_> = ours.filter_map(|hop| Some(hop.towards(hop.gateway?))).collect();
                if vias.is_empty() { Err(Some(Route::Kernel)) } else { Ok(vias) }
            }
            _ => Err(Some(Route::Kernel)),
        }
    }

    /// Returns the inputs that lead `unit` to its next hops, without compiling it. A service gives
    /// none, because its next hops are those of its segments.
    pub fn inputs_of(self, unit: &Unit) -> Inputs {
        let mut resolver = self.resolver();
        let vias = match unit {
            Unit::Route(prefix) => {
                self.catalog.intent().routes.get(prefix).cloned().unwrap_or_default()
            }
            Unit::Group(group) => self.group(&mut resolver, *group).unwrap_or_default(),
            Unit::SrPolicy(id) => {
                resolver.track_sr_policy_next_hops(*id);
                Vec::new()
            }
            Unit::Sid(sid) => match self.catalog.owner(*sid) {
                Some(
                    SidOwner::Label(UnicastLabel::Via(vias))
                    | SidOwner::LocalSid(LocalSid { adjacencies: Some(vias), .. }),
                ) => vias.clone(),
                _ => {
                    resolver.track_segment_next_hops(*sid);
                    Vec::new()
                }
            },
            _ => Vec::new(),
        };
        resolver.copy_via(&vias, |_| Stack::Bare);
        resolver.into_inputs()
    }
}
