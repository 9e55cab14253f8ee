//! Packet capture over the management socket: the filter, and the stream of records.
//!
//! Binary records follow the JSON answer. Each has a little-endian header: a time in nanoseconds or
//! a count of missed frames (8 bytes), the frame's original length (4), its captured length (2),
//! the port (1) and the kind of record (1). The captured bytes come after the header.

use std::collections::BTreeMap;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::net::IpAddr;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use treesid_capture::headers::{Header, headers_of};
use treesid_capture::{Direction, RecordedFrame};
use treesid_engine::live::{Capture, Captured, MAX_CAPTURE_LEN, Prefilter, monotonic_now};

use crate::views::SidView;

/// The router writes this often even when it has no frame to send, because a failed write is how it
/// learns that the client has disconnected.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(100);
/// The fast path records at least this many bytes, whatever snap length the client asks for,
/// because the exact filter needs the headers.
const MIN_SNAP_LEN: usize = 1024;
const HEADER_LEN: usize = 16;
const INCOMING: u8 = 1;
const OUTGOING: u8 = 2;
const MISSED: u8 = 3;

/// The frames that a capture records. A frame must meet every condition that is set, so the default
/// matches all frames.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CaptureFilter {
    /// The names of the interfaces to capture on. An empty list means all of them.
    pub interfaces: Vec<String>,
    /// The direction to capture. `None` means both.
    pub direction: Option<Direction>,
    /// A SID that the frame must carry in its label stack, in an SRH, or as an IPv6 destination.
    pub sid: Option<SidView>,
    /// The source address that the innermost IP packet must have.
    pub source: Option<IpAddr>,
    /// The destination address that the innermost IP packet must have.
    pub group: Option<IpAddr>,
    /// The most bytes to keep of each frame. `None` keeps all that the fast path records, which is
    /// at most [`MAX_CAPTURE_LEN`] bytes.
    pub snap_len: Option<usize>,
}

impl CaptureFilter {
    /// Returns the approximate filter that the fast path applies on `ports`. It looks for one
    /// 32-bit word, so the frames that it accepts must still pass the exact filter.
    #[doc(hidden)]
    pub fn prefilter(&self, ports: impl Iterator<Item = u8>) -> Prefilter {
        let low_bits = |address: IpAddr| match address {
            IpAddr::V4(address) => (address.to_bits(), u32::MAX),
            IpAddr::V6(address) => (address.to_bits() as u32, u32::MAX),
        };
        let of_sid = |sid| match sid {
            SidView::Label(label) => (label << 12, u32::MAX << 12),
            // These bits hold the node and the function. The rest of a SID is mostly zero.
            SidView::Srv6(sid) => ((sid.to_bits() >> 48) as u32, u32::MAX),
        };
        let (needle, mask) = self
            .group
            .map(low_bits)
            .or(self.sid.map(of_sid))
            .or(self.source.map(low_bits))
            .unwrap_or_default();
        let (incoming, outgoing) =
            (self.direction != Some(Direction::Out), self.direction != Some(Direction::In));
        let snap_len = self.snap_len.unwrap_or(usize::MAX).clamp(MIN_SNAP_LEN, MAX_CAPTURE_LEN);
        let mut prefilter = Prefilter { incoming, outgoing, needle, mask, snap_len, ports: [0; 4] };
        ports.for_each(|port| prefilter.ports[usize::from(port) / 64] |= 1 << (port % 64));
        prefilter
    }

    fn matches(&self, frame: &[u8]) -> bool {
        if self.sid.is_none() && self.source.or(self.group).is_none() {
            return true;
        }
        let headers = headers_of(frame);
        let has = |wanted| {
            headers.iter().any(|header| match (header, wanted) {
                (Header::Label { label, .. }, SidView::Label(wanted)) => *label == wanted,
                (Header::Ip { destination, .. }, SidView::Srv6(wanted)) => *destination == wanted,
                (Header::Srh { segments, .. }, SidView::Srv6(wanted)) => segments.contains(&wanted),
                _ => false,
            })
        };
        let flow = headers.iter().rev().find_map(|header| {
            if let Header::Ip { source, destination, .. } = header {
                Some((*source, *destination))
            } else {
                None
            }
        });
        let (source, group) = flow.unzip();
        self.sid.is_none_or(has)
            && self.source.or(source) == source
            && self.group.or(group) == group
    }
}

