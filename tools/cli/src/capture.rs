//! `treesid capture`.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Write};
use std::net::IpAddr;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum, value_parser};
use serde_json::json;
use treesid_capture::pcapng::Writer;
use treesid_management::views::SidView;
use treesid_management::{CaptureFilter, CaptureStream, Client, Record};
use treesid_operator::Interrupt;

use crate::output::{Output, note};

#[derive(Args)]
pub struct CaptureArguments {
    /// The file to write; without it, standard output
    #[arg(long, short = 'w', value_name = "FILE")]
    write: Option<PathBuf>,
    /// Only this interface; may be repeated
    #[arg(long = "interface", short, value_name = "NAME")]
    interfaces: Vec<String>,
    /// Only what is received, or what is sent
    #[arg(long)]
    direction: Option<Direction>,
    /// Only frames with this label or SRv6 SID
    #[arg(long, visible_alias = "label")]
    sid: Option<SidView>,
    /// Only packets from this host, however they are encapsulated
    #[arg(long, value_name = "ADDRESS")]
    source: Option<IpAddr>,
    /// Only packets to this group, likewise
    #[arg(long, value_name = "ADDRESS")]
    group: Option<IpAddr>,
    /// Keep so much of each frame
    #[arg(long, value_name = "BYTES", value_parser = value_parser!(u16).range(14..))]
    snap_len: Option<u16>,
    /// Stop after so many frames
    #[arg(long, short, value_name = "N")]
    count: Option<u64>,
    /// Stop after so long
    #[arg(long, value_name = "N")]
    seconds: Option<u64>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Direction {
    In,
    Out,
}

impl CaptureArguments {
    pub fn run(self, client: &Client, output: Output) -> Result<()> {
        let Self { write, interfaces, direction, sid, source, group, snap_len, count, seconds } =
            self;
        let file = write.filter(|path| path.as_os_str() != "-");
        ensure!(
            file.is_some() || !io::stdout().is_terminal(),
            "name a file with --write, or pipe this into `wireshark -k -i -`"
        );
        let interrupt = Interrupt::catch()?;
        let direction = direction.map(|direction| match direction {
            Direction::In => treesid_capture::Direction::In,
            Direction::Out => treesid_capture::Direction::Out,
        });
        let stream = client.capture(CaptureFilter {
            interfaces,
            direction,
            sid,
            source,
            group,
            snap_len: snap_len.map(Into::into),
        })?;
        let out: Box<dyn Write> = match &file {
            Some(path) => Box::new(
                File::create(path).with_context(|| format!("cannot write {}", path.display()))?,
            ),
            None => Box::new(io::stdout().lock()),
        };
        note("capture is ready; Ctrl-C stops it");
        let (frames, missed) = copy(
            stream,
            out,
            count.unwrap_or(u64::MAX),
            seconds.map_or(Duration::MAX, Duration::from_secs),
            &interrupt,
        )?;
        let summary = format!("Frames captured: {frames}. Missed for want of room: {missed}.");
        if file.is_none() {
            note(summary);
            return Ok(());
        }
        output.result(&json!({ "frames": frames, "missed": missed }), |_| summary)
    }
}

fn copy(
    mut stream: CaptureStream,
    out: impl Write,
    count: u64,
    time: Duration,
    interrupt: &Interrupt,
) -> Result<(u64, u64)> {
    let (mut writer, start, mut frames, mut missed) =
        (Writer::new(BufWriter::new(out), &stream.interfaces)?, Instant::now(), 0, 0);
    while frames < count && start.elapsed() < time && !interrupt.is_raised() {
        // Wireshark shows each frame as it comes.
        if !stream.has_buffered_data() {
            writer.flush()?;
        }
        match stream.next_record()? {
            Record::Missed(so_far) => missed = so_far,
            Record::Frame(frame) => {
                writer.write(&frame)?;
                frames += 1;
            }
        }
    }
    writer.flush().map(|()| (frames, missed))
}
