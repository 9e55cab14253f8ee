//! Answering an echo request (RFC 8029 4.4, RFC 6425 4.2).

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Once;
use std::time::Duration;

use socket2::{Domain, Socket, Type};
use treesid_engine::forward::EchoArrival;
use treesid_netlink::{host_addresses, interface_addresses};
use treesid_policy::Router;
use treesid_policy::model::{
    Branch, InstanceId, Key, Label, NextHop, PolicyId, Segment, SegmentId, Sid, TreeId,
    UnicastLabel,
};

use crate::message::{self, Downstream, Echo, Identity, Tlv, TreeInstance, code, tlv};
use crate::packet::unwrap_request;

/// The longest delay of a reply. Together with the rate limit on requests, it bounds the number of
/// replies that are waiting.
const MAX_JITTER: Duration = Duration::from_secs(10);
pub const MAX_DOWNSTREAMS: usize = 256;
/// An identity lists at most this many addresses, and as many node SIDs.
const MAX_IDENTITY_ENTRIES: usize = 16;
/// A Pad TLV that starts with this byte is copied into the reply (RFC 8029 3.5).
const COPY_PAD: u8 = 2;
const SUPPORTED_TLVS: [u16; 8] = [
    tlv::FEC_STACK,
    tlv::OLD_DOWNSTREAM,
    tlv::PAD,
    tlv::VENDOR,
    tlv::REPLY_TOS,
    tlv::RESPONDER,
    tlv::JITTER,
    tlv::DOWNSTREAM,
];

/// Answers the echo request in the IP packet `packet`, or ignores it if it is damaged or needs no
/// reply.
///
/// The reply is sent through the kernel's UDP stack, after any jitter that the request asks for, up
/// to 10 seconds. The function must be called inside a Tokio runtime.
pub fn answer(router: &Router, arrival: EchoArrival, packet: &[u8]) {
    let Some((sender, request)) =
        unwrap_request(packet).and_then(|(sender, bytes)| Some((sender, Echo::read(bytes)?)))
    else {
        return;
    };
    let Some(reply) = reply_to(&request, router, arrival) else { return };
    let node = &router.intent().node;
    let source = [Some(node.address), node.srv6_source.map(IpAddr::V6)]
        .into_iter()
        .flatten()
        .find(|own| own.is_ipv4() == sender.is_ipv4());
    let jitter = request
        .values(tlv::JITTER)
        .find_map(<[u8]>::first_chunk)
        .map(|bytes| Duration::from_millis(u32::from_be_bytes(*bytes).into()));
    let class = request.values(tlv::REPLY_TOS).find_map(<[u8]>::first).copied().unwrap_or(0);
    tokio::spawn(async move {
        if let Some(jitter) = jitter {
            tokio::time::sleep(jitter.min(MAX_JITTER).mul_f32(fastrand::f32())).await;
        }
        if let Err(error) = send(source, sender, class, &reply.write()) {
            tracing::debug!("cannot answer the ping from {sender}: {error}");
        }
    });
}

/// Sends a reply from `source`, or from an address of the kernel's choice if this host does not
/// have that one. The socket is closed at once, so that nothing is left listening.
fn send(source: Option<IpAddr>, to: SocketAddr, class: u8, bytes: &[u8]) -> io::Result<()> {
    let socket = Socket::new(Domain::for_address(to), Type::DGRAM.nonblocking(), None)?;
    socket.set_reuse_address(true)?;
    let any = if to.is_ipv4() {
        socket
            .set_ttl_v4(255)
            .and_then(|()| socket.set_tos_v4(class.into()))
            .map(|()| IpAddr::from([0_u8; 4]))
    } else {
        socket
            .set_unicast_hops_v6(255)
            .and_then(|()| socket.set_tclass_v6(class.into()))
            .map(|()| IpAddr::from([0_u8; 16]))
    }?;
    let bind = |port| {
        let at = |address| socket.bind(&SocketAddr::new(address, port).into());
        at(source.unwrap_or(any)).or_else(|_| at(any))
    };
    bind(EchoArrival::UDP_PORT).or_else(|error| {
        // RFC 8029 4.5 asks for this port, but the sender knows a reply by its handle (4.6).
        static WARNING: Once = Once::new();
        WARNING.call_once(|| {
            let port = EchoArrival::UDP_PORT;
            tracing::warn!(
                "pings are answered from another UDP port while {port} is taken: {error}"
            )
        });
        bind(0)
    })?;
    socket.send_to(bytes, &to.into()).map(drop)
}

