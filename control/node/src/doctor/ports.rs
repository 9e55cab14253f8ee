//! One interface: its state, driver, queues, MTU and offloads.

use af_xdp::Device;
use treesid_engine::live::{Dataplane, MAX_QUEUES, Switch};
use treesid_policy::model::{Intent, InterfaceName, Payload, Service, Sid};

use super::Severity::{Advice, Error, Warning};
use super::cores::cores_in;
use super::{Notes, quoted};
use crate::config::Config;
use crate::kernel::{Feature, Kernel, LinkInfo};

pub struct Port<'a> {
    pub name: InterfaceName,
    pub config: &'a Config,
    pub kernel: &'a Kernel,
    pub workers: &'a [usize],
    /// The running router has it.
    pub is_ours: bool,
}

impl Port<'_> {
    pub fn examine(&self, mut notes: Notes) {
        let (Some(link), Ok(device)) =
            (self.kernel.links().named(self.name), Device::named(self.name.as_str()))
        else {
            return notes.by_hand(
                Error,
                "it does not exist",
                "correct its name; `ip link` lists them",
            );
        };
        if link.mac.is_none() {
            return notes.by_hand(Error, "it is not Ethernet", "name an Ethernet interface");
        }
        let name = quoted(self.name);
        if !link.admin_up {
            notes.run(Error, "it is shut down", format!("ip link set dev {name} up"));
        } else if !link.carrier {
            notes.by_hand(Warning, "it has no carrier", "check the cable, and the other end");
        }
        if let Some(id) = link.xdp_program.filter(|_| !self.is_ours) {
            let cure = format!(
                "stop the program that owns it, or if none does: ip link set dev {name} xdp off"
            );
            notes.by_hand(Error, format!("XDP program {id} is attached to it"), cure);
        }
        self.driver(&mut notes, link, &device);
        self.mtu(&mut notes, link);
        self.offloads(&mut notes, link, &device);
    }

    fn driver(&self, notes: &mut Notes, link: &LinkInfo, device: &Device) {
        let (name, has) = (quoted(self.name), |feature| self.kernel.driver_has(link, feature));
        let (queues, most) =
            (device.queues().map_or(1, |queues| queues.rx), device.most_queues().unwrap_or(1));
        let modes = match (has(Feature::Native), has(Feature::ZeroCopy)) {
            (None, _) => "this kernel does not tell its XDP modes",
            (Some(true), Some(true)) => "native XDP, zero-copy",
            (Some(true), _) => "native XDP, copy mode",
            (Some(false), _) => "generic XDP, copy mode",
        };
        notes.ok(format!("{modes}; queues: {queues}; MTU {}", link.mtu));
        if has(Feature::Native) == Some(false) {
            notes.by_hand(
                Advice,
                "its driver has no XDP, so it is several times slower",
                "use a NIC whose driver has it",
            );
        }
        let workers = self.workers.len() as u32;
        let set_queues = format!(
            "ethtool -L {name} {}",
            if link.is_virtual {
                format!("rx {workers} tx {workers}")
            } else {
                format!("combined {workers}")
            }
        );
        match queues {
            _ if queues > MAX_QUEUES => {
                notes.run(Error, format!("it has more than {MAX_QUEUES} queues"), set_queues)
            }
            _ if queues < workers && most >= workers => notes.run(
                Advice,
                "some workers have no queue on it, and send by a slower socket",
                set_queues,
            ),
            _ if queues < workers => notes.by_hand(
                Advice,
                format!("it can have only {most} queues, so some workers send by a slower socket"),
                "use fewer workers",
            ),
            _ if queues % workers.max(1) != 0 => {
                notes.run(Advice, "its queues do not divide evenly among the workers", set_queues)
            }
            _ => {}
        }
        let near = if link.is_virtual {
            Vec::new()
        } else {
            cores_in(&format!("/sys/class/net/{}/device/local_cpulist", self.name))
        };
        if let Some(core) =
            self.workers.iter().find(|core| !near.is_empty() && !near.contains(core))
        {
            notes.by_hand(
                Advice,
                format!("core {core} is on another NUMA node"),
                format!("take `cores` from {near:?}"),
            );
        }
    }

    fn mtu(&self, notes: &mut Notes, link: &LinkInfo) {
        let (intent, set) =
            (&self.config.intent, |mtu| format!("ip link set dev {} mtu {mtu}", quoted(self.name)));
        if link.mtu > Dataplane::largest_possible_mtu() {
            notes.run(
                Warning,
                format!("packets over {} bytes will be dropped", Dataplane::largest_possible_mtu()),
                set(Dataplane::largest_possible_mtu()),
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
            notes.run(Warning, format!("the largest packets that enter here take an MTU of {needed} once encapsulated; the other end needs it too"), set(needed));
        }
    }

    fn offloads(&self, notes: &mut Notes, link: &LinkInfo, device: &Device) {
        let name = quoted(self.name);
        if device.has_lro().unwrap_or(false) {
            notes.run(
                Warning,
                "it merges received packets, which XDP cannot take",
                format!("ethtool -K {name} lro off"),
            );
        }
        let flows = self
            .config
            .intent
            .services
            .values()
            .flat_map(|service| service.ingress.iter().map(move |flow| (service, flow)));
        let needs_tags = flows
            .filter(|(_, flow)| flow.interface == self.name)
            .map(|(service, flow)| flow.vlan.is_some() || service.payload == Payload::Ethernet)
            .max();
        let hidden = "VLAN tags may be hidden from XDP, so that tagged frames seem untagged";
        match needs_tags {
            Some(true) if link.is_virtual => {
                notes.by_hand(Advice, hidden, "at its other end: ethtool -K PEER txvlan off")
            }
            Some(_) if !link.is_virtual && device.strips_vlan_tags().unwrap_or(false) => {
                notes.run(Warning, hidden, format!("ethtool -K {name} rxvlan off"))
            }
            _ => {}
        }
        let wants_offload = self.config.dataplane.offload.offload != Switch::Off
            && self.kernel.driver_has(link, Feature::Native) == Some(true);
        // A NIC's driver says that it takes them only once it has a program.
        if wants_offload && link.is_virtual && !self.kernel.takes_xdp_frames(link) {
            notes.by_hand(
                Advice,
                "it takes no frames from XDP, so its trees use the slower workers",
                "at its other end: ethtool -K PEER gro on",
            );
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
        let ways = segment.branches.iter().flat_map(|branch| branch.ways());
        ways.map(|(_, way)| added(matches!(segment.sid, Sid::Srv6(_)), way.segments.len()))
    });
    of_file.max().unwrap_or(added(intent.node.srv6_source.is_some(), 0))
        + if service.payload == Payload::Ethernet { 18 } else { 0 }
}
