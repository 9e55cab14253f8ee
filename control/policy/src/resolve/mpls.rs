//! Resolving an MPLS branch.

use treesid_engine::table::{Encapsulation, PushedLabel};

use super::plan::Labels;
use super::{DownReason, InnerSids, Plan, Resolver, Stack};
use crate::catalog::SidOwner;
use crate::model::{ExplicitPath, Sid, UnicastLabel, Via};
use crate::network::KernelRoute;

/// The limit on the label stack that nested segments build.
const MAX_LABELS: usize = 64;

impl Resolver<'_> {
    /// Resolves an MPLS path. With a next hop, the labels are pushed as written. Without one, the
    /// first is looked up as if a packet had arrived with it.
    pub(super) fn mpls_path(&mut self, last: Option<Sid>, path: &ExplicitPath) -> Plan {
        let pushed = |steering| move |sid: Sid| Some(PushedLabel { label: sid.label()?, steering });
        let labels: Labels = path
            .segments
            .iter()
            .copied()
            .filter_map(pushed(true))
            .chain(last.and_then(pushed(false)))
            .collect();
        if let Some(next_hop) = path.next_hop {
            return self.copy_to(next_hop, Stack::Mpls(labels));
        }
        for (index, &top) in labels.iter().enumerate() {
            let (sid, below) = (Sid::Label(top.label), &labels[index + 1..]);
            match self.owner(sid) {
                None if top.label.is_explicit_null() => {}
                None => match self.kernel_label(top.label) {
                    Some(KernelRoute::Pop) => {}
                    Some(route) => return self.swap_as_kernel(route, top, below),
                    None => return Plan::down(DownReason::UnknownLabel(sid)),
                },
                Some(SidOwner::Label(UnicastLabel::Local)) => {}
                Some(SidOwner::Label(UnicastLabel::Via(vias))) => {
                    return self.swap(vias, top.steering, below);
                }
                Some(SidOwner::SrBinding(id)) => {
                    let (segments, sid) =
                        path.segments.get(index + 1..).map_or((&[][..], None), |rest| (rest, last));
                    return self.via_sr_policy(
                        id,
                        InnerSids { encapsulation: Encapsulation::Mpls, segments, sid },
                    );
                }
                Some(owner) if below.is_empty() => return self.enter(sid, owner),
                Some(owner) => {
                    return self.enter(sid, owner).carrying(sid, |stack| push_below(stack, below));
                }
            }
        }
        Plan::down(DownReason::NoWayOut)
    }

    /// Replaces `top` as the kernel's route does. If the route pushes several labels, as a repair
    /// path does, all but the last only steer.
    fn swap_as_kernel(
        &mut self,
        route: &KernelRoute,
        top: PushedLabel,
        below: &[PushedLabel],
    ) -> Plan {
        let vias = route.hops().into_iter().filter_map(|(hop, labels)| {
            let pushed = labels.iter().enumerate().map(|(index, &label)| PushedLabel {
                label,
                steering: top.steering || index + 1 < labels.len(),
            });
            Some((
                hop.towards(hop.gateway?),
                Stack::Mpls(pushed.chain(below.iter().copied()).collect()),
            ))
        });
        match Vec::from_iter(vias) {
            vias if vias.is_empty() => {
                Plan::down(DownReason::NoLabelNextHop(Sid::Label(top.label)))
            }
            vias => self.copy_over(vias),
        }
    }

    /// Plans a copy whose unicast label is swapped or popped, with `below` under it.
    pub fn swap(&mut self, vias: &[Via], steering: bool, below: &[PushedLabel]) -> Plan {
        self.copy_via(vias, |via| {
            let swapped = via.out_label.map(|label| PushedLabel { label, steering });
            Stack::Mpls(swapped.into_iter().chain(below.iter().copied()).collect())
        })
    }
}

/// Adds labels at the bottom of a stack, which makes those above them steering labels. It returns
/// false if the stack is not MPLS or grows too long.
fn push_below(stack: &mut Stack, below: &[PushedLabel]) -> bool {
    let Stack::Mpls(labels) = stack else { return false };
    labels.iter_mut().for_each(|label| label.steering = true);
    labels.extend_from_slice(below);
    labels.len() <= MAX_LABELS
}
