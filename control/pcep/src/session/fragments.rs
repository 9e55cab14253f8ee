//! Items that are too long for one message (RFC 8623 8).

use std::time::{Duration, Instant};

use super::{ErrorReport, Item};
use crate::codec::{
    Body, CodePoints, ErrorCode, HEADER_LEN, Leaves, LspFlags, MAX_MESSAGE_LEN, Message,
    MessageType, Object, U20,
};

/// An item's last fragment must arrive within this time of its first.
const REASSEMBLY_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_PARTIAL_ITEMS: usize = 64;
/// This many IPv6 addresses fill half a message.
const MAX_LEAVES_PER_OBJECT: usize = 2000;

/// Returns the item as one message, which may be too long to send.
pub(super) fn whole(Item { kind, srp, mut lsp, mut objects }: Item) -> Message {
    lsp.flags.remove(LspFlags::FRAGMENT);
    objects.splice(..0, srp.map(Body::Srp).into_iter().chain([Body::Lsp(lsp)]).map(Object::from));
    Message { kind, objects }
}

/// Returns whether a list of leaves must become several objects.
pub(super) fn has_long_leaves(message: &Message) -> bool {
    message.bodies().any(|body| match body {
        Body::LeavesV4(all) => all.leaves.len() > MAX_LEAVES_PER_OBJECT,
        Body::LeavesV6(all) => all.leaves.len() > MAX_LEAVES_PER_OBJECT,
        _ => false,
    })
}

/// Cuts up a message from [`whole`]. Each fragment repeats the SRP and LSP objects. A path stays with
/// its attributes.
pub(super) fn split(mut head: Message, codes: &CodePoints) -> Vec<Message> {
    let lsp_at = head.bodies().take_while(|body| matches!(body, Body::Srp(_))).count();
    let objects = head.objects.split_off(lsp_at + 1);
    let start = |flags| {
        let mut message = head.clone();
        if let Body::Lsp(lsp) = &mut message.objects[lsp_at].body {
            lsp.flags |= flags;
        }
        message
    };
    let len_of =
        |objects: &[Object]| objects.iter().map(|object| object.encoded_len(codes)).sum::<usize>();
    let mut last = start(LspFlags::empty());
    let room = MAX_MESSAGE_LEN.saturating_sub(HEADER_LEN + len_of(&last.objects));
    let (mut messages, mut waiting, mut used) = (Vec::new(), Vec::new(), 0);
    let mut objects = objects.into_iter().flat_map(split_leaves);
    while let Some(first) = objects.next() {
        let path = matches!(first.body, Body::PathAttributes(_)).then(|| objects.next()).flatten();
        let mut unit: Vec<_> = [first].into_iter().chain(path).collect();
        let len = len_of(&unit);
        if used + len > room && !waiting.is_empty() {
            let mut fragment = start(LspFlags::FRAGMENT);
            fragment.objects.append(&mut waiting);
            messages.push(fragment);
            used = 0;
        }
        waiting.append(&mut unit);
        used += len;
    }
    last.objects.append(&mut waiting);
    messages.push(last);
    messages
}

fn split_leaves(object: Object) -> Vec<Object> {
    fn parts<A: Copy>(
        all: &Leaves<A>,
        body: fn(Leaves<A>) -> Body,
        object: &Object,
    ) -> Vec<Object> {
        let part = |leaves: &[A]| body(Leaves { leaves: leaves.into(), ..*all });
        all.leaves
            .chunks(MAX_LEAVES_PER_OBJECT)
            .map(|leaves| Object { body: part(leaves), ..*object })
            .collect()
    }
    match &object.body {
        Body::LeavesV4(all) if all.leaves.len() > MAX_LEAVES_PER_OBJECT => {
            parts(all, Body::LeavesV4, &object)
        }
        Body::LeavesV6(all) if all.leaves.len() > MAX_LEAVES_PER_OBJECT => {
            parts(all, Body::LeavesV6, &object)
        }
        _ => vec![object],
    }
}

