//! Taking frames from a pool as copies of one packet.

use std::ptr::NonNull;

use super::{HEADROOM, Pool};
use crate::Frame;
use crate::vectors::{Vector, vector_before};

const WIDTH: usize = size_of::<Vector>();

impl Pool {
    /// Gives `each` a copy of `model` for every one of `wanted`. The first `FRONT` bytes of each copy
    /// are what `front` returns, and so need not be copied first.
    ///
    /// # Panics
    /// If too few frames are [available](Self::available).
    #[inline(always)]
    pub fn clone_for<Item, const FRONT: usize>(
        &mut self,
        wanted: &[Item],
        model: &[u8],
        front: impl Fn(&Item) -> [u8; FRONT],
        each: impl FnMut(&Item, Frame),
    ) {
        const { assert!(FRONT <= HEADROOM, "a frame's capacity may be as small as its headroom") };
        let len = model.len();
        // A short packet's end is one or two vectors, which may overlap its front.
        let is_within =
            |vectors| (vectors * WIDTH..=HEADROOM.min(FRONT + vectors * WIDTH)).contains(&len);
        // At one offset in their chunks, short copies would all compete for the same few sets of the cache.
        let start = HEADROOM + ((self.free.len() * 8) & self.stagger_mask);
        if len <= FRONT {
            self.take_each(wanted, start, len, (None, None), front, each);
        } else if is_within(1) {
            self.take_each(wanted, start, len, (None, Some(vector_before(model, 0))), front, each);
        } else if is_within(2) {
            let tail = (Some(vector_before(model, WIDTH)), Some(vector_before(model, 0)));
            self.take_each(wanted, start, len, tail, front, each);
        } else {
            self.clone_long(wanted, model, front, each);
        }
    }

    /// It is `cold` so that short packets do not pay for saving registers around its calls.
    #[cold]
    #[inline(never)]
    fn clone_long<Item, const FRONT: usize>(
        &mut self,
        wanted: &[Item],
        model: &[u8],
        front: impl Fn(&Item) -> [u8; FRONT],
        each: impl FnMut(&Item, Frame),
    ) {
        let model = &model[..model.len().min(self.chunk_mask as usize + 1 - HEADROOM)];
        let rest = &model[FRONT..];
        for &offset in self.free.iter().rev().take(wanted.len()) {
            // SAFETY: the chunk is free, and has room for the model.
            unsafe {
                let start = self.base.add(offset as usize + HEADROOM + FRONT);
                start.copy_from_nonoverlapping(NonNull::from(rest).cast(), rest.len());
            }
        }
        self.take_each(wanted, HEADROOM, model.len(), (None, None), front, each);
    }

    /// Takes a frame of `len` bytes for every one of `wanted`, and writes the vectors at its end and
    /// then its front. `len` must hold those vectors. It and `FRONT` must fit a chunk from `start` on.
    #[inline(always)]
    fn take_each<Item, const FRONT: usize>(
        &mut self,
        wanted: &[Item],
        start: usize,
        len: usize,
        (last_but_one, last): (Option<Vector>, Option<Vector>),
        front: impl Fn(&Item) -> [u8; FRONT],
        mut each: impl FnMut(&Item, Frame),
    ) {
        let kept = self.free.len().checked_sub(wanted.len()).expect("there are enough frames");
        // Taken out first, so that none is still listed if a closure panics.
        self.free.truncate(kept);
        // SAFETY: `truncate` left the offsets in place, and `start` lies in the first chunk.
        let (offsets, base) = unsafe {
            (
                std::slice::from_raw_parts(self.free.as_ptr().add(kept), wanted.len()),
                self.base.add(start),
            )
        };
        let chunk_mask = self.chunk_mask;
        for (item, &offset) in wanted.iter().zip(offsets) {
            // SAFETY: the chunk was free, as in `take`, and has room for `FRONT` bytes and for `len`.
            let frame = unsafe {
                let data = base.add(offset as usize);
                if let Some(vector) = last_but_one {
                    data.add(len - 2 * WIDTH).cast().write_unaligned(vector);
                }
                if let Some(vector) = last {
                    data.add(len - WIDTH).cast().write_unaligned(vector);
                }
                data.cast().write(front(item));
                Frame::new(data, len as u32, chunk_mask)
            };
            each(item, frame);
        }
    }
}
