//! The trees of all cases, and the router's configuration for them.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use treesid_engine::wire::MacAddr;

use crate::pktgen::packet::offset;
use crate::{Case, Role};

pub const INPUT: &str = "in";
pub const ROUTER_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);
pub const TESTER_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 2]);
/// Above every tree of the file.
pub const FIRST_PCE_LABEL: u32 = 500_000;
pub const ROUTER_ADDRESS: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 2);
/// The number of services of a leaf that has several.
pub const SERVICES: u32 = 16;
pub const FIRST_GROUP: IpAddr = IpAddr::V4(Ipv4Addr::new(232, 0, 0, 0));

pub fn output_name(output: usize) -> String {
    format!("out{output}")
}

pub fn vlan(branch: usize) -> u16 {
    10 + branch as u16
}

fn subinterface(branch: usize) -> String {
    format!("{}.{}", output_name(0), vlan(branch))
}

/// Returns the label of one of a leaf's services.
pub fn context(service: u32) -> u32 {
    500 + service
}

/// Each tree has a number, which is its Tree-ID and its label, and is part of its SID and its group.
pub struct Trees {
    /// Each shape, and the number of its first tree.
    shapes: Vec<(Case, u32)>,
}

/// Returns the number that a branch sends. It differs from the tree's, and from its other branches'.
pub fn downstream(tree: u32, output: usize) -> u32 {
    tree + 1 + output as u32
}

/// Returns the label of a live-live tree's second instance.
pub fn second_instance(tree: u32) -> u32 {
    tree + 400_000
}

pub fn sid(node: u16, number: u32) -> Ipv6Addr {
    Ipv6Addr::new(0x2001, 0xdb8, 0xcccc, node, 0, 0, (number >> 16) as u16, number as u16)
}

impl Trees {
    pub fn of(cases: &[Case]) -> Self {
        let (mut shapes, mut next) = (Vec::new(), 1000);
        for shape in cases.iter().map(|case| case.shape()) {
            if !shapes.iter().any(|(known, _)| *known == shape) {
                shapes.push((shape, next));
                next += shape.trees;
            }
        }
        Self { shapes }
    }

    pub fn shapes(&self) -> impl Iterator<Item = (Case, u32)> {
        self.shapes.iter().copied()
    }

    pub fn first_tree(&self, case: Case) -> u32 {
        self.shapes()
            .find_map(|(shape, first)| (shape == case.shape()).then_some(first))
            .unwrap_or_default()
    }

    pub fn outputs(&self) -> usize {
        self.shapes().map(|(shape, _)| shape.ports()).max().unwrap_or(0)
    }

    /// Returns the names and VLANs of the subinterfaces that the first output needs.
    pub fn subinterfaces(&self) -> impl Iterator<Item = (String, u16)> + use<> {
        let users = self.shapes().filter(|(shape, _)| shape.role == Role::Subinterfaces);
        (0..users.map(|(shape, _)| shape.fan_out).max().unwrap_or(0))
            .map(|branch| (subinterface(branch), vlan(branch)))
    }

    /// `dataplane` has the keys of that section.
    pub fn config(&self, dataplane: &str) -> String {
        let mut text = format!(
            "[node]\naddress = \"192.0.2.2\"\nsrv6_source = \"{ROUTER_ADDRESS}\"\nsrlb = [{FIRST_PCE_LABEL}, 1048575]\n[dataplane]\n{dataplane}\n"
        );
        let ports = (0..self.outputs()).map(output_name).chain([INPUT.into()]);
        for name in ports.chain(self.subinterfaces().map(|(name, _)| name)) {
            text +=
                &format!("[[interface]]\nname = \"{name}\"\nsr = true\nmac = \"{ROUTER_MAC}\"\n");
            if name != INPUT && self.shapes().any(|(shape, _)| shape.role == Role::JoinedLeaf) {
                text += "membership = true\n";
            }
            text += &format!(
                "[[neighbor]]\ninterface = \"{name}\"\naddress = \"fe80::2\"\nmac = \"{TESTER_MAC}\"\n"
            );
        }
        text.extend(self.shapes().flat_map(|(shape, first)| {
            let count = if shape.role == Role::JoinedLeaf { 1 } else { shape.trees };
            (first..first + count).map(move |tree| tree_config(shape, tree))
        }));
        text
    }
}