struct Partial {
    kind: MessageType,
    plsp_id: U20,
    srp_id: Option<u32>,
    /// This is `None` once the item has been rejected. The entry stays, or the last fragment would
    /// be taken for a complete item.
    item: Option<Item>,
    bytes: usize,
    deadline: Instant,
}

impl Partial {
    fn is_continued_by(&self, item: &Item) -> bool {
        (self.kind, self.plsp_id) == (item.kind, item.lsp.plsp_id)
            && (self.kind == MessageType::REPORT || self.srp_id == item.srp_id())
    }

    fn discard(&mut self) -> ErrorReport {
        (self.item, self.bytes) = (None, 0);
        let error = match self.kind {
            MessageType::REPORT => ErrorCode::REPORT_FRAGMENTS,
            MessageType::UPDATE => ErrorCode::UPDATE_FRAGMENTS,
            _ => ErrorCode::INITIATE_FRAGMENTS,
        };
        ErrorReport { srp_id: self.srp_id, error }
    }
}

pub(super) enum Reassembled {
    Complete(Item),
    Incomplete,
    Refused(ErrorReport),
    /// So many items are incomplete that there is no room even to remember a rejection.
    TooManyPartials(ErrorReport),
}

#[derive(Default)]
pub(super) struct Reassembly {
    partials: Vec<Partial>,
}

impl Reassembly {
    /// Adds a fragment or a complete item. `limit` bounds the bytes of all incomplete items
    /// together.
    pub fn add(
        &mut self,
        mut item: Item,
        limit: usize,
        codes: &CodePoints,
        now: Instant,
    ) -> Reassembled {
        let is_last = !item.lsp.flags.contains(LspFlags::FRAGMENT);
        let found = self.partials.iter().position(|partial| partial.is_continued_by(&item));
        if is_last && found.is_none() {
            return Reassembled::Complete(item);
        }
        item.lsp.flags.remove(LspFlags::FRAGMENT);
        let objects = std::mem::take(&mut item.objects);
        let mut partial =
            found.map(|at| self.partials.swap_remove(at)).unwrap_or_else(|| Partial {
                kind: item.kind,
                plsp_id: item.lsp.plsp_id,
                srp_id: item.srp_id(),
                item: Some(item),
                bytes: 0,
                deadline: now + REASSEMBLY_TIMEOUT,
            });
        if self.partials.len() >= MAX_PARTIAL_ITEMS {
            return Reassembled::TooManyPartials(partial.discard());
        }
        let mut outcome = Reassembled::Incomplete;
        if let Some(collected) = &mut partial.item {
            partial.bytes += objects.iter().map(|object| object.encoded_len(codes)).sum::<usize>();
            collected.objects.extend(objects);
            if partial.bytes + self.partials.iter().map(|other| other.bytes).sum::<usize>() > limit
            {
                outcome = Reassembled::Refused(partial.discard());
            }
        }
        if !is_last {
            self.partials.push(partial);
            return outcome;
        }
        match partial.item.take() {
            Some(whole) => Reassembled::Complete(whole),
            None => Reassembled::Refused(partial.discard()),
        }
    }

    /// Discards the incomplete items with this SRP-ID, since a rejected item may have been one of
    /// their fragments.
    pub fn invalidate(&mut self, srp_id: Option<u32>) {
        let invalid =
            self.partials.iter_mut().filter(|partial| srp_id.is_none() || partial.srp_id == srp_id);
        invalid.for_each(|partial| _ = partial.discard());
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.partials
            .iter()
            .filter(|partial| partial.item.is_some())
            .map(|partial| partial.deadline)
            .min()
    }

    pub fn expire(&mut self, now: Instant) -> Vec<ErrorReport> {
        let late = self
            .partials
            .iter_mut()
            .filter(|partial| partial.item.is_some() && partial.deadline <= now);
        late.map(Partial::discard).collect()
    }
}
