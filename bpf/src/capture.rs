//! Reading the frames that `programs/capture.h` records.

use std::cell::RefCell;
use std::io;
use std::mem::offset_of;
use std::rc::Rc;
use std::time::Duration;

use libbpf_rs::{MapHandle, RingBuffer, RingBufferBuilder};

use crate::layout::{self, Plain, capture_header, capture_limit, direction, flags};
use crate::map::{Map, io_error};
use crate::object::{LoadedObject, typed_map};

/// The most bytes that are recorded of one frame.
pub const MAX_CAPTURE_LEN: usize = capture_limit::MAX_CAPTURE_LEN.0 as usize;
const NEEDLE_OFFSETS: std::ops::Range<usize> =
    capture_limit::NEEDLE_START.0 as usize..capture_limit::NEEDLE_END.0 as usize;
/// This limit keeps a flood from holding the reader in the ring for ever.
const MAX_RECORDS_PER_READ: usize = 8192;

/// A coarse capture filter that is cheap enough for the fast path. It passes every wanted frame and
/// some others, so the reader applies the exact filter. The default passes nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Prefilter {
    /// Whether received frames are recorded.
    pub incoming: bool,
    /// Whether sent frames are recorded.
    pub outgoing: bool,
    /// The ports to record on: port N is bit `N % 64` of word `N / 64`.
    pub ports: [u64; 4],
    /// A frame passes if, at some even offset from 14 to 638, it has a big-endian word whose bits
    /// under `mask` equal this.
    pub needle: u32,
    /// The bits of a word that are compared with `needle`. With 0, every frame passes.
    pub mask: u32,
    /// The bytes to record of each frame, from 1 to [`MAX_CAPTURE_LEN`].
    pub snap_len: usize,
}

impl Prefilter {
    /// Returns whether the port and the contents of `frame` pass. The caller checks the direction.
    pub fn passes(&self, port: u8, frame: &[u8]) -> bool {
        let mut words =
            NEEDLE_OFFSETS.step_by(2).map_while(|offset| frame.get(offset..)?.first_chunk());
        self.ports[usize::from(port) / 64] >> (port % 64) & 1 == 1
            && (self.mask == 0
                || words.any(|word| u32::from_be_bytes(*word) & self.mask == self.needle))
    }
}

/// One recorded frame.
#[derive(Debug)]
pub struct Captured {
    /// When the frame was recorded, on the clock of [`monotonic_now`].
    pub time: Duration,
    /// The number of the port that received or sent the frame.
    pub port: u8,
    /// It is true for a sent frame, and false for a received one.
    pub is_outgoing: bool,
    /// The frame's length in bytes, before it was cut to the snap length.
    pub len: usize,
    /// The recorded bytes, from the Ethernet header on.
    pub frame: Vec<u8>,
}

/// Reads `CLOCK_MONOTONIC`, the clock by which XDP timestamps frames.
pub fn monotonic_now() -> Duration {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes only `now`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut now) };
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

/// The maps that turn capturing on in XDP, and carry the recorded frames out.
#[derive(Debug)]
pub struct CaptureMaps {
    settings: Map<u32, layout::capture>,
    ring: MapHandle,
}

/// The reading end of the capture ring. Only one should exist at a time.
pub struct CaptureReader<'a> {
    ring: RingBuffer<'a>,
    records: Rc<RefCell<Vec<Captured>>>,
}

impl CaptureMaps {
    pub(crate) fn new(object: &LoadedObject) -> io::Result<Self> {
        Ok(Self {
            settings: typed_map!(object, maps.capture)?,
            ring: object.handle("capture_ring")?,
        })
    }

    /// Opens the same maps again, for another thread.
    pub fn try_clone(&self) -> io::Result<Self> {
        let ring = MapHandle::try_from(&self.ring).map_err(io_error)?;
        Ok(Self { settings: self.settings.try_clone()?, ring })
    }

    /// Starts recording the frames that pass `prefilter`, and resets [`CaptureMaps::missed`]. The
    /// default prefilter stops the recording.
    pub fn set(&self, prefilter: &Prefilter) -> io::Result<()> {
        let settings = layout::capture {
            directions: flags([
                (direction::INCOMING.0, prefilter.incoming),
                (direction::OUTGOING.0, prefilter.outgoing),
            ]),
            snap_len: prefilter.snap_len as u32,
            needle: prefilter.needle.to_be(),
            mask: prefilter.mask.to_be(),
            ports: prefilter.ports,
            missed: 0,
        };
        self.settings.put(0, &settings)
    }

    /// Returns how many frames passed since [`CaptureMaps::set`] and could not be recorded, usually
    /// because the ring was full.
    pub fn missed(&self) -> io::Result<u64> {
        Ok(self.settings.get(0)?.map_or(0, |settings| settings.missed))
    }

    /// Maps the ring for reading. It may still hold the end of an earlier capture.
    pub fn reader(&self) -> io::Result<CaptureReader<'_>> {
        let records = Rc::new(RefCell::new(Vec::new()));
        let (taken, mut builder) = (Rc::clone(&records), RingBufferBuilder::new());
        let take = move |bytes: &[u8]| {
            let mut taken = taken.borrow_mut();
            taken.extend(parse(bytes));
            -i32::from(taken.len() >= MAX_RECORDS_PER_READ)
        };
        builder.add(&self.ring, take).map_err(io_error)?;
        Ok(CaptureReader { ring: builder.build().map_err(io_error)?, records })
    }
}

impl CaptureReader<'_> {
    /// Removes and returns up to 8192 waiting frames. It does not block.
    pub fn take(&self) -> Vec<Captured> {
        self.ring.consume_raw();
        self.records.take()
    }
}

fn parse(bytes: &[u8]) -> Option<Captured> {
    let header = capture_header::read(bytes.get(offset_of!(layout::captured, header)..)?)?;
    Some(Captured {
        time: Duration::from_nanos(header.time),
        len: header.len as usize,
        port: header.port as u8,
        is_outgoing: u32::from(header.direction) == direction::OUTGOING.0,
        frame: bytes.get(offset_of!(layout::captured, frame)..)?.into(),
    })
}
