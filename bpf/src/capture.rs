//! The frames that XDP records. The layouts are those of `programs/capture.h`.

use std::cell::RefCell;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use libbpf_rs::{MapCore, MapFlags, RingBuffer, RingBufferBuilder};

use crate::object::{Loaded, Map, bits, io_error};

pub const LONGEST_CAPTURE: usize = 9472;
const NEEDLE_OFFSETS: std::ops::Range<usize> = 14..640;
const SETTINGS_LEN: usize = 56;
/// So that a flood cannot keep the reader from passing any on.
const RECORDS_AT_ONCE: usize = 8192;

/// A coarse filter, which lets through all that is wanted and little else.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sieve {
    pub incoming: bool,
    pub outgoing: bool,
    /// A bit for each.
    pub ports: [u64; 4],
    /// The bits of `mask` must be these at some even offset.
    pub needle: u32,
    pub mask: u32,
    pub snap_len: usize,
}

impl Sieve {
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

/// The clock that XDP stamps frames by.
pub fn monotonic_now() -> Duration {
    let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes only `now`.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &mut now) };
    Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
}

#[derive(Debug)]
pub struct CaptureMaps {
    settings: Map,
    ring: Map,
}

pub struct CaptureReader<'a> {
    ring: RingBuffer<'a>,
    records: Rc<RefCell<Vec<Captured>>>,
}

impl CaptureMaps {
    pub(crate) fn new(object: &Loaded) -> io::Result<Self> {
        Ok(Self { settings: object.map("capture")?, ring: object.map("capture_ring")? })
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { settings: self.settings.try_clone()?, ring: self.ring.try_clone()? })
    }

    /// The default turns it off.
    pub fn set(&self, sieve: &Sieve) -> io::Result<()> {
        let numbers = [u32::from(bits([sieve.incoming, sieve.outgoing])), sieve.snap_len as u32]
            .map(u32::to_ne_bytes);
        let (pattern, ports) =
            ([sieve.needle, sieve.mask].map(u32::to_be_bytes), sieve.ports.map(u64::to_ne_bytes));
        self.settings.put_at(
            0,
            &[numbers.as_flattened(), pattern.as_flattened(), ports.as_flattened(), &[0; 8]]
                .concat(),
        )
    }

    /// The frames that the ring had no room for.
    pub fn missed(&self) -> io::Result<u64> {
        let settings =
            self.settings.0.lookup(&[0; 4], MapFlags::ANY).map_err(io_error)?.unwrap_or_default();
        Ok(settings
            .get(..SETTINGS_LEN)
            .and_then(<[u8]>::last_chunk)
            .map_or(0, |bytes| u64::from_ne_bytes(*bytes)))
    }

    pub fn reader(&self) -> io::Result<CaptureReader<'_>> {
        let records = Rc::new(RefCell::new(Vec::new()));
        let (taken, mut builder) = (Rc::clone(&records), RingBufferBuilder::new());
        let take = move |bytes: &[u8]| {
            let mut taken = taken.borrow_mut();
            taken.extend(parse(bytes));
            -i32::from(taken.len() >= RECORDS_AT_ONCE)
        };
        builder.add(&self.ring.0, take).map_err(io_error)?;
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
    let (header, frame) = bytes.split_first_chunk()?;
    let header = u128::from_le_bytes(*header);
    Some(Captured {
        time: Duration::from_nanos(header as u64),
        len: (header >> 64) as u32 as usize,
        port: (header >> 96) as u8,
        is_outgoing: header >> 112 == 2,
        frame: frame.into(),
    })
}
