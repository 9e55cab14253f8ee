//! `treesid pktgen` and `treesid bench`: their arguments and their output.

use std::env::current_exe;
use std::fs;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{ArgGroup, Args, value_parser};
use indicatif::{ProgressBar, ProgressStyle};
use treesid_bench::pktgen::{self, Latency, Outer, Size, Traffic};
use treesid_bench::report::{Contender, Report, Spread};
use treesid_bench::{Case, Options};
use treesid_engine::wire::MacAddr;

use crate::output::{Output, note};
use crate::tables::{or_dash, row, table, yes_no};

#[derive(Args)]
#[command(group = ArgGroup::new("interfaces").args(["tx", "rx"]).required(true).multiple(true))]
#[command(group = ArgGroup::new("outer").args(["label", "sid"]).requires("to"))]
pub struct PktgenArguments {
    /// The interface to send on
    #[arg(long, value_name = "IFACE")]
    tx: Option<String>,

    /// An interface to receive on; may be repeated
    #[arg(long, value_name = "IFACE")]
    rx: Vec<String>,

    /// Send MPLS, with this label for the first tree
    #[arg(long, value_parser = value_parser!(u32).range(0..=1_048_575))]
    label: Option<u32>,

    /// Send SRv6, to this SID for the first tree
    #[arg(long)]
    sid: Option<Ipv6Addr>,

    /// The router's MAC address, for MPLS and SRv6
    #[arg(long, value_name = "MAC")]
    to: Option<MacAddr>,

    /// The multicast group; without --label or --sid, that of the first tree
    #[arg(long, default_value = "232.1.1.1")]
    group: IpAddr,

    /// The multicast source [default: 198.51.100.1 or 2001:db8:5::1]
    #[arg(long)]
    source: Option<IpAddr>,

    /// Hit so many trees at random, numbered on from the first label, SID or group
    #[arg(long, default_value_t = 1, value_parser = value_parser!(u32).range(1..))]
    trees: u32,

    /// Bytes in a frame without its FCS, or `imix`
    #[arg(long, default_value = "64")]
    size: Size,

    /// Packets a second, as 250000, 250k or 1.5M [default: as many as the interface takes]
    #[arg(long, value_parser = rate)]
    rate: Option<f64>,

    /// Stop after so many packets
    #[arg(long, value_parser = value_parser!(u64).range(1..1 << 48))]
    count: Option<u64>,

    /// Stop after so many seconds
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    duration: Option<Duration>,

    /// The core to run on
    #[arg(long)]
    core: Option<usize>,
}

fn rate(text: &str) -> Result<f64, String> {
    let units = [(['k', 'K'], 1e3), (['m', 'M'], 1e6)];
    let (number, unit) = units
        .iter()
        .find_map(|(suffix, unit)| Some((text.strip_suffix(*suffix)?, *unit)))
        .unwrap_or((text, 1.0));
    let rate = number
        .parse()
        .ok()
        .map(|number: f64| number * unit)
        .filter(|rate| (1.0..=1e9).contains(rate));
    rate.ok_or_else(|| "use a number from 1 to 1000M".into())
}

fn seconds(text: &str) -> Result<Duration, String> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or_else(|| "use a number of seconds, as 10 or 0.5".into())
}

pub fn run_pktgen(arguments: PktgenArguments, output: Output) -> Result<()> {
    let PktgenArguments {
        tx,
        rx,
        label,
        sid,
        to,
        group,
        source,
        trees,
        size,
        rate,
        count,
        duration,
        core,
    } = arguments;
    let usual_source = if group.is_ipv4() {
        Ipv4Addr::new(198, 51, 100, 1).into()
    } else {
        Ipv6Addr::new(0x2001, 0xdb8, 5, 0, 0, 0, 0, 1).into()
    };
    let outer = label.map(Outer::Label).or(sid.map(Outer::Sid)).unwrap_or(Outer::None);
    let traffic = |source_mac| Traffic {
        outer,
        source_mac,
        destination_mac: to.unwrap_or_default(),
        source: source.unwrap_or(usual_source),
        group,
        size,
        trees,
    };
    let send = tx.map(|name| pktgen::mac_of(&name).map(|mac| (name, traffic(mac)))).transpose()?;
    treesid_lab::stop_on_signal()?;
    let settings = pktgen::Settings { send, receive: rx, rate, count, duration, core };
    let report =
        pktgen::run(&settings, || note("pktgen is ready; Ctrl-C stops it and prints the report"))?;
    output.result(&report, pktgen_text)
}

