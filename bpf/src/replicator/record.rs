//! A tree as the programs read it. The layouts here are those of `programs/trees.h`.

use super::port_sets::PortSet;
use crate::Action;
use crate::object::bits;

/// Drivers leave at least 192 bytes of headroom, and the kernel takes 40 of them.
pub const LONGEST_HEADER: usize = 150;
/// The least that a frame has in front of its body between the ingress and egress programs.
pub const STAMP_LEN: usize = 18;

/// What a driver may put in front of a frame that it sends. virtio-net's header is the longest.
const DRIVER_HEADROOM: usize = 32;

pub const MOST_GUARDS: usize = 256;
pub(super) const LINE: usize = 64;
/// The counters are the first three words of a record's second line.
pub(super) const COUNTERS_LINE: usize = 1;

#[derive(Clone, Copy, Debug)]
pub struct OutputSpec<'a> {
    pub ifindex: u32,
    pub port: u8,
    /// At most [`LONGEST_HEADER`] bytes.
    pub header: &'a [u8],
    /// Where its innermost IPv6 header starts.
    pub inner: u8,
    /// It takes the IP payload, not the body.
    pub delivers: bool,
}

#[derive(Clone, Debug, Default)]
pub struct TreeSpec<'a> {
    pub srv6: bool,
    pub root: bool,
    /// At a root, the payload is the whole frame.
    pub ethernet: bool,
    /// The TTL model, at a root or a leaf.
    pub uniform: bool,
    /// Some branch pushes no label.
    pub exposes: bool,
    /// The service label, as four bytes and zeros, or the context SID, of the one service delivered.
    pub context: Option<[u8; 16]>,
    /// What the frame has before the body when it is cloned.
    pub front: u8,
    /// At a root the outer TTL. Elsewhere, the lowest that is replicated.
    pub ttl: u8,
    /// The longest body, and the longest payload to deliver. Longer ones go to a worker.
    pub room: u16,
    pub payload_room: u16,
    /// Copies that have no way out.
    pub down: u16,
    pub hash_seed: u64,
    /// Only CPUs below this number can send to all of its ports. On others, packets go to a worker.
    pub cpu_limit: Option<u16>,
    /// At least one, and each on a port of its own.
    pub outputs: Vec<OutputSpec<'a>>,
    /// At most [`MOST_GUARDS`] monitors, and where packets go while each has failed.
    pub guards: Vec<(u16, Action)>,
}

/// A whole number of lines.
pub(super) fn encode(tree: &TreeSpec, set: PortSet) -> Vec<u8> {
    const OUTPUT_FIELDS: usize = 4;
    let any_output = |delivers| tree.outputs.iter().any(|output| output.delivers == delivers);
    let flags = [
        tree.srv6,
        tree.root,
        tree.ethernet,
        tree.uniform,
        any_output(false),
        tree.exposes,
        any_output(true),
        tree.context.is_some(),
    ];
    let longest = tree.outputs.iter().map(|output| output.header.len()).max().unwrap_or(0);
    let stride = (OUTPUT_FIELDS + longest).next_multiple_of(8);
    let numbers =
        [tree.room, tree.payload_room, set.slot, set.modulus, tree.outputs.len() as u16, tree.down];

    let mut record = vec![bits(flags), tree.front, tree.ttl, stride as u8];
    record.extend(numbers.into_iter().flat_map(u16::to_ne_bytes));
    record.extend(tree.hash_seed.to_ne_bytes());
    record.extend(tree.context.unwrap_or_default());
    let guards_at = 2 * LINE + usize::from(set.modulus) * stride;
    // A record that is too long for this is too long for the arena too.
    record.extend(
        [tree.guards.len() as u16, guards_at as u16].into_iter().flat_map(u16::to_ne_bytes),
    );
    record.extend(tree.cpu_limit.unwrap_or(u16::MAX).to_ne_bytes());
    record.push((longest.saturating_sub(tree.front.into()) + DRIVER_HEADROOM) as u8);
    record.resize(guards_at, 0);
    record.extend(
        tree.guards
            .iter()
            .flat_map(|&(monitor, action)| [monitor.into(), action.0])
            .flat_map(u32::to_ne_bytes),
    );
    record.resize(record.len().next_multiple_of(LINE), 0);
    for output in &tree.outputs {
        let slot =
            &mut record[2 * LINE + (output.ifindex % u32::from(set.modulus)) as usize * stride..];
        slot[..OUTPUT_FIELDS].copy_from_slice(&[
            output.header.len() as u8,
            output.inner,
            output.port,
            output.delivers.into(),
        ]);
        slot[OUTPUT_FIELDS..][..output.header.len()].copy_from_slice(output.header);
    }
    record
}
