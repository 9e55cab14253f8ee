//! Encoding a tree in the structures of `programs/trees.h`.

use std::mem::offset_of;

use super::port_sets::PortSet;
use crate::Action;
use crate::layout::{self, Plain, flags, frame_meta_size, repair_limit, tree_flag, tree_limit};

/// The most bytes that XDP can put in front of a copy. Drivers leave at least 192 bytes of
/// headroom, and the kernel takes 40 of them.
pub const MAX_HEADER_LEN: usize = tree_limit::MAX_HEADER_LEN.0 as usize;
/// The bytes of metadata that a frame carries in front of its body, from the ingress program to the
/// egress program.
pub const FRAME_META_LEN: usize = frame_meta_size::FRAME_META_LEN.0 as usize;

/// The bytes that a driver may put in front of a frame that it sends. virtio-net's header is the
/// longest.
const DRIVER_HEADROOM: usize = 32;

/// The most monitors that one tree can have backups for.
pub const MAX_GUARDS: usize = repair_limit::MAX_GUARDS.0 as usize;
pub(super) const LINE: usize = 1 << tree_limit::LINE_SHIFT.0;

const OUTPUTS_AT: usize = size_of::<layout::tree>();
const HEADER_AT: usize = offset_of!(layout::output, header);
// An output is stored only as far as its header goes, so nothing may follow the header.
const _: () = assert!(HEADER_AT + MAX_HEADER_LEN == size_of::<layout::output>());

/// One copy that a tree makes of each packet.
#[derive(Clone, Copy, Debug)]
pub struct OutputSpec<'a> {
    /// The index of the device that sends the copy.
    pub ifindex: u32,
    /// The number of the port on which the copy is counted.
    pub port: u8,
    /// The copy's header, from Ethernet on, of at most [`MAX_HEADER_LEN`] bytes. XDP fills in the
    /// fields that depend on the packet.
    pub header: &'a [u8],
    /// The offset of the innermost IPv6 header in `header`, for SRv6.
    pub inner: u8,
    /// It is true for a leaf's output, which gets the decapsulated IP payload in place of the body.
    pub delivers: bool,
}

/// A tree for XDP to replicate. The *body* of a packet is the part that goes behind each branch's
/// header.
#[derive(Clone, Debug, Default)]
pub struct TreeSpec<'a> {
    /// It is true for SRv6, and false for SR-MPLS.
    pub srv6: bool,
    /// Whether packets enter the tree here, and so arrive without an encapsulation.
    pub root: bool,
    /// Whether a root carries the whole frame, and not only its IP packet.
    pub ethernet: bool,
    /// Whether a root or a leaf uses the uniform TTL model (RFC 3443) in place of the pipe model.
    pub uniform: bool,
    /// Whether some branch pushes no label, and so needs the EtherType of the body.
    pub exposes: bool,
    /// The context of the one service that a leaf delivers: its SID, or its label as four
    /// big-endian bytes followed by zeros.
    pub context: Option<[u8; 16]>,
    /// The bytes that the frame has before the body when the kernel clones it. It is at least
    /// [`FRAME_META_LEN`].
    pub front: u8,
    /// At a root, this is the outer TTL. Elsewhere it is the lowest TTL that XDP replicates.
    pub ttl: u8,
    /// The length in bytes of the longest body. A packet with a longer one goes to a worker.
    pub room: u16,
    /// The length in bytes of the longest payload to deliver. A packet with a longer one goes to a
    /// worker.
    pub payload_room: u16,
    /// The number of copies of each packet that have no way out, and are counted as dropped.
    pub down: u16,
    /// The seed of the flow hash, from which an SRv6 root makes flow labels.
    pub hash_seed: u64,
    /// Only CPUs below this number can send to all of its ports. On others, packets go to a worker.
    pub cpu_limit: Option<u16>,
    /// There must be at least one output, and each must be on a port of its own.
    pub outputs: Vec<OutputSpec<'a>>,
    /// Each guard is a monitor, and the action that packets take while it has failed. There are at
    /// most [`MAX_GUARDS`].
    pub guards: Vec<(u16, Action)>,
}

/// Returns the tree's record, in whole cache lines: a `struct tree`, its outputs, and its guards.
pub(super) fn encode(tree: &TreeSpec, set: PortSet) -> Vec<u8> {
    let max_header_len = tree.outputs.iter().map(|output| output.header.len()).max().unwrap_or(0);
    let stride = (HEADER_AT + max_header_len).next_multiple_of(8);
    let guards_at = OUTPUTS_AT + usize::from(set.modulus) * stride;
    let context = tree.context.unwrap_or_default();
    let head = layout::tree {
        flags: tree_flags(tree) as u8,
        front: tree.front,
        ttl: tree.ttl,
        stride: stride as u8,
        room: tree.room,
        payload_room: tree.payload_room,
        port_set: set.slot,
        modulus: set.modulus,
        copies: tree.outputs.len() as u16,
        down: tree.down,
        hash_seed: tree.hash_seed,
        context: std::array::from_fn(|at| u32::from_ne_bytes(context.as_chunks().0[at])),
        guards: tree.guards.len() as u16,
        // A record that is too long for this is too long for the arena too.
        guards_at: guards_at as u16,
        cpus: tree.cpu_limit.unwrap_or(u16::MAX),
        padding: (max_header_len.saturating_sub(tree.front.into()) + DRIVER_HEADROOM) as u8,
        unused: [0; _],
        // `Replicator::counts` reads these as 64-bit words.
        packets: 0u64,
        bytes: 0u64,
        body_bytes: 0u64,
        unused_too: [0; _],
    };

    let mut record = head.as_bytes().to_vec();
    record.resize(guards_at, 0);
    for output in &tree.outputs {
        let at = OUTPUTS_AT + (output.ifindex % u32::from(set.modulus)) as usize * stride;
        let len = HEADER_AT + output.header.len().min(MAX_HEADER_LEN);
        record[at..][..len].copy_from_slice(&encode_output(output).as_bytes()[..len]);
    }
    for &(monitor, action) in &tree.guards {
        record.extend(layout::guard { monitor: monitor.into(), action: action.0 }.as_bytes());
    }
    record.resize(record.len().next_multiple_of(LINE), 0);
    record
}

fn tree_flags(tree: &TreeSpec) -> u32 {
    let any_output = |delivers| tree.outputs.iter().any(|output| output.delivers == delivers);
    flags([
        (tree_flag::TREE_SRV6.0, tree.srv6),
        (tree_flag::TREE_ROOT.0, tree.root),
        (tree_flag::TREE_ETHERNET.0, tree.ethernet),
        (tree_flag::TREE_UNIFORM.0, tree.uniform),
        (tree_flag::TREE_BRANCHES.0, any_output(false)),
        (tree_flag::TREE_EXPOSES.0, tree.exposes),
        (tree_flag::TREE_DELIVERS.0, any_output(true)),
        (tree_flag::TREE_CONTEXT.0, tree.context.is_some()),
    ])
}

fn encode_output(output: &OutputSpec) -> layout::output {
    let (mut header, len) = ([0; MAX_HEADER_LEN], output.header.len().min(MAX_HEADER_LEN));
    header[..len].copy_from_slice(&output.header[..len]);
    layout::output {
        len: output.header.len() as u8,
        inner: output.inner,
        port: output.port,
        delivers: output.delivers.into(),
        header,
    }
}