fn pktgen_text(report: &pktgen::Report) -> String {
    let rates =
        |packets: f64, bits: f64| row![format!("{packets:.0}"), format!("{:.1}", bits / 1e6)];
    let sent = report.sent.iter().map(|sent| {
        let counts = row![sent.interface, yes_no(sent.zero_copy), sent.packets, sent.refused];
        table(
            &["SENT ON", "ZERO-COPY", ">PACKETS", ">REFUSED", ">PACKETS/S", ">MBIT/S"],
            [[counts, rates(sent.packets_per_second, sent.bits_per_second)].concat()],
        )
    });
    let mut parts: Vec<_> = sent.collect();
    if !report.received.is_empty() {
        let counts = report.received.iter().map(|sink| {
            let counts = row![
                sink.interface,
                yes_no(sink.zero_copy),
                sink.packets,
                sink.lost,
                sink.lost_in_sink,
                sink.duplicates,
                sink.reordered
            ];
            [counts, rates(sink.packets_per_second, sink.bits_per_second)].concat()
        });
        parts.push(table(
            &[
                "RECEIVED ON",
                "ZERO-COPY",
                ">PACKETS",
                ">LOST",
                ">IN SINK",
                ">DUPLICATES",
                ">REORDERED",
                ">PACKETS/S",
                ">MBIT/S",
            ],
            counts,
        ));
        let latencies = report
            .received
            .iter()
            .map(|sink| [row![sink.interface], percentiles(sink.latency_us)].concat());
        parts.push(table(&[&["LATENCY (US)"][..], &PERCENTILES].concat(), latencies));
    }
    parts.join("\n\n")
}

const PERCENTILES: [&str; 6] = [">MIN", ">P50", ">P90", ">P99", ">P99.9", ">MAX"];

fn percentiles(latency: Option<Latency>) -> Vec<String> {
    let values =
        latency.map(|Latency { min, p50, p90, p99, p99_9, max }| [min, p50, p90, p99, p99_9, max]);
    (0..PERCENTILES.len())
        .map(|at| or_dash(values.map(|values| format!("{:.1}", values[at]))))
        .collect()
}

#[derive(Args)]
pub struct BenchArguments {
    /// Run every role, fan-out and size, not only what the targets need
    #[arg(long)]
    all: bool,

    /// Run only the cases whose names contain this, or `lossless`, or `memory`; may be repeated
    #[arg(long, value_name = "TEXT")]
    only: Vec<String>,

    /// How many times each contender is measured
    #[arg(long, default_value_t = 21, value_parser = value_parser!(u16).range(1..))]
    rounds: u16,

    /// The length of each measurement
    #[arg(long, default_value_t = 120, value_parser = value_parser!(u64).range(10..=60_000))]
    milliseconds: u64,

    /// Also write bench.json and the chart, bench.svg, into this folder
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// What the benchmark runs under callgrind
    #[arg(long, hide = true)]
    forward_batches: Option<u64>,
}

