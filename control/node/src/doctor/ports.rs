//! One interface: its state, its MTU, and the devices that it is made of.

use treesid_engine::live::Dataplane;
use treesid_netlink::{Kernel, LinkInfo};
use treesid_policy::model::{Intent, InterfaceName, Payload, Service, Sid};

use super::Severity::{Error, Warning};
use super::{Findings, quoted};
use crate::config::Config;

pub struct Port<'a> {
    pub name: InterfaceName,
    pub config: &'a Config,
    pub kernel: &'a Kernel,
    pub workers: &'a [usize],
    /// The running router has it.
    pub is_ours: bool,
}

impl Port<'_> {
    pub fn examine(&self, mut findings: Findings) {
        let Some(link) = self.kernel.links().named(self.name) else {
            return findings.with_advice(
                Error,
                "it does not exist",
                "correct its name; `ip link` lists them",
            );
        };
        if link.mac.is_none() {
            return findings.with_advice(Error, "it is not Ethernet", "name an Ethernet interface");
        }
        let name = quoted(self.name);
        if !link.admin_up {
            findings.with_command(Error, "it is shut down", format!("ip link set dev {name} up"));
        } else if !link.carrier {
            findings.with_advice(
                Warning,
                "it has no carrier",
                "check the cable, and the other end",
            );
        }
        let devices = self.kernel.links().devices(link);
        if devices.is_empty() {
            findings.with_advice(
                Error,
                "the bond has no member",
                format!("ip link set dev MEMBER master {name}"),
            );
        }
        for device in devices {
            let subject = self.kernel.links().spec(device).name;
            self.device(
                &mut Findings { subject: &subject, findings: findings.findings },
                link,
                device,
            );
        }
        self.mtu(&mut findings, link);
    }

    fn mtu(&self, findings: &mut Findings, link: &LinkInfo) {
        let (intent, set) =
            (&self.config.intent, |mtu| format!("ip link set dev {} mtu {mtu}", quoted(self.name)));
        if link.mtu > Dataplane::max_possible_mtu() {
            findings.with_command(
                Warning,
                format!("packets over {} bytes will be dropped", Dataplane::max_possible_mtu()),
                set(Dataplane::max_possible_mtu()),
            );
        }
        let largest = |service: &Service| {
            let edges = service
                .ingress
                .iter()
                .filter(|flow| flow.interface != self.name)
                .filter_map(|flow| self.kernel.links().named(flow.interface));
            edges.map(|edge| edge.mtu + overhead(intent, service)).max()
        };
        let is_core = intent.interfaces.get(&self.name).is_some_and(|interface| interface.sr);
        if let Some(needed) = intent
            .services
            .values()
            .filter_map(largest)
            .max()
            .filter(|&needed| is_core && needed > link.mtu)
        {
            findings.with_command(Warning, format!("the largest packets that enter here take an MTU of {needed} once encapsulated; the other end needs it too"), set(needed));
        }
    }
}

/// The most that the root adds to a service's packets, as far as the file tells.
fn overhead(intent: &Intent, service: &Service) -> u32 {
    let added = |is_srv6, steering: usize| match (
        is_srv6,
        steering as u32 + u32::from(service.context.is_some()),
    ) {
        (false, further) => 4 + 4 * further,
        (true, 0) => 40,
        (true, further) => 48 + 16 * further,
    };
    let of_file = intent.segments_of(service.tree).flat_map(|(_, segment)| {
        let ways = segment.branches.iter().flat_map(|branch| branch.paths());
        ways.map(|(_, way)| added(matches!(segment.sid, Sid::Srv6(_)), way.segments.len()))
    });
    of_file.max().unwrap_or(added(intent.node.srv6_source.is_some(), 0))
        + if service.payload == Payload::Ethernet { 18 } else { 0 }
}