/// The label by which a branch shares its flows between two next hops.
fn shared_label(branch: usize) -> usize {
    100 + branch
}

fn branch_config(case: Case, tree: u32, branch: usize) -> String {
    let path = match case.role {
        Role::Ecmp => format!("segments=[{}]", shared_label(branch)),
        Role::Subinterfaces => next_hop(&subinterface(branch)),
        _ => next_hop(&output_name(branch % case.ports())),
    };
    format!("{{sid={},{path}}},", written(case.role, 3, downstream(tree, branch)))
}

fn next_hop(interface: &str) -> String {
    format!("interface=\"{interface}\",next_hop=\"fe80::2\"")
}

fn written(role: Role, node: u16, number: u32) -> String {
    match role {
        Role::Srv6Transit | Role::Srv6Root => format!("\"{}\"", sid(node, number)),
        _ => number.to_string(),
    }
}

fn tree_config(case: Case, tree: u32) -> String {
    let Case { role, fan_out, .. } = case;
    let is_root = matches!(role, Role::MplsRoot | Role::Srv6Root);
    let branch_count = match role {
        Role::VlanLeaf | Role::EthernetLeaf | Role::ServicesLeaf | Role::JoinedLeaf => 0,
        Role::ContextLeaf | Role::LiveLiveLeaf | Role::OneTreeLeaf => 0,
        Role::Bud => fan_out - 1,
        _ => fan_out,
    };
    let branches: String =
        (0..branch_count).map(|branch| branch_config(case, tree, branch)).collect();
    let id = format!("root=\"192.0.2.{}\"\ntree_id={tree}\n", if is_root { 2 } else { 1 });
    let segment = format!(
        "[[segment]]\n{id}instance_id=1\nsid={}\nleaf={}\nbranch=[{branches}]\n",
        written(role, 2, tree),
        branch_count < fan_out
    );
    let service = |number: u32, fields: &str| {
        let egress = |branch| match role {
            Role::VlanLeaf => {
                format!("{{interface=\"{}\",vlan={}}},", output_name(0), vlan(branch))
            }
            _ => format!("\"{}\",", output_name(branch)),
        };
        let egress: String = (branch_count..fan_out).map(egress).collect();
        format!("[[service]]\nname=\"{tree}.{number}\"\n{id}egress=[{egress}]\n{fields}\n")
    };
    let rest: String = match role {
        Role::MplsRoot | Role::Srv6Root => {
            let group = offset(FIRST_GROUP, tree);
            service(0, &format!("ingress=[{{interface=\"{INPUT}\",group=\"{group}\"}}]"))
                + &format!("[[policy]]\ntree_id={tree}\ncandidate_path=[{{instance_id=1}}]\n")
        }
        Role::Bud | Role::VlanLeaf | Role::JoinedLeaf => service(0, ""),
        Role::EthernetLeaf => service(0, "payload=\"ethernet\""),
        Role::ServicesLeaf => {
            (0..SERVICES).map(|at| service(at, &format!("context={}", context(at)))).collect()
        }
        Role::ContextLeaf => service(0, &format!("context={}", context(0))),
        Role::LiveLiveLeaf | Role::OneTreeLeaf => {
            service(0, &format!("context={}\nredundancy=\"live-live\"", context(0)))
                + &format!(
                    "[[segment]]\n{id}instance_id=2\nsid={}\nleaf=true\n",
                    second_instance(tree)
                )
        }
        Role::Ecmp => (0..fan_out)
            .map(|branch| {
                let via = case
                    .ports_of(branch)
                    .map(|port| format!("{{{}}},", next_hop(&output_name(port))));
                format!(
                    "[[label]]\nlabel={}\nvia=[{}]\n",
                    shared_label(branch),
                    via.collect::<String>()
                )
            })
            .collect(),
        _ => String::new(),
    };
    segment + &rest
}
