//! `treesid pktgen`: its arguments and its output.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::Result;
use clap::{ArgGroup, Args, value_parser};
use treesid_bench::pktgen::{self, Latency, Outer, Size, Traffic};
use treesid_engine::wire::MacAddr;
use treesid_operator::Interrupt;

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
    let interrupt = Interrupt::catch()?;
    let settings = pktgen::Settings { send, receive: rx, rate, count, duration, core };
    let ready = || note("pktgen is ready; Ctrl-C stops it and prints the report");
    let report = pktgen::run_until(&settings, ready, || interrupt.is_raised())?;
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

pub const PERCENTILES: [&str; 6] = [">MIN", ">P50", ">P90", ">P99", ">P99.9", ">MAX"];

pub fn percentiles(latency: Option<Latency>) -> Vec<String> {
    let values =
        latency.map(|Latency { min, p50, p90, p99, p99_9, max }| [min, p50, p90, p99, p99_9, max]);
    (0..PERCENTILES.len())
        .map(|at| or_dash(values.map(|values| format!("{:.1}", values[at]))))
        .collect()
}
