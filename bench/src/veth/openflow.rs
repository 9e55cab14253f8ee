//! The OpenFlow groups and flows by which Open vSwitch does each case's work.

use treesid_engine::wire::MacAddr;

use super::trees::{FIRST_GROUP, ROUTER_MAC, SERVICES, TESTER_MAC, context, downstream, vlan};
use crate::pktgen::packet::offset;
use crate::{Case, Role};

/// The groups that share a branch's flows are numbered from here, above the trees.
const FIRST_SELECT_GROUP: u32 = 1 << 24;

/// Open vSwitch has no SRv6 replication and no live-live. It is not measured with many trees, or
/// as the leaf that live-live is compared with.
pub fn can_do(case: Case) -> bool {
    case.trees == 1
        && !case.role.is_live_live()
        && !matches!(case.role, Role::Srv6Transit | Role::Srv6Root | Role::ContextLeaf)
}

/// The input is port 1.
fn send(output: usize) -> String {
    format!("output:{}", output + 2)
}

fn addressed(destination: MacAddr) -> String {
    format!("set_field:{ROUTER_MAC}->eth_src,set_field:{destination}->eth_dst")
}

/// Returns the commands of `ovs-ofctl` for one tree, in order.
pub fn commands(case: Case, tree: u32) -> Vec<String> {
    let (group, mut commands) = (offset(FIRST_GROUP, tree), Vec::new());
    let routed = format!("dec_ttl,{}", addressed(MacAddr::of_group(group)));
    let mut bucket = |branch: usize| {
        let swap = format!("set_field:{}->mpls_label", downstream(tree, branch));
        let tag = format!("push_vlan:0x8100,set_field:{}->vlan_vid", 0x1000 | vlan(branch));
        let ports = Vec::from_iter(case.ports_of(branch).map(send));
        let port = &ports[0];
        match case.role {
            Role::Ecmp => {
                let id = FIRST_SELECT_GROUP + 256 * tree + branch as u32;
                let buckets = ports.join(",bucket=");
                commands.push(format!("add-group lab group_id={id},type=select,bucket={buckets}"));
                format!("{swap},group:{id}")
            }
            Role::Bud if branch + 1 == case.fan_out => "pop_mpls:0x0800,resubmit(,1)".into(),
            Role::Subinterfaces => format!("{swap},{tag},{port}"),
            Role::VlanLeaf => format!("{tag},{port}"),
            Role::EthernetLeaf | Role::ServicesLeaf => port.clone(),
            _ => format!("{swap},{port}"),
        }
    };
    let buckets: String =
        (0..case.fan_out).map(|branch| format!(",bucket={}", bucket(branch))).collect();
    commands.push(format!("add-group lab group_id={tree},type=all{buckets}"));

    let mut add = |matched: &str, actions: &str| {
        commands.push(format!("add-flow lab {matched},actions={actions}"))
    };
    let (labelled, popped) =
        (format!("in_port=1,mpls,mpls_label={tree}"), format!("table=1,ip,nw_dst={group}"));
    let (copies, swapped) =
        (format!("group:{tree}"), format!("dec_mpls_ttl,{}", addressed(TESTER_MAC)));
    match case.role {
        Role::MplsRoot => {
            let push =
                format!("dec_ttl,push_mpls:0x8847,set_mpls_ttl:64,{}", addressed(TESTER_MAC));
            add(&format!("in_port=1,ip,nw_dst={group}"), &format!("{push},{copies}"));
        }
        Role::EthernetLeaf => {
            add(&labelled, &format!("decap(),decap(packet_type(ns=0,type=0)),{copies}"))
        }
        Role::VlanLeaf => {
            add(&labelled, "pop_mpls:0x0800,resubmit(,1)");
            add(&popped, &format!("{routed},{copies}"));
        }
        Role::ServicesLeaf => {
            add(&labelled, "pop_mpls:0x8847,resubmit(,1)");
            for service in 0..SERVICES {
                add(
                    &format!("table=1,mpls,mpls_label={}", context(service)),
                    "pop_mpls:0x0800,resubmit(,1)",
                );
            }
            add(&popped, &format!("{routed},{copies}"));
        }
        _ => add(&labelled, &format!("{swapped},{copies}")),
    }
    if case.role == Role::Bud {
        add(&popped, &format!("{routed},{}", send(case.fan_out - 1)));
    }
    commands
}
