//! Writing a capture as pcapng, with each frame's interface and direction.

use std::collections::BTreeMap;
use std::io::Write;

use anyhow::{Context, Result};
use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};

use crate::frame::{Direction, RecordedFrame};

const WRITE_ERROR: &str = "cannot write the capture";

/// A writer of pcapng files with Ethernet framing and nanosecond timestamps.
///
/// Each method fails if the underlying writer does. It adds no buffering of its own.
pub struct Writer<W: Write> {
    blocks: PcapNgWriter<W>,
    ports: Vec<u8>,
}

impl<W: Write> Writer<W> {
    /// Starts a file on `out`, and declares `interfaces`, which maps each [`RecordedFrame::port`]
    /// to a name.
    pub fn new(out: W, interfaces: &BTreeMap<u8, String>) -> Result<Self> {
        let mut blocks = PcapNgWriter::new(out).context(WRITE_ERROR)?;
        for name in interfaces.values() {
            let options = vec![
                InterfaceDescriptionOption::IfName(name.into()),
                InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO),
            ];
            blocks
                .write_pcapng_block(InterfaceDescriptionBlock {
                    linktype: DataLink::ETHERNET,
                    snaplen: 0,
                    options,
                })
                .context(WRITE_ERROR)?;
        }
        Ok(Self { blocks, ports: interfaces.keys().copied().collect() })
    }

    /// Appends one frame. A frame from an undeclared port is attributed to the first interface.
    pub fn write(&mut self, frame: &RecordedFrame) -> Result<()> {
        let block = EnhancedPacketBlock {
            interface_id: self.ports.binary_search(&frame.port).unwrap_or_default() as u32,
            timestamp: frame.time,
            original_len: frame.len,
            data: (&frame.bytes).into(),
            options: vec![EnhancedPacketOption::Flags(if frame.direction == Direction::In {
                1
            } else {
                2
            })],
        };
        self.blocks.write_pcapng_block(block).map(drop).context(WRITE_ERROR)
    }

    /// Flushes the underlying writer, so that a reader sees every frame so far.
    pub fn flush(&mut self) -> Result<()> {
        self.blocks.get_mut().flush().context(WRITE_ERROR)
    }
}