/// Builds the reply to `request`, without sending it (RFC 8029 4.4, RFC 6425 4.2).
///
/// It returns `None` if the message is not a request, does not ask for a reply by UDP, is meant for
/// another responder, or has [`ONLY_IF_TTL_EXPIRED`](message::ONLY_IF_TTL_EXPIRED) set while its
/// TTL has not expired.
pub fn reply_to(request: &Echo, router: &Router, arrival: EchoArrival) -> Option<Echo> {
    let awaits_ttl_expiry = request.flags & message::ONLY_IF_TTL_EXPIRED != 0
        && arrival.label.is_some_and(|(_, ttl)| ttl > 1);
    if request.kind != message::REQUEST
        || ![message::REPLY_BY_UDP, message::REPLY_WITH_ROUTER_ALERT].contains(&request.reply_mode)
        || awaits_ttl_expiry
    {
        return None;
    }
    let reply = |code, subcode, tlvs| {
        Some(Echo {
            flags: 0,
            kind: message::REPLY,
            code,
            subcode,
            received: message::timestamp(),
            tlvs: Some(tlvs),
            ..request.clone()
        })
    };
    let fecs = request.values(tlv::FEC_STACK).next().and_then(Tlv::read_all).unwrap_or_default();
    let (Some(tlvs), Some(fec)) = (&request.tlvs, fecs.last()) else {
        return reply(code::MALFORMED, 0, Vec::new());
    };
    if !is_for_this_node(request, router) {
        return None;
    }
    let unknown: Vec<_> = tlvs
        .iter()
        .filter(|tlv| tlv.kind < tlv::FIRST_OPTIONAL && !SUPPORTED_TLVS.contains(&tlv.kind))
        .cloned()
        .collect();
    if !unknown.is_empty() {
        return reply(
            code::TLV_NOT_UNDERSTOOD,
            0,
            vec![Tlv::with_sub_tlvs(tlv::ERRORED, &unknown)],
        );
    }
    let instance = match TreeInstance::matches_fec_type(fec).then(|| TreeInstance::read(&fec.value))
    {
        Some(None) => return reply(code::MALFORMED, 0, Vec::new()),
        instance => instance.flatten(),
    };

    let (mut code, segment) = validate_fec(router, arrival, instance);
    let mut tlvs: Vec<_> = tlvs
        .iter()
        .filter(|tlv| tlv.kind == tlv::PAD && tlv.value.first() == Some(&COPY_PAD))
        .cloned()
        .collect();
    if let Some(asked) = request.values(tlv::DOWNSTREAM).next() {
        let branches =
            segment.map(|(id, segment)| downstreams(router, id, segment)).unwrap_or_default();
        code = if code == code::SWITCHED && !branches.is_empty() {
            code::SEE_DOWNSTREAM
        } else {
            code
        };
        tlvs.extend(branches.iter().map(|branch| branch.write(arrival.depth)));
        let identity = identity(router, arrival);
        if asked.get(3).is_some_and(|flags| flags & Downstream::WANTS_INTERFACE_AND_LABELS != 0) {
            let entry = arrival.label.map(|(label, ttl)| {
                label.value() << 12 | u32::from(arrival.depth == 1) << 8 | u32::from(ttl)
            });
            tlvs.push(message::write_interface(
                identity.addresses.first().copied().unwrap_or(router.intent().node.address),
                entry,
            ));
        }
        tlvs.extend(request.values(tlv::IDENTITY).next().map(|_| identity.write()));
    }
    reply(code, arrival.depth, tlvs)
}

/// Returns whether the request names this node as its responder, or names none (RFC 6425 3.2). A
/// node cannot tell whether it is on the path to an egress, so a request that names an egress
/// address gets no reply (RFC 9961 3.1.1).
fn is_for_this_node(request: &Echo, router: &Router) -> bool {
    const NODE_ADDRESSES: [u16; 2] = [3, 4];
    let named = request
        .values(tlv::RESPONDER)
        .next()
        .and_then(Tlv::read_all)
        .and_then(|all| all.into_iter().next());
    let is_own = |address| {
        address == router.intent().node.address || host_addresses().any(|(_, own)| own == address)
    };
    named.is_none_or(|named| {
        NODE_ADDRESSES.contains(&named.kind)
            && message::address_of(&named.value).is_some_and(is_own)
    })
}

