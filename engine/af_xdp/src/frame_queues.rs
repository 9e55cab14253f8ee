//! Lists of frames that are filled together, in a few instructions for each frame.

use std::ptr::NonNull;

use crate::{Frame, Pool};

const QUEUES: usize = 1 << u8::BITS;

/// One list of frames for each value of a byte. They share one capacity, so a whole group of copies
/// needs only one check. Nothing is allocated after [`FrameQueues::new`].
#[derive(Debug)]
#[repr(C)]
pub struct FrameQueues {
    /// Where each list's next frame goes. The vector's own length is set only when it is taken.
    ends: [NonNull<Frame>; QUEUES],
    /// The bytes of each list's frames.
    bytes: [u32; QUEUES],
    /// Every list has room for at least so many more frames.
    room: usize,
    capacity: usize,
    lists: Box<[Vec<Frame>; QUEUES]>,
}

// SAFETY: `ends` point into `lists`, which the value owns.
unsafe impl Send for FrameQueues {}

impl FrameQueues {
    /// Creates empty lists that can hold `capacity` frames together.
    pub fn new(capacity: usize) -> Self {
        let mut lists = Box::new(std::array::from_fn(|_| Vec::with_capacity(capacity)));
        let ends = lists.each_mut().map(start_of);
        Self { ends, bytes: [0; QUEUES], room: capacity, capacity, lists }
    }

    #[inline(always)]
    fn claim(&mut self, frames: usize) {
        self.room = self.room.checked_sub(frames).expect("the queues have room");
    }

    /// # Safety
    /// Room must have been claimed for the frame.
    #[inline(always)]
    unsafe fn push_claimed(&mut self, queue: u8, frame: Frame) {
        let (end, len) = (self.ends[usize::from(queue)], frame.len() as u32);
        // SAFETY: the list has room, so the slot is in its allocation and holds nothing.
        unsafe {
            end.write(frame);
            self.ends[usize::from(queue)] = end.add(1);
        }
        self.bytes[usize::from(queue)] = self.bytes[usize::from(queue)].wrapping_add(len);
    }

    /// Appends a frame to a list.
    ///
    /// # Panics
    /// If the lists are full.
    #[inline(always)]
    pub fn push(&mut self, queue: u8, frame: Frame) {
        self.claim(1);
        // SAFETY: its room is claimed.
        unsafe { self.push_claimed(queue, frame) };
    }

    /// Makes copies as [`Pool::clone_for`] does, and appends each to the list that `queue` names.
    ///
    /// # Panics
    /// If the pool has too few frames, or the lists too little room.
    #[inline(always)]
    pub fn push_clones<Item, const FRONT: usize>(
        &mut self,
        pool: &mut Pool,
        wanted: &[Item],
        model: &[u8],
        front: impl Fn(&Item) -> [u8; FRONT],
        queue: impl Fn(&Item) -> u8,
    ) {
        self.claim(wanted.len());
        // SAFETY: the closure is called once for each of `wanted`, whose room is claimed.
        pool.clone_for(wanted, model, front, move |item, frame| unsafe {
            self.push_claimed(queue(item), frame)
        });
    }

    /// Gives `each` every list that has frames, in order, with the number of their bytes. Frames
    /// that it leaves in a list are lost to their pool.
    #[inline]
    pub fn drain(&mut self, mut each: impl FnMut(u8, &mut Vec<Frame>, usize)) {
        let mut remaining = self.capacity - std::mem::take(&mut self.room);
        // The search ends when every frame has been found, so low numbers are the fastest.
        for (queue, list) in (0..=u8::MAX).zip(self.lists.iter_mut()) {
            if remaining == 0 {
                break;
            }
            let end = &mut self.ends[usize::from(queue)];
            let len = (end.addr().get() - list.as_ptr().addr()) / size_of::<Frame>();
            if len > 0 {
                // `each` may panic, or replace the vector, and `end` must then not point into it.
                let mut taken = std::mem::take(list);
                *end = start_of(list);
                let capacity = std::mem::take(&mut self.capacity);
                // SAFETY: `push_claimed` has written so many frames.
                unsafe { taken.set_len(len) };
                each(
                    queue,
                    &mut taken,
                    std::mem::take(&mut self.bytes[usize::from(queue)]) as usize,
                );
                taken.clear();
                *list = taken;
                *end = start_of(list);
                self.capacity = capacity.min(list.capacity());
                remaining = remaining.saturating_sub(len);
            }
        }
        self.room = self.capacity;
    }
}

fn start_of(list: &mut Vec<Frame>) -> NonNull<Frame> {
    NonNull::new(list.as_mut_ptr()).expect("a vector's pointer is not null")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_of_any_length_reach_their_lists_in_order_and_the_room_comes_back() {
        let (mut pool, mut queues) = (Pool::new(4, 2048).unwrap(), FrameQueues::new(4));
        for len in (1..100).chain([1500]) {
            let model = Vec::from_iter((0..len).map(|at| at as u8));
            let front = |&(_, mark): &(u8, u8)| [mark; 16];
            queues.push_clones(&mut pool, &[(255, 1), (3, 2), (255, 3)], &model, front, |item| {
                item.0
            });
            queues.push(3, pool.take().unwrap());
            let copy =
                |mark| Vec::from_iter((0..len).map(|at| if at < 16 { mark } else { at as u8 }));
            let mut lists = Vec::new();
            queues.drain(|queue, frames, bytes| {
                assert_eq!(bytes, frames.iter().map(|frame| frame.len()).sum::<usize>());
                lists.push((queue, Vec::from_iter(frames.iter().map(|frame| frame.to_vec()))));
                pool.give_all(frames);
            });
            assert_eq!((lists.len(), lists[0].0, lists[0].1.len()), (2, 3, 2));
            assert_eq!((&lists[0].1[0], &lists[1]), (&copy(2), &(255, vec![copy(1), copy(3)])));
        }
    }

    #[test]
    #[should_panic(expected = "the queues have room")]
    fn the_capacity_is_shared() {
        let mut queues = FrameQueues::new(2);
        (0..3).for_each(|queue| queues.push(queue, Frame::default()));
    }
}