pub fn run_bench(arguments: BenchArguments, output: Output) -> Result<()> {
    let BenchArguments { all, only, rounds, milliseconds, out, forward_batches } = arguments;
    if let Some(batches) = forward_batches {
        return treesid_bench::memory::forward_batches(batches);
    }
    // Found out now, not after the run.
    out.iter().try_for_each(|folder| {
        fs::create_dir_all(folder)
            .with_context(|| format!("cannot make the folder {}", folder.display()))
    })?;
    treesid_lab::stop_on_signal()?;
    let options =
        Options { all, only, rounds: rounds.into(), duration: Duration::from_millis(milliseconds) };
    let bar = ProgressBar::new(1000)
        .with_style(ProgressStyle::with_template("{bar:30} {percent:>3}% {wide_msg}")?);
    let mut last_stage = String::new();
    let report = treesid_bench::run(&current_exe()?, &options, &mut |step, done| {
        bar.set_message(step.to_owned());
        bar.set_position((1000.0 * done) as u64);
        let stage = step.split(':').next().unwrap_or_default();
        if std::mem::replace(&mut last_stage, stage.into()) != stage && bar.is_hidden() {
            note(stage);
        }
    });
    bar.finish_and_clear();
    let report = report?;
    output.result(&report, bench_text)?;
    for (name, text) in [
        ("bench.json", serde_json::to_string_pretty(&report)? + "\n"),
        ("bench.svg", treesid_bench::chart(&report)),
    ] {
        let Some(path) = out.as_ref().map(|folder| folder.join(name)) else { break };
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

fn spread(Spread { median, min, max, .. }: &Spread, unit: f64) -> Vec<String> {
    row![format!("{:.2}", median / unit), format!("{:.2} to {:.2}", min / unit, max / unit)]
}

fn bench_text(report: &Report) -> String {
    let machine = &report.machine;
    let mut parts = vec![format!(
        "{}, {} cores, Linux {}. Medians of {} rounds.",
        machine.cpu, machine.cores, machine.kernel, report.rounds
    )];
    let mut add = |headings: &[&str], rows: Vec<Vec<String>>| {
        parts.extend((!rows.is_empty()).then(|| table(headings, rows)))
    };

    let rates = report.cases.iter().flat_map(|case| {
        case.results.iter().enumerate().map(move |(index, result)| {
            let ratio = |other| {
                or_dash(
                    case.of(other)
                        .map(|other| format!("{:.2}", result.copies_per_second.ratio_to(other))),
                )
            };
            let names = row![
                if index == 0 { case.case.to_string() } else { String::new() },
                result.contender
            ];
            let ratios = row![
                ratio(Contender::BareLoop),
                ratio(Contender::OpenVswitch),
                if result.sender_bound { "limited by the sender" } else { "" }
            ];
            [names, spread(&result.copies_per_second, 1e6), ratios].concat()
        })
    });
    add(
        &["ON VETH", "CONTENDER", ">M COPIES/S", "RANGE", ">/ BARE", ">/ OVS", ""],
        rates.collect(),
    );

    let lossless = report
        .lossless
        .iter()
        .map(|found| row![found.contender, format!("{:.0}", found.packets_per_second)]);
    add(&[&format!("LOSSLESS: {}", Case::BASE), ">PACKETS/S"], lossless.collect());
    let latencies = report
        .lossless
        .iter()
        .map(|found| [row![found.contender], percentiles(found.latency_us)].concat());
    add(&[&["LATENCY AT HALF THAT (US)"][..], &PERCENTILES].concat(), latencies.collect());

    let in_memory = report.memory.iter().flat_map(|memory| {
        [
            ("ns a copy, forwarding function", &memory.nanoseconds_per_copy),
            ("ns a copy, each of two workers", &memory.paired_nanoseconds_per_copy),
            ("ns a copy, bare loop", &memory.bare_nanoseconds_per_copy),
            ("us a change among 1,000 segments", &memory.change_microseconds_among_1000),
            ("us a change among 100,000 segments", &memory.change_microseconds_among_100000),
        ]
    });
    add(
        &["IN MEMORY", ">MEDIAN", "RANGE"],
        in_memory.map(|(name, values)| [row![name], spread(values, 1.0)].concat()).collect(),
    );

    let targets = report.targets.iter().map(|target| {
        let bound = format!(
            "{} {}",
            if target.lower_is_better { "at most" } else { "at least" },
            target.target
        );
        row![target.measure, format!("{:.2}", target.value), bound, yes_no(target.met)]
    });
    add(&["MEASURE", ">VALUE", "TARGET", "MET"], targets.collect());
    parts.extend(report.left_out.iter().map(|what| format!("Left out: {what}")));
    parts.join("\n\n")
}
