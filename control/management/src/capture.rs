//! `treesid capture` on the management socket: what is wanted, and the records that come back.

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

/// With no frame to send, the router still writes so often. That is how it learns that the client has gone.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(100);
/// The exact filter needs the headers, whatever the snap length.
const MIN_SNAP_LEN: usize = 1024;
const HEADER_LEN: usize = 16;
const INCOMING: u8 = 1;
const OUTGOING: u8 = 2;
const MISSED: u8 = 3;

/// A frame must meet every condition that is set.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CaptureFilter {
    /// All, if there are none.
    pub interfaces: Vec<String>,
    pub direction: Option<Direction>,
    /// Anywhere in a label stack or an SRH, or as a destination.
    pub sid: Option<SidView>,
    /// Of the innermost IP packet.
    pub source: Option<IpAddr>,
    pub group: Option<IpAddr>,
    pub snap_len: Option<usize>,
}

impl CaptureFilter {
    pub fn prefilter(&self, ports: impl Iterator<Item = u8>) -> Prefilter {
        let low_bits = |address: IpAddr| match address {
            IpAddr::V4(address) => (address.to_bits(), u32::MAX),
            IpAddr::V6(address) => (address.to_bits() as u32, u32::MAX),
        };
        let of_sid = |sid| match sid {
            SidView::Label(label) => (label << 12, u32::MAX << 12),
            // The node and the function, since the end is mostly zero.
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

/// The router's side. Its JSON is the answer to the request.
#[derive(Debug, Serialize)]
pub struct CaptureSession {
    pub interfaces: BTreeMap<u8, String>,
    #[serde(skip)]
    pub filter: CaptureFilter,
    #[serde(skip)]
    pub capture: Capture,
}

#[derive(Deserialize)]
pub(crate) struct CaptureStarted {
    interfaces: BTreeMap<u8, String>,
}

impl CaptureSession {
    /// Writes `response`, and then frames until the client goes. A client that reads too slowly only
    /// misses frames.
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

#[derive(Debug)]
pub enum Record {
    Frame(RecordedFrame),
    /// The frames so far that there was no room for. It comes several times a second.
    Missed(u64),
}

/// The client's side.
pub struct CaptureStream {
    /// By their ports.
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

    pub fn has_buffered_data(&self) -> bool {
        !self.stream.buffer().is_empty()
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn has_more_now(&self) -> bool {
        self.has_buffered_data()
    }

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