/// The router's end of a running capture. Its JSON is the answer to the request.
#[doc(hidden)]
#[derive(Debug, Serialize)]
pub struct CaptureSession {
    pub interfaces: BTreeMap<u8, String>,
    #[serde(skip)]
    pub filter: CaptureFilter,
    #[serde(skip)]
    pub capture: Capture,
}

/// The JSON of a [`CaptureSession`], as the client reads it.
#[derive(Deserialize)]
pub(crate) struct CaptureStarted {
    interfaces: BTreeMap<u8, String>,
}

impl CaptureSession {
    /// Writes `response`, and then frames until the client disconnects. A client that reads too
    /// slowly misses frames, but does not slow forwarding.
    pub(crate) fn serve(self, stream: UnixStream, response: &[u8]) -> io::Result<()> {
        stream.set_nonblocking(false)?;
        let mut out = BufWriter::new(stream);
        out.write_all(response)?;
        out.write_all(b"\n")?;
        let epoch =
            SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(monotonic_now());
        let (snap_len, mut next_heartbeat) =
            (self.filter.snap_len.unwrap_or(usize::MAX), Instant::now());
        let header = |number: u64, len: usize, captured_len: usize, port: u8, kind: u8| {
            [
                &number.to_le_bytes()[..],
                &(len as u32).to_le_bytes(),
                &(captured_len as u16).to_le_bytes(),
                &[port, kind],
            ]
            .concat()
        };
        self.capture.read(|frames, missed| {
            for Captured { time, port, is_outgoing, len, frame } in
                frames.into_iter().filter(|record| self.filter.matches(&record.frame))
            {
                let (captured_len, kind) =
                    (frame.len().min(snap_len), if is_outgoing { OUTGOING } else { INCOMING });
                out.write_all(&header(
                    (epoch + time).as_nanos() as u64,
                    len,
                    captured_len,
                    port,
                    kind,
                ))?;
                out.write_all(&frame[..captured_len])?;
            }
            if Instant::now() >= next_heartbeat {
                next_heartbeat = Instant::now() + HEARTBEAT_INTERVAL;
                out.write_all(&header(missed, 0, 0, 0, MISSED))?;
            }
            out.flush()
        })
    }
}

/// One item of a [`CaptureStream`].
#[derive(Debug)]
pub enum Record {
    /// A frame that matched the filter.
    Frame(RecordedFrame),
    /// The number of frames that the capture has missed since it started, because its buffer was
    /// full. This record arrives several times a second, even when the number is 0.
    Missed(u64),
}

/// The client's end of a running capture, from [`Client::capture`](crate::Client::capture).
/// Dropping it stops the capture.
pub struct CaptureStream {
    /// The names of the captured interfaces, keyed by [`RecordedFrame::port`].
    pub interfaces: BTreeMap<u8, String>,
    stream: BufReader<UnixStream>,
}

impl CaptureStream {
    pub(crate) fn new(
        CaptureStarted { interfaces }: CaptureStarted,
        stream: BufReader<UnixStream>,
    ) -> Self {
        Self { interfaces, stream }
    }

    /// Returns whether part of another record has already been read from the socket. When it
    /// returns `false`, the next read may block, so this is a good time to flush any output.
    pub fn has_buffered_data(&self) -> bool {
        !self.stream.buffer().is_empty()
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn has_more_now(&self) -> bool {
        self.has_buffered_data()
    }

    /// Blocks until the next record arrives.
    ///
    /// # Errors
    ///
    /// The call fails if the connection has closed, as it does when the router stops.
    pub fn next_record(&mut self) -> Result<Record> {
        let mut header = [0; HEADER_LEN];
        self.stream.read_exact(&mut header).context("the router has stopped")?;
        let ([.., port, kind], fields) = (header, u128::from_le_bytes(header));
        let mut frame = vec![0; usize::from((fields >> 96) as u16)];
        self.stream.read_exact(&mut frame).context("the router has stopped")?;
        let direction = match kind {
            INCOMING => Direction::In,
            OUTGOING => Direction::Out,
            _ => return Ok(Record::Missed(fields as u64)),
        };
        Ok(Record::Frame(RecordedFrame {
            time: Duration::from_nanos(fields as u64),
            port,
            direction,
            len: (fields >> 64) as u32,
            bytes: frame,
        }))
    }
}
