//! `treesid replay`: running captured frames through the workers' forwarding code, with no interface.

mod writer;

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use pcap_file::DataLink;
use treesid_capture::{CaptureReader, Captured, has_framing};
use treesid_engine::table::PortId;
use treesid_management::views::CountersView;
use treesid_policy::model::InterfaceName;

use self::writer::{Writers, path_of};
use crate::config::Config;
use crate::offline::{Emitted, OfflineNode};

/// The result of [`replay`].
pub struct Replayed {
    /// What each interface received, sent and dropped.
    pub counters: CountersView,
    /// The captures that were written.
    pub files: Vec<PathBuf>,
    /// Branches that were down, and files of an earlier run that could be taken for this one's.
    pub notes: Vec<String>,
    /// Why a capture could not be read to its end. What came before has been replayed.
    pub failures: Vec<anyhow::Error>,
}

struct Input {
    port: PortId,
    reader: CaptureReader,
    next: Option<Captured>,
}

/// Replays the captures together, in the order of their timestamps, and writes `IFACE.pcap` in
/// `directory` for each interface that sends.
pub fn replay(
    config: &Config,
    captures: &[(InterfaceName, PathBuf)],
    directory: &Path,
) -> Result<Replayed> {
    let mut node = OfflineNode::new(config)?;
    let open = |(interface, path): &(InterfaceName, PathBuf)| {
        let port = input_port(config, &node, *interface)?;
        refuse_overwriting(config, path, directory)?;
        let mut reader = CaptureReader::open(path, require_ethernet)?;
        Ok(Input { port, next: reader.next_frame()?, reader })
    };
    let mut inputs = captures.iter().map(open).collect::<Result<Vec<_>>>()?;
    let (mut writers, mut failures) = (Writers::new(directory)?, Vec::new());

    let time_of = |input: &&mut Input| input.next.as_ref().map(|captured| captured.time);
    while let Some(input) =
        inputs.iter_mut().filter(|input| input.next.is_some()).min_by_key(time_of)
        && let Some(Captured { time, frame, cut_short, .. }) = input.next.take()
    {
        let mut written = Ok(());
        if cut_short {
            node.count_truncated(input.port, frame.len());
        } else {
            node.forward(input.port, time, [&frame[..]], |interface, emitted| {
                if let (Emitted::Sent { frame, .. }, Ok(())) = (emitted, &written) {
                    written = writers.write(interface, time, frame);
                }
            });
        }
        written?;
        input.next =
            input.reader.next_frame().map_err(|error| failures.push(error)).unwrap_or_default();
    }

    let files = writers.finish()?;
    let unwritten = config
        .links
        .keys()
        .map(|&name| path_of(directory, name))
        .filter(|path| !files.contains(path));
    let stale = unwritten
        .filter(|path| path.exists())
        .map(|path| format!("{} is not from this run", path.display()));
    let notes = down_branches(&node).chain(stale).collect();
    Ok(Replayed { counters: node.counters(), files, notes, failures })
}

fn input_port(config: &Config, node: &OfflineNode, name: InterfaceName) -> Result<PortId> {
    let port = node.port(name).with_context(|| {
        format!("--in names {name}, which is not an [[interface]] of {}", config.file_name())
    })?;
    if config.intent.interfaces[&name].sr && config.links[&name].mac.is_none() {
        let cause = format!("interface {name} has no `mac`, so no frame is addressed to it");
        return Err(config
            .refuse_interface(
                name,
                cause,
                "set `mac` to the destination address in the capture".into(),
            )
            .into());
    }
    Ok(port)
}

fn refuse_overwriting(config: &Config, capture: &Path, directory: &Path) -> Result<()> {
    let identity =
        |path: &Path| path.metadata().ok().map(|metadata| (metadata.dev(), metadata.ino()));
    let input = identity(capture);
    if input.is_some()
        && config.links.keys().any(|&name| identity(&path_of(directory, name)) == input)
    {
        bail!(
            "{} is an input, and could be overwritten as an output; choose another folder for --out",
            capture.display()
        );
    }
    Ok(())
}

fn down_branches(node: &OfflineNode) -> impl Iterator<Item = String> {
    let branches = node.segments().segments.into_iter().flat_map(|segment| segment.branches);
    let reasons: std::collections::BTreeSet<_> =
        branches.filter_map(|branch| branch.reason).collect();
    reasons.into_iter().map(|reason| format!("a branch is down, going by the file alone: {reason}"))
}

fn require_ethernet(link: DataLink) -> Result<()> {
    ensure!(
        link == DataLink::ETHERNET,
        "{}, and replay needs Ethernet; capture on an Ethernet interface",
        has_framing(link)
    );
    Ok(())
}
