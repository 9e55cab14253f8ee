//! The rules of `docs/forwarding.md`, applied to one packet at a time in the plainest way.

use super::packet::{Outer, Packet};
use super::setup::{
    Branch, CORE, Instance, Service, Setup, Tree, context_label, context_sid, far_label, far_sid,
};
use crate::support::node::{NODE_SOURCE, On, PORTS, delivered, leaving};
use crate::support::packets::*;

pub fn forward(setup: &Setup, packet: &Packet) -> Vec<On> {
    let mut sent = match packet.outer {
        Some(outer) => transit(setup, packet, outer),
        None => root(setup, packet),
    }
    .unwrap_or_default();
    sent.retain(|(port, frame)| frame.len() - 14 <= setup.mtu(port));
    sent.sort_by_key(|(port, _)| PORTS.iter().position(|name| name == port));
    sent
}

/// None if the branch is down.
fn way_out(setup: &Setup, branch: &Branch) -> Option<&'static str> {
    let port = branch
        .port
        .or_else(|| Some(setup.unicast[branch.segments.first().copied().or(branch.sid)?]?.0))?;
    setup.resolved[port].then_some(CORE[port])
}

/// Of equals the last wins, as the higher discriminator does.
fn active<'a>(setup: &Setup, tree: &'a Tree) -> Option<&'a Instance> {
    let has_way_out = |instance: &Instance| {
        instance.branches.iter().any(|branch| way_out(setup, branch).is_some())
    };
    let valid = |instance: &&Instance| instance.leaf || has_way_out(instance);
    let paths = tree
        .instances
        .iter()
        .flatten()
        .filter(|instance| tree.rooted_here && instance.preference.is_some());
    paths.filter(valid).max_by_key(|instance| {
        (instance.branches.is_empty() || has_way_out(instance), instance.preference)
    })
}

fn mpls_copy(
    setup: &Setup,
    packet: &Packet,
    branch: &Branch,
    (class, ttl): (u8, u8),
    below: Option<(u32, u8, u8)>,
    payload: &[u8],
) -> Option<On> {
    let steering = branch.segments.iter().map(|&far| (far, 255));
    let mut stack: Vec<_> = steering
        .chain(branch.sid.map(|far| (far, ttl)))
        .map(|(far, ttl)| (far_label(far), class, ttl))
        .collect();
    let port = way_out(setup, branch)?;
    if branch.port.is_none() {
        match setup.unicast[stack[0].0 as usize - 100]? {
            (_, true) => _ = stack.remove(0),
            (_, false) => stack[0].0 += 100,
        }
    }
    stack.extend(below);
    Some(leaving(
        port,
        if stack.is_empty() { packet.header.ethertype() } else { MPLS },
        &labels(&stack, payload),
    ))
}

fn encapsulate(header: &Ip, sids: &[String], protocol: u8, payload: &[u8]) -> Bytes {
    let listed: Vec<_> = sids[1..].iter().rev().map(String::as_str).collect();
    match listed.len() as u8 {
        0 => header.to(&sids[0]).carrying(protocol, payload),
        left => header.to(&sids[0]).carrying(43, &srh(protocol, left, &listed, payload)),
    }
}

fn deliveries(service: &Service, packet: &Packet) -> Vec<On> {
    let ports = service.egress.iter().filter(|_| packet.header.ttl > 1);
    ports
        .map(|port| delivered(port, &packet.header.ttl(packet.header.ttl - 1), &packet.data))
        .collect()
}

fn transit(setup: &Setup, packet: &Packet, outer: Outer) -> Option<Vec<On>> {
    let (tree, slot) = setup.owner(outer.sid);
    let instance = if slot == 2 { active(setup, tree) } else { tree.instances[slot].as_ref() }?;
    if outer.ttl <= 1 || outer.ttl < instance.threshold {
        return None;
    }
    let copy = |branch: &Branch| {
        if !tree.srv6 {
            return mpls_copy(
                setup,
                packet,
                branch,
                (outer.class, outer.ttl - 1),
                outer.labels_below(),
                &packet.header.udp(&packet.data),
            );
        }
        let (protocol, payload) = outer.ipv6_payload(packet);
        let mut bytes =
            outer.ipv6(&far_sid(branch.sid?), outer.ttl - 1).carrying(protocol, &payload);
        if !branch.segments.is_empty() {
            let steering = Ip { source: NODE_SOURCE.into(), ..outer.ipv6("::", 64) };
            bytes = encapsulate(
                &steering,
                &branch.segments.iter().copied().map(far_sid).collect::<Vec<_>>(),
                41,
                &bytes,
            );
        }
        Some(leaving(way_out(setup, branch)?, IPV6, &bytes))
    };
    let service = tree
        .services
        .iter()
        .flatten()
        .find(|service| instance.leaf && service.context == outer.context);
    Some(
        instance
            .branches
            .iter()
            .filter_map(copy)
            .chain(service.into_iter().flat_map(|service| deliveries(service, packet)))
            .collect(),
    )
}

fn root(setup: &Setup, packet: &Packet) -> Option<Vec<On>> {
    let steered = |flow: usize| {
        let (tree, service) = setup.steering[flow]?;
        let tree = Some(&setup.trees[tree]).filter(|tree| tree.rooted_here)?;
        Some((tree, tree.services[service].as_ref()?))
    };
    let (tree, service) =
        steered(packet.flow).or_else(|| steered(1).filter(|_| packet.flow == 0))?;
    let instance = active(setup, tree).filter(|_| packet.header.ttl > 1)?;
    let (header, class) = (packet.header.ttl(packet.header.ttl - 1), packet.header.class);
    let (payload, ttl) = (header.udp(&packet.data), if tree.uniform { header.ttl } else { 64 });
    let copy = |branch: &Branch| {
        if !tree.srv6 {
            let context = service.context.map(|context| (context_label(context), class >> 5, ttl));
            return mpls_copy(setup, packet, branch, (class >> 5, ttl), context, &payload);
        }
        let sids: Vec<_> = branch
            .segments
            .iter()
            .copied()
            .chain(branch.sid)
            .map(far_sid)
            .chain(service.context.map(context_sid))
            .collect();
        Some(leaving(
            way_out(setup, branch)?,
            IPV6,
            &encapsulate(
                &ip(NODE_SOURCE, "::", ttl).class(class & 0xfc),
                &sids,
                packet.protocol(),
                &payload,
            ),
        ))
    };
    let local = if instance.leaf { deliveries(service, packet) } else { Vec::new() };
    Some(instance.branches.iter().filter_map(copy).chain(local).collect())
}
