//! Reading frames from a pcap or pcapng file.

use std::error::Error;
use std::fs::File;
use std::io::{self, Chain, Cursor, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::PcapNgReader;
use pcap_file::pcapng::blocks::block_common::Block;

/// A frame that was read from a capture file.
pub struct Captured {
    /// The time of capture, measured from the Unix epoch. A frame in a simple or obsolete pcapng
    /// packet block gets the time of the frame before it.
    pub time: Duration,
    /// The link type, which determines the header that `frame` starts with.
    pub link: DataLink,
    /// The bytes that the file holds of the frame.
    pub frame: Vec<u8>,
    /// Whether the capture's snap length truncated the frame.
    pub cut_short: bool,
}

/// The magic number that was read to detect the format, followed by the rest of the file. Chaining
/// them avoids a seek, so the file may be a pipe.
type Input = Chain<Cursor<[u8; 4]>, File>;

enum Format {
    Pcap(PcapReader<Input>),
    PcapNg(PcapNgReader<Input>),
}

/// A function that returns an error for each link type that the caller cannot decode.
pub type Accept = fn(DataLink) -> Result<()>;

/// A sequential reader of a pcap or pcapng file, which may be a pipe. Its errors name the file.
pub struct CaptureReader {
    path: PathBuf,
    format: Format,
    accept: Accept,
    packets: u64,
    last_time: Duration,
}

impl CaptureReader {
    /// Opens a capture, and detects its format from its first bytes.
    ///
    /// # Errors
    ///
    /// The call fails if the file cannot be read, is not a capture, or is a pcap file whose link
    /// type `accept` rejects. In pcapng, the link type is checked for each frame instead.
    pub fn open(path: &Path, accept: Accept) -> Result<Self> {
        let start = || {
            let (mut file, mut magic) = (File::open(path).context("cannot open the file")?, [0; 4]);
            file.read_exact(&mut magic).map_err(read_error).map(|()| (magic, file))
        };
        let (magic, file) = start().with_context(|| path.display().to_string())?;
        Self::resume(path, magic, file, accept)
    }

    /// Works as [`open`](Self::open) does, for a file whose first four bytes have already been read
    /// into `magic`. It uses `path` only in errors.
    pub fn resume(path: &Path, magic: [u8; 4], file: File, accept: Accept) -> Result<Self> {
        let format =
            detect_format(magic, file, accept).with_context(|| path.display().to_string())?;
        Ok(Self { path: path.into(), format, accept, packets: 0, last_time: Duration::ZERO })
    }

    /// Returns the next frame, or `None` at the end of the file.
    ///
    /// # Errors
    ///
    /// The call fails if the file is unreadable, damaged or ends within a record, or if the frame's
    /// link type is rejected.
    pub fn next_frame(&mut self) -> Result<Option<Captured>> {
        let next = match &mut self.format {
            Format::Pcap(reader) => next_in_pcap(reader),
            Format::PcapNg(reader) => next_in_pcapng(reader, self.last_time, self.accept),
        };
        let captured = next
            .with_context(|| format!("{}, after {} packets", self.path.display(), self.packets))?;
        self.packets += 1;
        self.last_time = captured.as_ref().map_or(self.last_time, |captured| captured.time);
        Ok(captured)
    }
}

fn detect_format(magic: [u8; 4], file: File, accept: Accept) -> Result<Format> {
    let input = Cursor::new(magic).chain(file);
    match magic {
        [0x0a, 0x0d, 0x0d, 0x0a] => {
            PcapNgReader::new(input).map(Format::PcapNg).map_err(read_error)
        }
        [0xa1, 0xb2, ..] | [.., 0xb2, 0xa1] => {
            let reader = PcapReader::new(input).map_err(read_error)?;
            accept(reader.header().datalink).map(|()| Format::Pcap(reader))
        }
        [0x1f, 0x8b, ..] => bail!("the file is compressed; unpack it with gunzip"),
        _ => bail!("the file is not a pcap or pcapng capture"),
    }
}

fn next_in_pcap(reader: &mut PcapReader<Input>) -> Result<Option<Captured>> {
    let unit = match reader.header().ts_resolution {
        PcapTsResolution::MicroSecond => Duration::from_micros(1),
        PcapTsResolution::NanoSecond => Duration::from_nanos(1),
    };
    let link = reader.header().datalink;
    // The raw reader is used because tools write lengths and times that the stricter one rejects.
    Ok(reader.next_raw_packet().transpose().map_err(read_error)?.map(|packet| Captured {
        time: Duration::from_secs(packet.ts_sec.into()) + unit * packet.ts_frac,
        link,
        cut_short: packet.incl_len < packet.orig_len,
        frame: packet.data.into_owned(),
    }))
}

fn next_in_pcapng(
    reader: &mut PcapNgReader<Input>,
    last_time: Duration,
    accept: Accept,
) -> Result<Option<Captured>> {
    while let Some((block, state)) = reader.next_block().transpose().map_err(read_error)? {
        let (interface, time, original_len, data) = match block {
            Block::EnhancedPacket(packet) => {
                (packet.interface_id, packet.timestamp, packet.original_len, packet.data)
            }
            Block::Packet(packet) => {
                (packet.interface_id.into(), last_time, packet.original_len, packet.data)
            }
            Block::SimplePacket(packet) => (0, last_time, packet.original_len, packet.data),
            _ => continue,
        };
        let interface = state
            .interfaces()
            .get(interface as usize)
            .context("a packet is of an undeclared interface")?;
        accept(interface.linktype)?;
        let frame = data[..data.len().min(original_len as usize)].to_vec();
        return Ok(Some(Captured {
            time,
            link: interface.linktype,
            cut_short: frame.len() < original_len as usize,
            frame,
        }));
    }
    Ok(None)
}

/// Returns a message that names a link type, such as `the capture has RAW framing (link type 101)`.
/// An [`Accept`] function can begin its error with it.
pub fn has_framing(link: DataLink) -> String {
    let name = match link {
        DataLink::LINUX_SLL | DataLink::LINUX_SLL2 => "Linux cooked (tcpdump -i any)".into(),
        DataLink::Unknown(_) => "unknown".into(),
        other => format!("{other:?}"),
    };
    format!("the capture has {name} framing (link type {})", u32::from(link))
}

fn read_error(error: impl Error + Send + Sync + 'static) -> anyhow::Error {
    let error = anyhow!(error);
    let io_kind =
        error.chain().find_map(|cause| cause.downcast_ref::<io::Error>()).map(io::Error::kind);
    match io_kind {
        Some(io::ErrorKind::UnexpectedEof) => anyhow!("the capture is cut short"),
        Some(_) => error.context("cannot read the file"),
        None => error.context("the capture is damaged"),
    }
}
