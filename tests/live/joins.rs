//! Each LAN gets exactly what it has joined, from XDP as from the workers.

use std::net::IpAddr;

use ipnet::IpNet;
use serde_json::json;
use treesid_lab::{RouterProcess, wait_until};
use treesid_management::views::LanView;

use super::differential::assert_paths_give;
use super::probes::{Probes, silent_rig};
use super::rig::*;
use super::shapes::roomy;
use crate::offline::membership::messages::*;
use crate::offline::membership::with_membership;
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::plane::{Plane, srv6_sid_of};

const TREE: u32 = 15000;
const CONTEXT: u32 = 20001;

/// A port, and a VLAN on it.
type Lan = (&'static str, Option<u16>);

/// The hosts on LAN N list each sender whose number has bit N, so every set of them wants some packet.
/// A root's senders are on the second.
const LANS: [Lan; 3] = [("rx", None), ("src", None), ("rx", Some(8))];
/// In each IP version, a group that the hosts join by include lists, one by exclude lists, and one by both.
const GROUPS: [[&str; 3]; 2] =
    [["239.1.1.1", "239.1.1.2", "239.1.1.3"], ["ff05::1:1", "ff05::1:2", "ff05::1:3"]];
const EVERYBODYS_GROUP: &str = "ff05::3:1";
const NOBODYS_GROUP: &str = "239.4.1.1";

fn sender(group: &str, number: usize) -> String {
    format!("{}{number}", if group.contains(':') { "2001:db8:5::" } else { "198.51.100." })
}

fn own_group((port, vlan): Lan) -> String {
    format!("239.2.{}.{}", own_mac(port)[5], vlan.unwrap_or(0))
}

fn tagged_for((port, vlan): Lan, frame: Bytes) -> On {
    (port, vlan.map(|vlan| tagged(vlan, &frame)).unwrap_or(frame))
}

fn vlan_key((_, vlan): Lan) -> String {
    vlan.map(|vlan| format!(", vlan = {vlan}")).unwrap_or_default()
}

/// A group with its filter mode and its source list (RFC 9776 3.2).
struct Join {
    group: String,
    excludes: bool,
    sources: Vec<String>,
}

impl Join {
    fn reported_on(lan: Lan) -> Vec<Self> {
        let Some(bit) = LANS.iter().position(|other| *other == lan) else { return Vec::new() };
        let join = |(group, excludes): (&str, bool)| {
            let listed = (0..8).filter(|number| number >> bit & 1 == 1);
            let sources = listed.map(|number| sender(group, number)).collect();
            Self { group: group.into(), excludes, sources }
        };
        let modes = [false, true, bit == 1];
        GROUPS.into_iter().flat_map(|groups| groups.into_iter().zip(modes)).map(join).collect()
    }

    fn static_on(lan: Lan) -> [Self; 2] {
        let sources = vec![sender(EVERYBODYS_GROUP, 1)];
        [
            Self { group: own_group(lan), excludes: true, sources: Vec::new() },
            Self { group: EVERYBODYS_GROUP.into(), excludes: false, sources },
        ]
    }

    fn all_on(lan: Lan) -> impl Iterator<Item = Self> {
        Self::reported_on(lan).into_iter().chain(Self::static_on(lan))
    }

    fn admits(&self, flow: &Ip) -> bool {
        self.group == flow.destination && self.sources.contains(&flow.source) != self.excludes
    }

    /// Returns a report of the current state, after which the router has nothing to ask.
    fn report(&self) -> Bytes {
        let kind = if self.excludes { IS_EXCLUDE } else { IS_INCLUDE };
        let sources = Vec::from_iter(self.sources.iter().map(String::as_str));
        let records = [record(kind, &self.group, &sources)];
        if self.group.contains(':') { mld_report(&records) } else { v3_report("0.0.0.0", &records) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Leaf,
    Bud,
    /// A leaf whose Tree-SID was popped upstream, so that only the context label arrives.
    PoppedLeaf,
    /// A root with a branch and receivers of its own. Its ingress is by prefixes.
    Root,
    /// The same without the branch.
    LoneRoot,
}

#[derive(Clone, Debug)]
struct Case {
    plane: Plane,
    role: Role,
    has_context: bool,
    lans: Vec<Lan>,
    /// Whether `rx2`, which has no membership, is an egress too.
    has_plain_egress: bool,
    local_sources: Vec<(Lan, IpNet)>,
    /// Whether the second half of the LANs is that of a second service, which has a tree of its own.
    is_split: bool,
    cpumap: &'static str,
}

impl Case {
    fn new(plane: Plane, role: Role, lans: &[Lan]) -> Self {
        Self {
            plane,
            role,
            has_context: false,
            lans: lans.into(),
            has_plain_egress: false,
            local_sources: Vec::new(),
            is_split: false,
            cpumap: "off",
        }
    }

    /// Puts some senders of each IP version on the first LAN and on the last.
    fn with_local_sources(self) -> Self {
        let (first, last) = (self.lans[0], self.lans[self.lans.len() - 1]);
        let local_sources = [
            (first, "198.51.100.6/31"),
            (first, "2001:db8:5::1/128"),
            (last, "198.51.100.4/30"),
            (last, "2001:db8:5::6/127"),
            // It differs from the senders only in its upper half.
            (last, "2001:db8:4::/112"),
        ];
        let local_sources = local_sources.map(|(lan, prefix)| (lan, prefix.parse().unwrap()));
        Self { local_sources: local_sources.into(), ..self }
    }

    fn is_root(&self) -> bool {
        matches!(self.role, Role::Root | Role::LoneRoot)
    }

    fn has_branch(&self) -> bool {
        matches!(self.role, Role::Root | Role::Bud)
    }

    /// Returns the LANs of the service that gets the packets, and those of the second.
    fn by_service(&self) -> (&[Lan], &[Lan]) {
        self.lans.split_at(self.lans.len() / if self.is_split { 2 } else { 1 })
    }

    fn membership(&self, port: &str) -> String {
        let (mut joins, mut sources) = (String::new(), String::new());
        for &lan in self.lans.iter().filter(|lan| lan.0 == port) {
            for Join { group, sources, .. } in Join::static_on(lan) {
                let source = sources.first().map(|source| format!(", source = \"{source}\""));
                let keys = source.unwrap_or_default() + &vlan_key(lan);
                joins += &format!("{{ group = \"{group}\"{keys} }},");
            }
        }
        for (lan, prefix) in self.local_sources.iter().filter(|(lan, _)| lan.0 == port) {
            sources += &format!("{{ prefix = \"{prefix}\"{} }},", vlan_key(*lan));
        }
        format!("{{ static_joins = [{joins}], sources = [{sources}] }}")
    }

    fn config(&self) -> String {
        let egress = |lans: &[Lan], more: &str| {
            let key = |&lan: &Lan| format!("{{ interface = \"{}\"{} }},", lan.0, vlan_key(lan));
            format!("egress = [{}{more}]\n", lans.iter().map(key).collect::<String>())
        };
        let (lans, second) = self.by_service();
        let mut fields = egress(lans, if self.has_plain_egress { "\"rx2\"" } else { "" });
        if self.has_context {
            fields += &format!("context = ${CONTEXT}\n");
        }
        let branch = if self.has_branch() { "branch = [{ sid = $101, @b }]" } else { "" };
        let tree = format!("sid = ${TREE}\nleaf = true\n{branch}");
        let mut items = if self.is_root() {
            fields += r#"ingress = [{ interface = "src", group = "ff05::/16" },
                { interface = "src", source = "198.51.100.0/24", group = "239.0.0.0/8" }]"#;
            root(1, "", &tree) + &rooted_here(&service("tv", 1, &fields))
        } else {
            segment(1, &tree) + &service("tv", 1, &fields)
        };
        if self.is_split {
            items += &segment(2, &format!("sid = ${}\nleaf = true", TREE + 1));
            items += &service("radio", 2, &egress(second, ""));
        }
        let mut text = config(&self.plane.expand(&items));
        for port in PORTS {
            if port.len() == 1 {
                text = with_mtu(&text, port, 1700);
            } else if self.lans.iter().any(|lan| lan.0 == port) {
                text = with_membership(&text, port, &self.membership(port));
            }
        }
        text
    }

    fn flows(&self) -> Vec<Ip> {
        let listed = GROUPS.as_flattened().iter();
        let listed = listed.flat_map(|group| (0..8).map(|number| (group.to_string(), number)));
        let own = self.lans.iter().map(|&lan| (own_group(lan), 0));
        let others = [(EVERYBODYS_GROUP, 1), (EVERYBODYS_GROUP, 2), (NOBODYS_GROUP, 1)];
        let all = listed.chain(own).chain(others.map(|(group, number)| (group.into(), number)));
        all.map(|(group, number)| ip(&sender(&group, number), &group, 9)).collect()
    }

    fn wants(&self, lan: Lan, flow: &Ip) -> bool {
        let source = flow.source.parse::<IpAddr>().unwrap();
        Join::all_on(lan).any(|join| join.admits(flow))
            && !self.local_sources.iter().any(|it| it.0 == lan && it.1.contains(&source))
    }

    /// Returns the EtherType and the packet that carry `payload` to `sid`.
    fn carried(&self, (source, sid, ttl): (&str, u32, u8), payload: &[u8]) -> (u16, Bytes) {
        if self.plane == Plane::Mpls {
            let tree = (self.role != Role::PoppedLeaf).then_some((sid, 0, ttl));
            let stack = tree.into_iter().chain(self.has_context.then_some((CONTEXT, 0, 20)));
            return (MPLS, labels(&Vec::from_iter(stack), payload));
        }
        let outer = ip(source, &srv6_sid_of(sid), ttl);
        let protocol = if payload[0] >> 4 == 6 { 41 } else { 4 };
        let packet = match self.has_context {
            true => outer.carrying(43, &srh(protocol, 1, &[&srv6_sid_of(CONTEXT)], payload)),
            false => outer.carrying(protocol, payload),
        };
        (IPV6, packet)
    }

    /// Returns the frame that arrives with a datagram, and the copies that it must cause.
    fn forwarding(&self, flow: &Ip, data: &[u8]) -> (On, Vec<On>) {
        let (arrival, (ethertype, branch));
        if self.is_root() {
            arrival = multicast("src", flow, data);
            (ethertype, branch) = self.carried((NODE_SOURCE, 101, 64), &flow.ttl(8).udp(data));
        } else {
            let (outer, packet) = self.carried(("2001:db8::1", TREE, 20), &flow.udp(data));
            arrival = arriving("a", outer, &packet);
            (ethertype, branch) = self.carried(("2001:db8::1", 101, 19), &flow.udp(data));
        }
        let joined = self.by_service().0.iter().copied().filter(|&lan| self.wants(lan, flow));
        let lans = joined.chain(self.has_plain_egress.then_some(("rx2", None)));
        let lans = lans.filter(|&lan| lan != (arrival.0, None));
        let deliveries = lans.map(|lan| tagged_for(lan, delivered(lan.0, &flow.ttl(8), data).1));
        let branch = self.has_branch().then(|| leaving("b", ethertype, &branch));
        let copies = deliveries.chain(branch).collect();
        (arrival, copies)
    }

    /// Applies the configuration, and has the hosts report. Returns their reports.
    fn set_up(&self, router: &RouterProcess, probes: &mut Probes) -> Vec<On> {
        let await_lans = |holds: &dyn Fn(Lan, &LanView) -> bool| {
            let waited = wait_until("the LANs", || {
                let views = router.client().groups()?.lans;
                Ok(self.lans.iter().all(|&lan| {
                    let own = views.iter().filter(|it| (&*it.interface, it.vlan) == lan);
                    own.filter(|view| holds(lan, view)).count() == GROUPS.len()
                }))
            });
            assert!(waited.is_ok(), "{self:?}\n{}", ask(router, "show groups").stdout);
        };
        router.apply(&self.config()).unwrap();
        await_lans(&|_, view| view.delivers);
        let reports = self.lans.iter().flat_map(|&lan| {
            Join::reported_on(lan).into_iter().map(move |join| tagged_for(lan, join.report()))
        });
        let reports = Vec::from_iter(reports);
        probes.assert_answer(&reports, &[], "the reports");
        await_lans(&|lan, view| view.groups == Join::all_on(lan).count() / GROUPS.len());
        reports
    }

    /// `fallback` is part of the reason why the tree must stay with the workers, if it must.
    #[track_caller]
    fn assert_obeyed(&self, router: &RouterProcess, probes: &mut Probes, fallback: Option<&str>) {
        let (config, reports, flows) = (self.config(), self.set_up(router, probes), self.flows());
        // Every third datagram fills a LAN's MTU.
        let forwardings = flows.iter().enumerate().map(|(index, flow)| {
            let len = if index % 3 == 0 { 1500 - flow.udp(&[]).len() } else { 30 };
            self.forwarding(flow, &vec![index as u8; len])
        });
        let (frames, copies): (Vec<_>, Vec<_>) = forwardings.unzip();
        let is_unwanted = |flow: &&Ip| !self.by_service().0.iter().any(|&it| self.wants(it, flow));
        let counts_them = !self.has_plain_egress && self.role != Role::Root;
        let not_joined = if counts_them { flows.iter().filter(is_unwanted).count() } else { 0 };

        let mut replayed = replay(&config, &[reports, frames.clone()].concat());
        // The reports are not sent again.
        replayed.counters["to_kernel"] = json!({});
        let (mut sent, mut expected) = (replayed.sent.clone(), copies.concat());
        // A root's flow label is a hash.
        for (_, frame) in sent.iter_mut().filter(|(port, _)| *port == "b") {
            if self.is_root() && self.plane == Plane::Srv6 {
                frame[15..18].fill(0);
            }
        }
        sent.sort();
        expected.sort();
        assert!(sent == expected, "{} copies, not {}: {self:?}", sent.len(), expected.len());

        let dropped = || show(router, "counters")["drops"]["not_joined"].as_u64().unwrap();
        let before = dropped();
        let in_xdp = assert_paths_give(router, probes, &config, self.cpumap, &frames, &replayed);
        assert_eq!(dropped() - before, 2 * not_joined as u64, "{self:?}");
        let segments = show(router, "segments");
        for segment in segments["segments"].as_array().unwrap() {
            let reason = segment["path_reason"].as_str().unwrap_or_default();
            match fallback {
                Some(cause) => assert!(reason.contains(cause), "{reason}: {self:?}"),
                None => assert_eq!(segment["path"], "xdp", "{reason}: {self:?}"),
            }
        }
        let expected_in_xdp = match (fallback, self.role) {
            (Some(_), _) => 0,
            // A worker names the reason why a root makes no copy at all.
            (None, Role::LoneRoot) => copies.iter().filter(|it| !it.is_empty()).count(),
            (None, _) => frames.len(),
        };
        assert_eq!(in_xdp, expected_in_xdp as u64, "{self:?}");
    }
}

fn start() -> (Rig, RouterProcess, Probes) {
    let rig = roomy(silent_rig());
    let (router, probes) = (rig.start(&config("")), Probes::open(&rig));
    (rig, router, probes)
}

/// The virtual machines run these few cases on each kernel. They take every path through `joins.h`.
pub fn assert_xdp_obeys_joins(router: &RouterProcess, probes: &mut Probes) {
    let bud = Case { has_context: true, ..Case::new(Plane::Mpls, Role::Bud, &LANS) };
    let root = Case { cpumap: "on", ..Case::new(Plane::Srv6, Role::Root, &LANS) };
    let leaf = Case { has_context: true, ..Case::new(Plane::Srv6, Role::Leaf, &LANS[..2]) };
    for case in [bud.with_local_sources(), root, leaf] {
        case.assert_obeyed(router, probes, None);
    }
}

#[test]
fn every_role_delivers_to_every_set_of_up_to_three_lans() {
    let (_rig, router, mut probes) = start();
    let roles = [
        (Role::Leaf, false),
        (Role::Leaf, true),
        (Role::Bud, false),
        (Role::Bud, true),
        (Role::PoppedLeaf, true),
        (Role::Root, false),
        (Role::LoneRoot, false),
    ];
    for (count, has_plain_egress) in [(1, false), (2, false), (2, true), (3, false), (3, true)] {
        for (index, (role, has_context)) in roles.into_iter().enumerate() {
            let planes = if role == Role::PoppedLeaf { &[Plane::Mpls][..] } else { &Plane::BOTH };
            for &plane in planes {
                let cpumap = ["on", "off"][(count + index + plane as usize) % 2];
                let case = Case::new(plane, role, &LANS[..count]);
                let case = Case { has_context, has_plain_egress, cpumap, ..case };
                case.assert_obeyed(&router, &mut probes, None);
            }
        }
    }
}

#[test]
fn no_stream_goes_onto_its_senders_lan_and_xdp_knows_64_prefixes_of_senders() {
    let (_rig, router, mut probes) = start();
    for (count, role) in (1..).zip([Role::Leaf, Role::Root, Role::Bud]) {
        for plane in Plane::BOTH {
            let case = Case::new(plane, role, &LANS[..count]).with_local_sources();
            case.assert_obeyed(&router, &mut probes, None);
        }
    }
    for (total, fallback) in [(64, None), (65, Some("more than 64 prefixes of sources"))] {
        let mut case = Case::new(Plane::Mpls, Role::Leaf, &LANS).with_local_sources();
        // These sort first, so the last place has a prefix that matters.
        let unused = |number| (LANS[0], format!("10.{number}.0.0/16").parse().unwrap());
        case.local_sources.extend((case.local_sources.len()..total).map(unused));
        case.assert_obeyed(&router, &mut probes, fallback);
    }
    // A prefix holds back no sender of the other IP version.
    for prefix in ["0.0.0.0/0", "::/0", "::/2", "::/3"] {
        let local_sources = vec![(LANS[0], prefix.parse().unwrap())];
        let case = Case { local_sources, ..Case::new(Plane::Mpls, Role::Leaf, &LANS[..1]) };
        case.assert_obeyed(&router, &mut probes, None);
    }
}

#[test]
fn xdp_takes_32_lans_of_a_service_whichever_others_the_router_has_or_had() {
    let (_rig, router, mut probes) = start();
    // The LANs with hosts are the first and the last two.
    let wide = |plane, role, first_vlan: u16, count: u16| {
        let vlans = (first_vlan..first_vlan + count - 3).map(|vlan| ("rx", Some(vlan)));
        let lans = LANS[..1].iter().copied().chain(vlans).chain(LANS[1..].iter().copied());
        Case::new(plane, role, &Vec::from_iter(lans))
    };
    let too_many = Some("not within one block of 32 LANs");
    for (case, fallback) in [
        (Case { is_split: true, ..wide(Plane::Mpls, Role::Leaf, 200, 40) }, None),
        (Case::new(Plane::Mpls, Role::Leaf, &LANS[..1]), None),
        (wide(Plane::Mpls, Role::Bud, 10, 32).with_local_sources(), None),
        (wide(Plane::Srv6, Role::Root, 100, 32), None),
        (wide(Plane::Srv6, Role::Leaf, 100, 33).with_local_sources(), too_many),
        (wide(Plane::Mpls, Role::Root, 100, 70), too_many),
        (Case::new(Plane::Mpls, Role::Leaf, &LANS), None),
    ] {
        case.assert_obeyed(&router, &mut probes, fallback);
    }
}
