//! The MTU that each interface needs, and the commands that give it that.

use std::collections::{BTreeMap, BTreeSet};

use treesid_engine::live::Dataplane;
use treesid_management::views::AlarmView;
use treesid_mvpn::MvpnSettings;
use treesid_netlink::{LinkInfo, LinkKind, Links};
use treesid_policy::model::{Intent, InterfaceName, Payload, Service, Sid};

use super::Severity::{self, Advice, Warning};
use super::{Findings, quoted};
use crate::config::Config;

/// What a source sends unless it is told otherwise.
const ETHERNET_MTU: u32 = 1500;
const LABEL_LEN: u32 = 4;
const IPV6_HEADER_LEN: u32 = 40;

/// What the file's trees ask of the interfaces' MTUs.
pub struct MtuCheck<'a> {
    intent: &'a Intent,
    links: &'a Links,
    /// The largest MTU that every interface in the SR domain can have.
    core_limit: u32,
    /// The most that the root adds to the packets from each ingress.
    ingresses: BTreeMap<InterfaceName, u32>,
    /// The devices whose MTU rises with that of an interface in the SR domain, by ifindex.
    core_devices: BTreeSet<u32>,
    /// The least that other roots add to their packets, if their trees can pass through this node.
    transit_overhead: Option<u32>,
}

impl<'a> MtuCheck<'a> {
    pub fn new(config: &'a Config, links: &'a Links) -> Self {
        let (intent, mut ingresses) = (&config.intent, BTreeMap::<_, u32>::new());
        for (name, service) in intent.services.iter().filter(|(name, _)| intent.has_ingress(name)) {
            let added = overhead(intent, name, service);
            for flow in intent.ingress_of(name) {
                let most = ingresses.entry(flow.interface).or_default();
                *most = added.max(*most);
            }
        }
        let vpns = config.protocols.get::<MvpnSettings>().into_iter().flat_map(|it| &it.vpns);
        // A PCE chooses the data plane of a VPN's trees.
        for (&name, _) in intent.membership.iter().filter(|(_, it)| it.is_in_vpn) {
            let most = ingresses.entry(name).or_default();
            let is_srv6 = intent.node.srv6_source.is_some();
            let is_live_live =
                vpns.clone().any(|it| it.live_live.is_some() && it.interfaces.contains(&name));
            // A live-live VPN has a context.
            *most = header_len(is_srv6, is_live_live.into(), is_live_live).max(*most);
        }
        let core = intent.interfaces.iter().filter(|(_, interface)| interface.sr);
        let core = Vec::from_iter(core.filter_map(|(&name, _)| links.named(name)));
        let others =
            intent.segments.iter().filter(|(id, _)| id.policy.root() != intent.node.address);
        let others = others.map(|(_, segment)| matches!(segment.sid, Sid::Srv6(_)));
        let by_pce = (!config.pcep.pces.is_empty()).then_some(intent.node.srv6_source.is_some());
        Self {
            intent,
            links,
            core_limit: core.iter().map(|link| limit(links, link)).min().unwrap_or(u32::MAX),
            ingresses,
            core_devices: core
                .iter()
                .flat_map(|link| stack(links, link))
                .map(|it| it.index)
                .collect(),
            transit_overhead: others
                .chain(by_pce)
                .map(|is_srv6| header_len(is_srv6, 0, false))
                .max(),
        }
    }

    /// `alarms` are those of the running router.
    pub fn examine(
        &self,
        findings: &mut Findings,
        name: InterfaceName,
        link: &LinkInfo,
        alarms: &[AlarmView],
    ) {
        let carried =
            self.largest_from(name, link).filter(|_| !self.core_devices.contains(&link.index));
        let largest = carried.unwrap_or(u32::MAX).min(Dataplane::max_possible_mtu());
        if link.mtu > largest {
            let finding = format!("packets over {largest} bytes will be dropped");
            let command = format!("ip link set dev {} mtu {largest}", quoted(name));
            let senders = carried.map(|_| at_other_end("more", largest));
            return findings.add(Warning, finding, Some(command), senders);
        }
        let is_core = self.intent.interfaces.get(&name).is_some_and(|interface| interface.sr);
        let at_root = self.ingresses.iter().filter(|&(&edge, _)| is_core && edge != name);
        let at_root = at_root.filter_map(|(&edge, added)| {
            Some(self.largest_from(edge, self.links.named(edge)?)? + added)
        });
        let (at_root, lacks) = (at_root.max(), |needed: &u32| *needed > link.mtu);
        let in_transit =
            self.transit_overhead.filter(|_| is_core).map(|added| ETHERNET_MTU + added);
        let alarms = || alarms.iter().filter(|alarm| alarm.interface == name.as_str());
        let refused = alarms().filter_map(|alarm| alarm.needed_mtu).max();
        let devices = stack(self.links, link);
        // The workers' buffers suit the port, and the device below it may let in longer frames.
        let overflows = alarms().any(|alarm| alarm.counter == "rx_overflow");
        let let_in = devices
            .iter()
            .filter(|_| overflows)
            .map(|it| it.mtu.min(limit(self.links, link)))
            .max();
        let (severity, finding, needed) = if let Some(needed) = refused.filter(lacks) {
            let finding = format!("too_big: its MTU is {}, and the copies need {needed}", link.mtu);
            (Warning, finding, at_root.unwrap_or(0).max(needed))
        } else if let Some(needed) = at_root.filter(lacks) {
            let finding = format!(
                "the largest packets that enter here take an MTU of {needed} once encapsulated"
            );
            (Warning, finding, needed)
        } else if let Some(needed) = let_in.filter(lacks) {
            let finding = format!(
                "its MTU is {}, but the device below it lets in packets of {needed} bytes",
                link.mtu
            );
            (Warning, finding, needed)
        } else if let Some(needed) = in_transit.filter(lacks) {
            let finding = format!(
                "a packet of {ETHERNET_MTU} bytes takes an MTU of {needed} once encapsulated"
            );
            (Advice, finding, needed)
        } else if let Some(small) = devices.iter().find(|it| it.mtu < link.mtu) {
            // A bridge takes a large frame, and then drops it unseen at a member that is too small.
            let member = self.links.spec(small).name;
            (
                Warning,
                format!("its MTU is {}, but that of {member} is {}", link.mtu, small.mtu),
                link.mtu,
            )
        } else {
            return;
        };
        self.raise(findings, (severity, finding), link, needed);
    }

