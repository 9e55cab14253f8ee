//! Sending one echo request down a tree instance, and collecting the replies.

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
/// The request asks for enough jitter to spread a large tree's replies out to this rate.
const REPLIES_PER_MILLISECOND: usize = 20;
/// After the last expected reply, the probe waits this much longer to detect duplicates.
const DUPLICATE_WAIT: Duration = Duration::from_millis(50);
/// A Pad TLV that starts with this byte is left out of the reply (RFC 8029 3.5).
const DROP_PAD: u8 = 1;

/// The parameters of one echo request that a router sends down an MPLS tree instance.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Probe {
    /// The root of the tree. `None` means the probing router.
    pub root: Option<IpAddr>,
    /// The Tree-ID, which identifies the tree at its root.
    pub tree_id: u32,
    /// The instance to test. `None` means the active one or, if the router knows of no active
    /// instance, the last of those that it has a segment of.
    pub instance_id: Option<u16>,
    /// The address that replies are sent to, which must be one of the probing host's. `None` means
    /// the router's node address.
    pub source: Option<IpAddr>,
    /// The only node that should reply (RFC 6425 3.2.2). `None` lets every node reply.
    pub responder: Option<IpAddr>,
    /// The length in bytes to pad the request's IP packet to. Padding is rounded up to a multiple
    /// of 4 bytes, and is omitted unless more than 4 bytes are lacking.
    pub size: u16,
    /// The longest time to wait for replies. The router waits for 60 seconds at most.
    pub timeout: Duration,
    /// The sequence number of the request, which each reply repeats.
    pub sequence: u32,
    /// For a traceroute, this holds the TTL and the number of replies to wait for. With a TTL of 0,
    /// nothing is sent. `None` makes a ping, which has a TTL of 255.
    pub trace: Option<(u8, usize)>,
}

/// The replies to one [`Probe`], with the probing router's own part in the tree.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProbeResult {
    /// The tree instance that the request was sent down.
    pub instance: TreeInstance,
    /// The node address of the probing router.
    pub node: IpAddr,
    /// Whether the probing router is itself a leaf of the instance.
    pub is_leaf: bool,
    /// The probing router's own branches, of which at most 256 are listed.
    pub downstream: Vec<Downstream>,
    /// The nodes that should answer a ping: the probe's `responder` if it has one, and otherwise
    /// the policy's leaves. Only the root knows those, so on another router the list is empty.
    pub leaves: Vec<IpAddr>,
    /// The replies in order of arrival, including duplicates.
    pub replies: Vec<Reply>,
}

/// One echo reply to a [`Probe`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reply {
    /// The source address of the reply.
    pub from: IpAddr,
    /// The return code, for which [`message::code`] has names.
    pub code: u8,
    /// The round-trip time in milliseconds, which includes any jitter that the responder added.
    pub milliseconds: f64,
    /// The responder's branches. Only a traceroute asks for them.
    pub downstream: Vec<Downstream>,
    /// The addresses and node SIDs of the responder. The addresses always include `from`.
    pub identity: Identity,
}

/// Returns the MPLS segment that the probe starts from.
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

/// Returns the time over which responders should spread their replies (RFC 6425 3.3).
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

/// Sends the echo request that `probe` describes, and returns a future that collects the replies.
///
/// The request has already been sent when the function returns. It must be called inside a Tokio
/// runtime.
///
/// # Errors
///
/// The call fails if the router has no MPLS segment of that tree instance, if the host does not
/// have the source address, or if a socket cannot be opened.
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
    // Enlarging the buffer needs a privilege. Without it, only the largest trees lose replies.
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
