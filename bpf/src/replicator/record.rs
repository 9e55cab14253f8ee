//! Encoding a tree in the structures of `programs/trees.h`.

use std::io;
use std::mem::offset_of;

use super::lanes::{Lane, Lanes};
use super::spec::{OutputSpec, TreeSpec};
use crate::Action;
use crate::layout::{
    self, Plain, flags, frame_meta_size, output_kind, repair_limit, tree_flag, tree_limit,
};
use crate::sequence::ticks;

/// The most bytes that XDP can put in front of a copy. Drivers leave at least 192 bytes of
/// headroom, and the kernel takes 40 of them.
pub const MAX_HEADER_LEN: usize = tree_limit::MAX_HEADER_LEN.0 as usize;
/// The bytes of metadata that a frame carries in front of its body, from the ingress program to the
/// egress program.
pub const FRAME_META_LEN: usize = frame_meta_size::FRAME_META_LEN.0 as usize;

/// The bytes of metadata in a frame that also carries the LANs that have joined it.
pub const MASKED_META_LEN: usize = frame_meta_size::MASKED_META_LEN.0 as usize;
/// The bytes that a driver may put in front of a frame that it sends. virtio-net's header is the
/// longest.
const DRIVER_HEADROOM: usize = 32;

/// The most monitors that one tree can have backups for.
pub const MAX_GUARDS: usize = repair_limit::MAX_GUARDS.0 as usize;
/// The most tags that an [`Egress`](super::Egress) can have.
pub const MAX_TAGS: usize = tree_limit::MAX_TAGS.0 as usize;

const ETHERNET_LEN: usize = 14;
const OUTPUTS_AT: usize = size_of::<layout::tree>();
const HEADER_AT: usize = offset_of!(layout::output, header);
// An output is stored only as far as its header goes, so nothing may follow the header.
const _: () = assert!(HEADER_AT + MAX_HEADER_LEN == size_of::<layout::output>());

/// Returns the tree's record: a `struct tree`, its outputs lane by lane, its sequencing, its context, and
/// its guards.
pub(super) fn encode(tree: &TreeSpec, lanes: &Lanes, port_set: Action) -> io::Result<Vec<u8>> {
    let tags = |index: usize| tree.egresses.get(index).map_or(&[][..], |egress| &egress.tags);
    let lens = tree.outputs.iter().enumerate();
    let lens = lens.map(|(index, output)| output.header.len() + size_of_val(tags(index)));
    let max_header_len = lens.max().unwrap_or(0);
    if max_header_len > MAX_HEADER_LEN || tree.egresses.iter().any(|it| it.tags.len() > MAX_TAGS) {
        return Err(io::Error::other("a header is too long"));
    }
    let stride = (HEADER_AT + max_header_len).next_multiple_of(2);
    let context = tree.context.as_ref().map_or(&[][..], |context| context);
    let sequencing = tree.sequencing.map(|spec| layout::sequencing {
        address: spec.address,
        slots: spec.slots,
        max_age: ticks(spec.max_age) as u32,
        member: spec.member.into(),
        second: spec.second.0,
    });
    let sequencing = sequencing.as_ref().map_or(&[][..], Plain::as_bytes);
    let sequencing_at = OUTPUTS_AT + tree.outputs.len() * stride;
    let guards_at = sequencing_at + sequencing.len() + context.len();
    let head = layout::tree {
        flags: tree_flags(tree, lanes) as u16,
        front: tree.front,
        ttl: tree.ttl,
        room: tree.room,
        payload_room: tree.payload_room,
        hash_seed: tree.hash_seed,
        port_set: port_set.0,
        max_frame: tree.max_frame_len.unwrap_or(tree.room.saturating_add(tree.front.into())),
        // A record that is too long for these is too long for the arena too.
        copies: tree.outputs.len() as u16,
        guards_at: guards_at as u16,
        guards: tree.guards.len() as u16,
        down: tree.down,
        cpus: tree.cpu_limit.unwrap_or(u16::MAX),
        stride: stride as u8,
        padding: (max_header_len.saturating_sub(tree.front.into()) + DRIVER_HEADROOM) as u8,
        max_batch: tree.max_batch.unwrap_or(u8::MAX),
        prefers_workers: tree.prefers_workers.into(),
        sequencing_at: sequencing_at as u16,
        unused: [0; _],
        counts: Default::default(),
    };

    let mut record = Vec::with_capacity(guards_at + tree.guards.len() * size_of::<layout::guard>());
    record.extend(head.as_bytes());
    for &index in &lanes.outputs {
        let mut output = encode_output(tree, &tree.outputs[index], tags(index));
        if let Some(lan) = tree.lans.get(index).filter(|_| tree.outputs[index].delivers) {
            output.inner = lan.map_or(0, |bit| bit + 1);
        }
        record.extend(&output.as_bytes()[..stride]);
    }
    record.extend(sequencing);
    record.extend(context);
    for &(monitor, action) in &tree.guards {
        record.extend(layout::guard { monitor: monitor.into(), action: action.0 }.as_bytes());
    }
    Ok(record)
}