    /// Returns the largest packet that can enter by an ingress, and still fit the SR domain.
    fn largest_from(&self, name: InterfaceName, link: &LinkInfo) -> Option<u32> {
        let room = self.core_limit.saturating_sub(*self.ingresses.get(&name)?);
        // Otherwise making room for its packets would make them larger, without end.
        let is_core_too = self.core_devices.contains(&link.index);
        Some(link.mtu.min(room).min(if is_core_too { ETHERNET_MTU } else { u32::MAX }))
    }

    fn raise(&self, findings: &mut Findings, found: (Severity, String), link: &LinkInfo, mtu: u32) {
        let ((severity, finding), most) = (found, limit(self.links, link));
        if mtu > most {
            let cure = format!(
                "it cannot have more than {most}, so have the sources send packets that are {} bytes shorter",
                mtu - most
            );
            return findings.with_advice(severity, finding, cure);
        }
        let small = stack(self.links, link).into_iter().filter(|device| device.mtu < mtu);
        let set =
            |device| format!("ip link set dev {} mtu {mtu}", quoted(self.links.spec(device).name));
        let command = Vec::from_iter(small.map(set)).join(" && ");
        findings.add(severity, finding, Some(command), Some(at_other_end("less", mtu)));
    }
}

/// The cure for the neighbor's interface, which must not undo what suits it better.
pub fn at_other_end(comparison: &str, mtu: u32) -> String {
    format!("at its other end, if that has {comparison}: ip link set dev PEER mtu {mtu}")
}

/// Returns the devices whose MTU must be set for `link` to carry larger frames, in that order.
fn stack<'a>(links: &'a Links, link: &'a LinkInfo) -> Vec<&'a LinkInfo> {
    // A bond sets the MTU of its members.
    let bond =
        link.master.filter(|_| link.bond_member.is_some()).and_then(|it| links.with_index(it));
    let link = bond.unwrap_or(link);
    let members =
        if matches!(link.kind, LinkKind::Bond(_)) { Vec::new() } else { links.members(link) };
    let lower = link.lower.filter(|&index| index != link.index).and_then(|it| links.with_index(it));
    // The two ends of a pair, such as netkit's, each name the other.
    let lower = lower.filter(|lower| lower.lower != Some(link.index));
    lower.into_iter().chain(members).flat_map(|it| stack(links, it)).chain([link]).collect()
}

/// Returns the largest MTU that both the fast path and the devices of `link` can have.
fn limit(links: &Links, link: &LinkInfo) -> u32 {
    let devices =
        stack(links, link).into_iter().flat_map(|it| links.members(it).into_iter().chain([it]));
    devices.filter_map(|device| device.max_mtu).fold(Dataplane::max_possible_mtu(), u32::min)
}

/// `further` counts the SIDs beside the Replication-SID.
fn header_len(is_srv6: bool, further: u32, is_live_live: bool) -> u32 {
    match (is_srv6, further) {
        // Live-live's control word is as long as a label.
        (false, further) => LABEL_LEN * (1 + further + u32::from(is_live_live)),
        (true, 0) => IPV6_HEADER_LEN,
        (true, further) => IPV6_HEADER_LEN + 8 + 16 * further,
    }
}

/// The most that the root adds to a service's packets, as far as the file tells.
fn overhead(intent: &Intent, name: &str, service: &Service) -> u32 {
    let added = |is_srv6: bool, steering: usize| {
        let further = steering as u32 + u32::from(service.context.is_some());
        header_len(is_srv6, further, intent.live_live(name).is_some())
    };
    let of_file = intent.segments_of(service.tree).flat_map(|(_, segment)| {
        let paths = segment.branches.iter().flat_map(|branch| branch.paths());
        paths.map(|(_, path)| added(matches!(segment.sid, Sid::Srv6(_)), path.segments.len()))
    });
    of_file.max().unwrap_or(added(intent.node.srv6_source.is_some(), 0))
        + if service.payload == Payload::Ethernet { 18 } else { 0 }
}
