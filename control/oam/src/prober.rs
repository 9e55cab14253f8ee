//! Sending one echo request down a tree instance, and gathering the replies.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use af_xdp::PacketSocket;
use anyhow::{Context, Result, ensure};
use nix::sys::socket::{setsockopt, sockopt};
use serde::{Deserialize, Serialize};
use tokio::net::UdpSocket;
use treesid_engine::memory::{Emitted, MemoryWorker};
use treesid_netlink::Links;
use treesid_policy::Router;
use treesid_policy::model::{PolicyId, Segment, SegmentId, TreeId};

use crate::message::{self, Downstream, Echo, Identity, Tlv, TreeInstance, tlv};
use crate::packet::wrap_request;
use crate::responder::downstreams;

const MAX_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_REPLIES: usize = 200_000;
/// The replies of a large tree are spread out to this rate.
const REPLIES_PER_MILLISECOND: usize = 20;
/// After the last reply that is expected, a doubled packet has so long to show itself.
const DUPLICATE_WAIT: Duration = Duration::from_millis(50);
const DROP_PAD: u8 = 1;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Probe {
    /// This node, if none.
    pub root: Option<IpAddr>,
    pub tree_id: u32,
    /// The active one, if none.
    pub instance_id: Option<u16>,
    /// Where replies go: the node's address, if none.
    pub source: Option<IpAddr>,
    /// Only this node is to answer.
    pub responder: Option<IpAddr>,
    /// The least length of the IP packet.
    pub size: u16,
    pub timeout: Duration,
    pub sequence: u32,
    /// For a traceroute: the TTL, and the number of replies that ends the wait. With TTL 0 nothing is sent.
    pub trace: Option<(u8, usize)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProbeResult {
    pub instance: TreeInstance,
    /// The one that sent it.
    pub node: IpAddr,
    pub is_leaf: bool,
    pub downstream: Vec<Downstream>,
    /// Those that should answer a ping, as far as the node knows.
    pub leaves: Vec<IpAddr>,
    pub replies: Vec<Reply>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reply {
    pub from: IpAddr,
    pub code: u8,
    /// With the jitter, and the way back.
    pub milliseconds: f64,
    pub downstream: Vec<Downstream>,
    pub identity: Identity,
}

fn select_segment<'a>(router: &'a Router, probe: &Probe) -> Result<(SegmentId, &'a Segment)> {
    let (intent, own) = (router.intent(), router.intent().node.address);
    let tree = PolicyId::new(probe.root.unwrap_or(own), TreeId(probe.tree_id));
    let all: Vec<_> = intent.segments_of(tree).collect();
    let hint = if probe.root.is_none() { "; --root names another node's tree" } else { "" };
    ensure!(!all.is_empty(), "this node has no segment of tree {tree}{hint}");
    let active = router.active_segment(tree.tree_id()).filter(|_| tree.root() == own);
    let named = all
        .iter()
        .filter(|(id, _)| probe.instance_id.is_none_or(|wanted| wanted == id.instance_id.0));
    let instances =
        || Vec::from_iter(all.iter().map(|(id, _)| id.instance_id.0.to_string())).join(", ");
    let found = named.max_by_key(|(id, _)| Some(**id) == active);
    let &(&id, segment) = found.with_context(|| {
        format!("tree {tree} has no such instance here; it has {}", instances())
    })?;
    ensure!(
        segment.sid.label().is_some(),
        "segment {id} is SRv6; use plain `ping` to a leaf's Replication-SID (RFC 9524 2.2.2)"
    );
    Ok((id, segment))
}

fn jitter(probe: &Probe, result: &ProbeResult) -> Duration {
    let replies = probe.trace.map_or(result.leaves.len(), |(_, replies)| replies);
    Duration::from_millis((replies / REPLIES_PER_MILLISECOND) as u64).min(probe.timeout / 2)
}

fn request(probe: &Probe, result: &ProbeResult, source: SocketAddr) -> Result<(Echo, Vec<u8>)> {
    let mut tlvs = vec![result.instance.write()];
    let named = probe
        .responder
        .map(|node| Tlv { kind: if node.is_ipv4() { 3 } else { 4 }, value: message::octets(node) });
    tlvs.extend(named.map(|node| Tlv::with_sub_tlvs(tlv::RESPONDER, &[node])));
    let jitter = jitter(probe, result).as_millis();
    tlvs.extend(
        (jitter > 0)
            .then(|| Tlv { kind: tlv::JITTER, value: (jitter as u32).to_be_bytes().into() }),
    );
    tlvs.extend(probe.trace.iter().flat_map(|_| {
        [Downstream::of_all_routers(result.instance.root.is_ipv6()), Identity::default().write()]
    }));
    let mut echo = Echo {
        flags: message::VALIDATE_FEC | probe.trace.map_or(0, |_| message::ONLY_IF_TTL_EXPIRED),
        kind: message::REQUEST,
        reply_mode: message::REPLY_BY_UDP,
        handle: fastrand::u32(..),
        sequence: probe.sequence,
        sent: message::timestamp(),
        tlvs: Some(tlvs),
        ..Echo::default()
    };
    if let Some(padding @ 1..) =
        usize::from(probe.size).checked_sub(wrap_request(source, &echo.write())?.len() + 4)
    {
        echo.tlvs
            .get_or_insert_default()
            .push(Tlv { kind: tlv::PAD, value: vec![DROP_PAD; padding] });
    }
    wrap_request(source, &echo.write()).map(|packet| (echo, packet))
}

/// The request has left on return. Call it inside the runtime.
pub fn send(
    router: &Router,
    links: &Links,
    probe: Probe,
) -> Result<impl Future<Output = ProbeResult> + use<>> {
    let ((id, segment), node) = (select_segment(router, &probe)?, router.intent().node.address);
    let policy =
        router.intent().policies.get(&id.policy.tree_id()).filter(|_| id.policy.root() == node);
    let result = ProbeResult {
        instance: TreeInstance {
            root: id.policy.root(),
            tree_id: probe.tree_id,
            instance_id: id.instance_id.0,
        },
        node,
        is_leaf: segment.leaf,
        downstream: downstreams(router, id, segment),
        leaves: probe.responder.map_or_else(
            || policy.map(|policy| policy.leaves.clone()).unwrap_or_default(),
            |only| vec![only],
        ),
        replies: Vec::new(),
    };
    let source = probe.source.unwrap_or(node);
    let socket = std::net::UdpSocket::bind((source, 0))
        .with_context(|| format!("replies cannot come to {source}; give this host that address, or name another with --source"))?;
    // Without the privilege for it, only the largest trees lose replies.
    let _ = setsockopt(&socket, sockopt::RcvBufForce, &(16 << 20));
    socket.set_nonblocking(true)?;
    let (echo, packet) = request(&probe, &result, socket.local_addr()?)?;

    let (branches, mut copies) = (router.branches_for_probe(id, segment), Vec::new());
    MemoryWorker::new(0, packet.len() as u32 + 1024)?.originate(
        &branches,
        probe.trace.map_or(u8::MAX, |(ttl, _)| ttl),
        &packet,
        |emitted| {
            if let Emitted::Sent { port, frame } = emitted {
                copies.push((port, frame.to_vec()));
            }
        },
    );
    let start = Instant::now();
    for (name, port) in router.ports().filter(|_| !matches!(probe.trace, Some((0, _)))) {
        let frames: Vec<_> =
            copies.extract_if(.., |(other, _)| *other == port).map(|(_, frame)| frame).collect();
        if let Some(link) = links.named(name).filter(|_| !frames.is_empty()) {
            PacketSocket::bind(link.index)
                .with_context(|| format!("cannot send on {name}"))?
                .send(&frames);
        }
    }
    Ok(collect_replies(UdpSocket::from_std(socket)?, (probe, echo), start, result))
}

async fn collect_replies(
    socket: UdpSocket,
    (probe, request): (Probe, Echo),
    start: Instant,
    mut result: ProbeResult,
) -> ProbeResult {
    let mut pending: BTreeSet<_> =
        result.leaves.iter().copied().filter(|&leaf| leaf != result.node).collect();
    let (mut deadline, mut buffer) = (start + probe.timeout.min(MAX_TIMEOUT), vec![0; 1 << 16]);
    while result.replies.len() < MAX_REPLIES && Instant::now() < deadline {
        let has_all = match probe.trace {
            Some((_, replies)) => result.replies.len() >= replies,
            None => !result.leaves.is_empty() && pending.is_empty(),
        };
        if has_all {
            deadline = deadline.min(Instant::now() + DUPLICATE_WAIT + jitter(&probe, &result));
        }
        let received =
            tokio::time::timeout_at(deadline.into(), socket.recv_from(&mut buffer)).await;
        let Ok(Ok((len, from))) = received else { break };
        let is_ours = |echo: &Echo| {
            (echo.kind, echo.handle, echo.sequence)
                == (message::REPLY, request.handle, request.sequence)
        };
        let Some(echo) = Echo::read(&buffer[..len]).filter(is_ours) else { continue };
        let mut identity = echo.values(tlv::IDENTITY).find_map(Identity::read).unwrap_or_default();
        identity.addresses.extend(
            echo.values(tlv::INTERFACE_AND_LABELS)
                .filter_map(message::read_interface)
                .chain([from.ip()]),
        );
        let downstream = echo.values(tlv::DOWNSTREAM).filter_map(Downstream::read).collect();
        result.replies.push(Reply {
            from: from.ip(),
            code: echo.code,
            milliseconds: start.elapsed().as_secs_f64() * 1e3,
            downstream,
            identity,
        });
        pending.remove(&from.ip());
    }
    result
}
