//! Frames longer than a page, which is the kernel's largest chunk (Linux 6.6).
//!
//! The kernel is told of pages, and the pool deals in chunks of several. So a packet is in one piece
//! for all other code: what arrives in parts is joined here, and what leaves is described page by page.

use std::ops::Range;

use crate::pool::SocketId;
use crate::ring::Descriptor;
use crate::{Frame, Pool, sys};

pub const PAGE: u32 = 4096;
pub const XDP_USE_SG: u16 = 1 << 4;
const XDP_PKT_CONTD: u32 = 1;

/// Returns whether the kernel has multi-buffer AF_XDP, which a pool with chunks of over 4096 bytes
/// needs. It returns true if the process lacks the privilege to find out.
pub fn has_multi_buffer() -> bool {
    let nowhere = libc::sockaddr_xdp {
        sxdp_family: libc::AF_XDP as u16,
        sxdp_flags: XDP_USE_SG,
        sxdp_ifindex: 0,
        sxdp_queue_id: 0,
        sxdp_shared_umem_fd: 0,
    };
    // The flags are checked before the device is looked for.
    let bound = sys::socket(libc::AF_XDP, libc::SOCK_RAW).and_then(|fd| sys::bind(&fd, &nowhere));
    !bound.is_err_and(|error| error.raw_os_error() == Some(libc::EINVAL))
}

/// Joins the parts of received packets, each in the frame of its first.
#[derive(Debug, Default)]
pub struct Reassembler {
    unfinished: Option<Frame>,
    has_overflowed: bool,
    /// The number of packets that were dropped because no frame could hold them.
    pub too_long: u64,
}

impl Reassembler {
    pub fn is_inside_packet(&self) -> bool {
        self.unfinished.is_some()
    }

    /// Adds a part that the kernel has received into `frame`. Returns the whole packet if this was
    /// its last part.
    pub fn add(&mut self, mut frame: Frame, part: Descriptor, pool: &mut Pool) -> Option<Frame> {
        if let Some(mut first) = self.unfinished.take() {
            self.has_overflowed |= !first.extend(&frame);
            pool.give(std::mem::replace(&mut frame, first));
        }
        self.finish_part(frame, part, pool)
    }

    /// Like [`Reassembler::add`], for a part whose bytes lie outside `pool`.
    pub fn add_copy(&mut self, bytes: &[u8], part: Descriptor, pool: &mut Pool) -> Option<Frame> {
        let mut frame = self.unfinished.take().unwrap_or_else(|| {
            // The default frame has no room, so a packet that finds the pool empty is counted.
            let mut first = pool.take().unwrap_or_default();
            first.truncate(0);
            first
        });
        self.has_overflowed |= !frame.extend(bytes);
        self.finish_part(frame, part, pool)
    }

    fn finish_part(&mut self, frame: Frame, part: Descriptor, pool: &mut Pool) -> Option<Frame> {
        if part.options & XDP_PKT_CONTD != 0 {
            self.unfinished = Some(frame);
        } else if std::mem::take(&mut self.has_overflowed) {
            self.too_long += 1;
            pool.give(frame);
        } else {
            return Some(frame);
        }
        None
    }
}

/// Lends `frame` to the kernel, with a descriptor for each page that it touches.
pub fn describe(
    frame: Frame,
    pool: &mut Pool,
    socket_id: SocketId,
) -> impl Iterator<Item = Descriptor> + use<> {
    let page = u64::from(PAGE);
    let bytes = frame.headroom() as u64..(frame.headroom() + frame.len()) as u64;
    let pages: Range<u64> =
        bytes.start / page..bytes.end.div_ceil(page).max(bytes.start / page + 1);
    let chunk = pool.lend_in_parts(frame, socket_id, (pages.end - pages.start) as u8) - bytes.start;
    pages.map(move |index| {
        let (start, end) = (bytes.start.max(index * page), bytes.end.min((index + 1) * page));
        let options = if end < bytes.end { XDP_PKT_CONTD } else { 0 };
        Descriptor { offset: chunk + start, len: (end - start) as u32, options }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_leaves_page_by_page_and_is_free_after_the_last() {
        let mut pool = Pool::new(1, 16384).unwrap();
        let cases: [(_, &[_]); 3] = [
            (3840, &[(256, 3840, 0)]),
            (3841, &[(256, 3840, 1), (4096, 1, 0)]),
            (9014, &[(256, 3840, 1), (4096, 4096, 1), (8192, 1078, 0)]),
        ];
        for (len, expected) in cases {
            let mut frame = pool.take().unwrap();
            frame.truncate(len);
            let parts = Vec::from_iter(
                describe(frame, &mut pool, 7).map(|part| (part.offset, part.len, part.options)),
            );
            assert_eq!(parts, expected);
            let last = parts.iter().position(|part| pool.finish_part(part.0));
            assert_eq!(last, Some(parts.len() - 1));
            let frame = pool.take_back(parts[parts.len() - 1].0, 0, 7).unwrap();
            pool.give(frame);
        }
    }
}
