//! Keeping the steering program's maps in step with the tables.

use std::collections::HashSet;
use std::io;

use af_xdp::{PacketSocket, ReceiveFilter};
use treesid_bpf::{LabelClaim, PortEntry};

use super::{Dataplane, DataplaneError};
use crate::table::{Claim, LabelAction, Tables};

/// Labels have three states; SIDs and flows have only the first two.
fn state(claim: &Claim, tables: &Tables) -> LabelClaim {
    let present = match claim {
        Claim::Label(label) => match tables.labels.get(label.value() as usize) {
            Some(LabelAction::Local) => return LabelClaim::Local,
            action => action.is_some(),
        },
        Claim::Sid(sid) => tables.sids.get(sid).is_some(),
        Claim::Flow(flow) => tables.flows.get(flow).is_some(),
    };
    if present { LabelClaim::Forwarded } else { LabelClaim::Foreign }
}

impl Dataplane {
    /// Has XDP take what `new` forwards, as well as what `old` does.
    pub(super) fn claim(
        &mut self,
        claims: &HashSet<Claim>,
        old: &Tables,
        new: &Tables,
    ) -> Result<(), DataplaneError> {
        self.write_claims(claims, old, new, true).map_err(DataplaneError::maps)?;
        self.describe_ports(old, new)
    }

    /// Has XDP take only what `new` forwards.
    pub(super) fn release(
        &mut self,
        claims: &HashSet<Claim>,
        old: &Tables,
        new: &Tables,
    ) -> Result<(), DataplaneError> {
        self.write_claims(claims, old, new, false).map_err(DataplaneError::maps)?;
        self.describe_ports(new, new)
    }

    fn write_claims(
        &mut self,
        claims: &HashSet<Claim>,
        old: &Tables,
        new: &Tables,
        widening: bool,
    ) -> io::Result<()> {
        for claim in claims {
            let (before, after) = (state(claim, old), state(claim, new));
            let widens = before == LabelClaim::Foreign || after == LabelClaim::Forwarded;
            if before == after || widens != widening {
                continue;
            }
            match *claim {
                Claim::Label(label) => self.steering.set_label(label.value(), after)?,
                Claim::Sid(sid) => self.steering.set_sid(sid, widens)?,
                Claim::Flow(flow) => self.steering.set_flow(flow, widens)?,
            }
        }
        Ok(())
    }

    /// Opens each port, in XDP and in the NIC's filter, to what either version takes from it.
    pub(super) fn describe_ports(
        &mut self,
        old: &Tables,
        new: &Tables,
    ) -> Result<(), DataplaneError> {
        for (&id, attached) in &mut self.ports {
            let (old, new) = (old.port(id), new.port(id));
            let ethernet = old.ethernet_flows + new.ethernet_flows > 0;
            let sr = [old, new].iter().any(|state| state.port.is_some_and(|port| port.sr));
            let entry = new.port.or(old.port).map(|port| PortEntry {
                id: id.0,
                mac: port.mac.0,
                sr,
                ethernet,
            });
            let ifindex = attached.status.ifindex;
            if entry != attached.entry {
                self.steering.set_port(ifindex, entry).map_err(DataplaneError::maps)?;
                attached.entry = entry;
            }

            let multicast =
                (old.ip_flows + new.ip_flows > 0).then_some(ReceiveFilter::AllMulticast);
            let filter = if ethernet { Some(ReceiveFilter::Promiscuous) } else { multicast };
            if filter != attached.filter.as_ref().map(|(held, _)| *held) {
                let hold = |filter| {
                    let socket = PacketSocket::bind(ifindex)?;
                    socket.hold_filter(filter).map(|()| (filter, socket))
                };
                match filter.map(hold).transpose() {
                    Ok(held) => attached.filter = held,
                    // The interface has just been deleted, and will be detached.
                    Err(error) if error.raw_os_error() == Some(libc::ENODEV) => {}
                    Err(error) => return Err(DataplaneError::device(&attached.name, error)),
                }
            }
        }
        Ok(())
    }
}