fn tree_flags(tree: &TreeSpec, lanes: &Lanes) -> u32 {
    let any_output = |delivers| tree.outputs.iter().any(|output| output.delivers == delivers);
    flags([
        (tree_flag::TREE_SRV6.0, tree.srv6),
        (tree_flag::TREE_ROOT.0, tree.root),
        (tree_flag::TREE_ETHERNET.0, tree.ethernet),
        (tree_flag::TREE_UNIFORM.0, tree.uniform),
        (tree_flag::TREE_BRANCHES.0, any_output(false)),
        (tree_flag::TREE_EXPOSES.0, tree.exposes),
        (tree_flag::TREE_DELIVERS.0, tree.delivers || any_output(true)),
        (tree_flag::TREE_CONTEXT.0, tree.context.is_some()),
        (tree_flag::TREE_NO_SERVICE.0, tree.has_no_service),
        (tree_flag::TREE_NOT_JOINED.0, tree.is_not_joined),
        (tree_flag::TREE_MASKED.0, !tree.lans.is_empty()),
        (tree_flag::TREE_SEQUENCED.0, tree.sequencing.is_some()),
        (tree_flag::TREE_BONDS.0, lanes.lanes.iter().any(Lane::is_bond)),
    ])
}

fn encode_output(tree: &TreeSpec, output: &OutputSpec, tags: &[[u8; 4]]) -> layout::output {
    let (mut header, len) = ([0; MAX_HEADER_LEN], output.header.len());
    header[..len].copy_from_slice(output.header);
    header[len..][..size_of_val(tags)].copy_from_slice(tags.as_flattened());
    // A TTL of zero marks a label that gets the packet's.
    let is_one_label =
        !tree.srv6 && matches!(output.header.get(ETHERNET_LEN..), Some([_, _, _, 0]));
    let kind = match output.delivers {
        true => output_kind::OUTPUT_DELIVERY,
        false if is_one_label && tags.is_empty() && usize::from(tree.front) == len => {
            output_kind::OUTPUT_ONE_LABEL
        }
        false => output_kind::OUTPUT_BRANCH,
    };
    layout::output {
        len: len as u8,
        outer: past_labels(output.header) as u8,
        inner: output.inner,
        port: output.port,
        kind: kind.0 as u8,
        tags: tags.len() as u8,
        header,
    }
}

/// Returns the offset of what follows the Ethernet header and a complete label stack, if there is one.
fn past_labels(header: &[u8]) -> usize {
    let Some(([.., 0x88, 0x47], rest)) = header.split_first_chunk::<ETHERNET_LEN>() else {
        return ETHERNET_LEN;
    };
    let bottom = rest.as_chunks::<4>().0.iter().position(|entry| entry[2] & 1 == 1);
    ETHERNET_LEN + bottom.map_or(0, |index| 4 * (index + 1))
}
