//! Resolving an SRv6 branch.

use std::net::Ipv6Addr;

use treesid_engine::table::Encapsulation;

use super::{DownReason, InnerSids, Plan, Resolver, Stack};
use crate::catalog::SidOwner;
use crate::model::{ExplicitPath, Label, LocalSid, Sid};

impl Resolver<'_> {
    /// Resolves an SRv6 path. Without a next hop, the leading SIDs that belong to this node are
    /// processed here, and the first other SID follows the routes.
    pub(super) fn srv6_path(&mut self, sid: Option<Sid>, path: &ExplicitPath) -> Plan {
        let mut steering: Vec<_> =
            path.segments.iter().copied().chain(sid).filter_map(Sid::srv6).collect();
        // If an SR Policy carries no inner SID, its own last SID is the final destination.
        let Some(last) = steering.pop() else { return Plan::down(DownReason::NoWayOut) };
        let stack = |from: usize, labels: &[Label]| Stack::Srv6 {
            labels: labels.into(),
            steering: steering[from..].into(),
            sid: last,
            ends_in_decapsulation: false,
        };
        if let Some(next_hop) = path.next_hop {
            return self.copy_to(next_hop, stack(0, &[]));
        }
        for (index, &first) in steering.iter().chain([&last]).enumerate() {
            let (sid, following) = (Sid::Srv6(first), steering.len() - index);
            return match (self.owner(sid), following) {
                (None, _) => match self.route_to(first.into()) {
                    Ok(vias) => self.copy_over(
                        vias.into_iter().map(|(via, labels)| (via, stack(index, labels))),
                    ),
                    Err(reason) => Plan::down(reason),
                },
                (Some(SidOwner::LocalSid(LocalSid { adjacencies: Some(vias), .. })), 1..) => {
                    self.copy_via(vias, |_| stack(index + 1, &[]))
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
                    self.via_sr_policy(
                        id,
                        InnerSids { encapsulation: Encapsulation::Srv6, segments, sid },
                    )
                }
                (Some(owner), 0) => self.enter(sid, owner),
                (Some(owner), 1) => self.enter(sid, owner).carrying(sid, |stack| wrap(stack, last)),
                (Some(_), _) => Plan::down(DownReason::CannotCarry(sid)),
            };
        }
        Plan::down(DownReason::NoWayOut)
    }
}

/// Turns a copy of a shared segment into the outer header of a copy for `inner`.
fn wrap(stack: &mut Stack, inner: Ipv6Addr) -> bool {
    let Stack::Srv6 { steering, sid, ends_in_decapsulation, .. } = stack else { return false };
    steering.push(std::mem::replace(sid, inner));
    // A copy has room for only one outer header, so a second wrapping fails.
    !std::mem::replace(ends_in_decapsulation, true)
}