/// Checks the tree instance against the label that the request arrived with. It returns the return
/// code, and the segment if that label is the segment's Replication-SID.
fn validate_fec(
    router: &Router,
    arrival: EchoArrival,
    instance: Option<TreeInstance>,
) -> (u8, Option<(SegmentId, &Segment)>) {
    let intent = router.intent();
    let tree = instance.map(|instance| {
        (PolicyId::new(instance.root, TreeId(instance.tree_id)), InstanceId(instance.instance_id))
    });
    let of_instance = || {
        tree.into_iter().flat_map(|(tree, wanted)| {
            intent.segments_of(tree).filter(move |(id, _)| id.instance_id == wanted)
        })
    };
    let Some((label, _)) = arrival.label else {
        // With the Tree-SID popped upstream, a service is all that a leaf needs.
        let is_served = |(tree, _)| {
            intent
                .services
                .values()
                .any(|service| service.tree == tree && !service.egress.is_empty())
        };
        let is_leaf = of_instance().any(|(_, segment)| segment.leaf) || tree.is_some_and(is_served);
        return (if is_leaf { code::EGRESS } else { code::NO_MAPPING }, None);
    };
    if let Some((&id, segment)) =
        of_instance().find(|(_, segment)| segment.sid == Sid::Label(label))
    {
        let code = match segment.leaf {
            true => code::EGRESS,
            false if segment.branches.is_empty() => code::NOT_FORWARDED,
            false => code::SWITCHED,
        };
        return (code, Some((id, segment)));
    }
    let code = match router.items_with_sid(Sid::Label(label)).next() {
        None => code::NO_LABEL_ENTRY,
        Some(Key::Label(_) | Key::SrPolicy(_)) => code::SWITCHED,
        Some(_) if of_instance().next().is_some() => code::OTHER_LABEL,
        Some(_) => code::NO_MAPPING,
    };
    (code, None)
}

/// Returns one mapping for each copy that the segment sends, and one for each branch that is down.
/// If several next hops share the flows of a copy, only the first is listed.
pub fn downstreams(router: &Router, id: SegmentId, segment: &Segment) -> Vec<Downstream> {
    let describe = |branch: &Branch, next_hop: Option<NextHop>, sids: &[Sid], code| {
        let labels = sids.iter().filter_map(|sid| sid.label());
        let labels = labels.chain(branch.sid.is_none().then_some(Label::IMPLICIT_NULL));
        let link = next_hop.and_then(|next_hop| router.link(next_hop.interface));
        Downstream {
            mtu: link.map_or(0, |link| link.mtu as u16),
            next_hop: next_hop.map(|next_hop| next_hop.address),
            code,
            labels: labels.map(Label::value).collect(),
        }
    };
    let mut all = Vec::new();
    for (branch, status) in segment.branches.iter().zip(router.segment_status(id, segment).branches)
    {
        all.extend(
            status
                .copies
                .iter()
                .map(|(next_hop, sids)| describe(branch, Some(*next_hop), sids, code::SWITCHED)),
        );
        if !status.up {
            let sids = Vec::from_iter(branch.primary.segments.iter().copied().chain(branch.sid));
            all.push(describe(branch, branch.primary.next_hop, &sids, code::NOT_FORWARDED));
        }
    }
    all.truncate(MAX_DOWNSTREAMS);
    all
}

fn identity(router: &Router, arrival: EchoArrival) -> Identity {
    let interface = router.ports().find_map(|(name, port)| (port == arrival.port).then_some(name));
    let addresses = interface.into_iter().flat_map(interface_addresses);
    let own = router
        .intent()
        .labels
        .iter()
        .filter(|(_, label)| **label == UnicastLabel::Local)
        .map(|(label, _)| label.value());
    Identity {
        addresses: addresses.take(MAX_IDENTITY_ENTRIES).collect(),
        node_sids: own.take(MAX_IDENTITY_ENTRIES).collect(),
    }
}
