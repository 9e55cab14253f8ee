//! Resolving an SRv6 branch.

use std::net::Ipv6Addr;

use treesid_engine::table::Encapsulation;

use super::{Down, Load, Plan, Resolver, Stack};
use crate::catalog::SidOwner;
use crate::model::{Label, LocalSid, Sid, Way};

impl Resolver<'_> {
    /// Without a next hop, this node's own SIDs at the front are carried out here, and the first
    /// that is left follows the routes.
    pub(super) fn srv6_way(&mut self, sid: Option<Sid>, way: &Way) -> Plan {
        let mut steering: Vec<_> =
            way.segments.iter().copied().chain(sid).filter_map(Sid::srv6).collect();
        // An SR Policy that carries no SID ends in its own last one.
        let Some(last) = steering.pop() else { return Plan::down(Down::NoWayOut) };
        let stack = |from: usize, labels: &[Label]| Stack::Srv6 {
            labels: labels.into(),
            steering: steering[from..].into(),
            sid: last,
            ends_in_decapsulation: false,
        };
        if let Some(next_hop) = way.next_hop {
            return self.copy_to(next_hop, stack(0, &[]));
        }
        for (index, &first) in steering.iter().chain([&last]).enumerate() {
            let (sid, following) = (Sid::Srv6(first), steering.len() - index);
            return match (self.owner(sid), following) {
                (None, _) => match self.route_to(first.into()) {
                    Ok(ways) => self.copy_over(
                        ways.into_iter().map(|(via, labels)| (via, stack(index, labels))),
                    ),
                    Err(reason) => Plan::down(reason),
                },
                (Some(SidOwner::LocalSid(LocalSid { adjacencies: Some(ways), .. })), 1..) => {
                    self.copy_via(ways, |_| stack(index + 1, &[]))
                }
                (Some(SidOwner::LocalSid(_)), _) => continue,
                (Some(SidOwner::SrBinding(id)), _) => {
                    let rest: Vec<_> = steering
                        .iter()
                        .chain([&last])
                        .skip(index + 1)
                        .copied()
                        .map(Sid::Srv6)
                        .collect();
                    let (sid, segments) = rest
                        .split_last()
                        .map_or((None, &[][..]), |(last, others)| (Some(*last), others));
                    self.through(id, Load { encapsulation: Encapsulation::Srv6, segments, sid })
                }
                (Some(owner), 0) => self.enter(sid, owner),
                (Some(owner), 1) => self.enter(sid, owner).carrying(sid, |stack| wrap(stack, last)),
                (Some(_), _) => Plan::down(Down::CannotCarry(sid)),
            };
        }
        Plan::down(Down::NoWayOut)
    }
}

/// Turns a copy of a shared segment into the outer header of a copy for `inner`.
fn wrap(stack: &mut Stack, inner: Ipv6Addr) -> bool {
    let Stack::Srv6 { steering, sid, ends_in_decapsulation, .. } = stack else { return false };
    steering.push(std::mem::replace(sid, inner));
    // There is room for one outer header.
    !std::mem::replace(ends_in_decapsulation, true)
}
