//! A classic pcap file for each interface that sends.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use pcap_file::Endianness;
use pcap_file::pcap::{PcapHeader, PcapWriter, RawPcapPacket};
use treesid_policy::model::InterfaceName;

const SNAP_LEN: u32 = 262_144;

pub struct Writers<'a> {
    directory: &'a Path,
    files: BTreeMap<InterfaceName, PcapWriter<BufWriter<File>>>,
}

pub fn path_of(directory: &Path, interface: InterfaceName) -> PathBuf {
    directory.join(format!("{interface}.pcap"))
}

impl<'a> Writers<'a> {
    pub fn new(directory: &'a Path) -> Result<Self> {
        std::fs::create_dir_all(directory)
            .with_context(|| format!("cannot make the folder {}", directory.display()))?;
        Ok(Self { directory, files: BTreeMap::new() })
    }

    pub fn write(&mut self, interface: InterfaceName, time: Duration, frame: &[u8]) -> Result<()> {
        let failed = || format!("cannot write {}", path_of(self.directory, interface).display());
        let writer = match self.files.entry(interface) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let file = BufWriter::new(
                    File::create(path_of(self.directory, interface)).with_context(failed)?,
                );
                let header = PcapHeader {
                    snaplen: SNAP_LEN,
                    endianness: Endianness::Little,
                    ..PcapHeader::default()
                };
                entry.insert(PcapWriter::with_header(file, header).with_context(failed)?)
            }
        };
        let (ts_sec, len) = (time.as_secs().try_into().unwrap_or(u32::MAX), frame.len() as u32);
        let packet = RawPcapPacket {
            ts_sec,
            ts_frac: time.subsec_micros(),
            incl_len: len,
            orig_len: len,
            data: frame.into(),
        };
        writer.write_raw_packet(&packet).map(drop).with_context(failed)
    }

    /// Returns the files that were written.
    pub fn finish(self) -> Result<Vec<PathBuf>> {
        let flush = |(interface, mut writer): (_, PcapWriter<_>)| {
            let path = path_of(self.directory, interface);
            writer
                .flush()
                .with_context(|| format!("cannot write {}", path.display()))
                .map(|()| path)
        };
        self.files.into_iter().map(flush).collect()
    }
}
