//! The frames that XDP records. The layouts are those of `programs/capture.h`.

use std::cell::RefCell;
use std::io;
use std::mem::offset_of;
use std::rc::Rc;
use std::time::Duration;

use libbpf_rs::{MapHandle, RingBuffer, RingBufferBuilder};

use crate::layout::{self, Plain, capture_header, capture_limit, direction, flags};
use crate::map::{Map, io_error};
use crate::object::{LoadedObject, typed_map};

pub const MAX_CAPTURE_LEN: usize = capture_limit::MAX_CAPTURE_LEN.0 as usize;
const NEEDLE_OFFSETS: std::ops::Range<usize> =
    capture_limit::NEEDLE_START.0 as usize..capture_limit::NEEDLE_END.0 as usize;
/// So that a flood cannot keep the reader from passing any on.
const MAX_RECORDS_PER_READ: usize = 8192;

/// A coarse filter, which lets through all that is wanted and little else.
#[derive(Clone, Copy, Debug, Default)]
pub struct Prefilter {
    pub incoming: bool,
    pub outgoing: bool,
    /// A bit for each.
    pub ports: [u64; 4],
    /// The bits of `mask` must be these at some even offset.
    pub needle: u32,
    pub mask: u32,
    pub snap_len: usize,
}

impl Prefilter {
    pub fn passes(&self, port: u8, frame: &[u8]) -> bool {
        let mut words =
            NEEDLE_OFFSETS.step_by(2).map_while(|offset| frame.get(offset..)?.first_chunk());
        self.ports[usize::from(port) / 64] >> (port % 64) & 1 == 1
            && (self.mask == 0
                || words.any(|word| u32::from_be_bytes(*word) & self.mask == self.needle))
    }
}

#[derive(Debug)]
pub struct Captured {
    /// As from [`monotonic_now`].
    pub time: Duration,
    pub port: u8,
    pub is_outgoing: bool,
    /// Before it was cut to the snap length.
    pub len: usize,
    pub frame: Vec<u8>,
}

/// The clock that XDP timestamps frames by.
pub fn monotonic_now() -> Duration {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes only `now`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut now) };
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

#[derive(Debug)]
pub struct CaptureMaps {
    settings: Map<u32, layout::capture>,
    ring: MapHandle,
}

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

    pub fn try_clone(&self) -> io::Result<Self> {
        let ring = MapHandle::try_from(&self.ring).map_err(io_error)?;
        Ok(Self { settings: self.settings.try_clone()?, ring })
    }

    /// The default turns it off.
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

    /// The frames that the ring had no room for.
    pub fn missed(&self) -> io::Result<u64> {
        Ok(self.settings.get(0)?.map_or(0, |settings| settings.missed))
    }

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
