//! `treesid pktgen`: one thread that sends on an interface, receives on others, or does both.

pub(crate) mod packet;
pub(crate) mod sender;
mod sink;
pub(crate) mod statistics;

use std::time::{Duration, Instant};

use af_xdp::{Device, Mode, Pool};
use anyhow::{Context, Result, ensure};
use etherparse::Ethernet2Header;
use serde::Serialize;
use treesid_engine::wire::MacAddr;

use self::packet::MAX_FRAME_LEN;
pub use self::packet::{Outer, Size, Traffic};
use self::sender::Sender;
pub use self::sink::Received;
use self::sink::Sink;
pub use self::statistics::Latency;
use crate::sockets::{self, BATCH};

/// After the last packet has been sent, the sinks wait so long for more.
const DRAIN: Duration = Duration::from_millis(500);

/// What to send and receive, and when to stop.
pub struct Settings {
    /// The interface to send on, and what to send.
    pub send: Option<(String, Traffic)>,
    /// The interfaces to receive on.
    pub receive: Vec<String>,
    /// Packets a second. Without it, as many as the interface takes.
    pub rate: Option<f64>,
    /// It stops after so many packets.
    pub count: Option<u64>,
    /// It stops after so long.
    pub duration: Option<Duration>,
    /// The core to which the calling thread is pinned.
    pub core: Option<usize>,
}

/// The results of a run.
#[derive(Debug, Serialize)]
pub struct Report {
    /// What was sent, if anything was to be.
    pub sent: Option<Sent>,
    /// What came on each receiving interface.
    pub received: Vec<Received>,
}

/// What the sender did.
#[derive(Debug, Serialize)]
pub struct Sent {
    /// The interface that it sent on.
    pub interface: String,
    /// Whether its socket was in zero-copy mode.
    pub zero_copy: bool,
    /// How many packets it sent.
    pub packets: u64,
    /// Of those, how many the device dropped or never took. They count as lost at the sinks too.
    pub refused: u64,
    /// The mean rate in packets.
    pub packets_per_second: f64,
    /// The mean rate in bits.
    pub bits_per_second: f64,
}

/// Returns the MAC address that an interface sends from.
pub fn mac_of(interface: &str) -> Result<MacAddr> {
    let mut links = nix::ifaddrs::getifaddrs()?.filter(|entry| entry.interface_name == interface);
    let mac = links.find_map(|entry| entry.address?.as_link_addr()?.addr());
    mac.map(MacAddr).with_context(|| format!("there is no Ethernet interface {interface:?}"))
}

/// Like [`run_until`], in a lab: it stops on a signal that [`treesid_lab::stop_on_signal`] catches.
pub fn run(settings: &Settings, ready: impl FnOnce()) -> Result<Report> {
    run_until(settings, ready, || treesid_lab::check_interrupt().is_err())
}

/// Sends and receives until the settings or `is_stopped` end it. It calls `ready` once the sockets are open.
pub fn run_until(
    settings: &Settings,
    ready: impl FnOnce(),
    is_stopped: impl Fn() -> bool,
) -> Result<Report> {
    let mut names: Vec<_> =
        settings.receive.iter().chain(settings.send.as_ref().map(|(name, _)| name)).collect();
    names.sort();
    ensure!(
        names.windows(2).all(|pair| pair[0] != pair[1]),
        "an interface is named twice; each can either send or receive"
    );
    if let Some((name, traffic)) = &settings.send {
        traffic.validate()?;
        let (longest, mtu) = (traffic.longest_frame(), Device::named(name)?.mtu()?);
        ensure!(
            longest <= mtu + Ethernet2Header::LEN,
            "frames of {longest} bytes do not fit {name}, whose MTU is {mtu}"
        );
    }
    settings.core.map(sockets::pin).transpose()?;

    let count_queues = |name: &String| {
        Device::named(name)
            .and_then(|device| device.queues())
            .with_context(|| format!("cannot use interface {name:?}"))
    };
    let queues = settings
        .receive
        .iter()
        .map(|name| count_queues(name).map(|queues| queues.rx))
        .collect::<Result<Vec<_>>>()?;
    let longest = settings
        .send
        .as_ref()
        .filter(|_| queues.is_empty())
        .map_or(MAX_FRAME_LEN, |(_, traffic)| traffic.longest_frame());
    let mut pool = sockets::pool_for(1 + queues.iter().sum::<u32>() as usize, longest)?;
    let mut sinks = Vec::new();
    for (name, queues) in settings.receive.iter().zip(queues) {
        sinks.push(Sink::open(&mut pool, name, queues, &sinks)?);
    }
    let others = || sinks.iter().flat_map(|sink| &sink.sockets);
    let output = settings
        .send
        .as_ref()
        .map(|(name, _)| sockets::open(&pool, name, 0, others()))
        .transpose()?;
    ready();

    let start = Instant::now();
    let goes_on = |now: Instant| {
        !is_stopped() && settings.duration.is_none_or(|duration| now - start < duration)
    };
    let (mut batch, mut sent) = (Vec::with_capacity(BATCH), None);
    let mut poll = |pool: &mut Pool, sinks: &mut [Sink]| {
        sinks.iter_mut().for_each(|sink| sink.poll(pool, &mut batch))
    };
    if let (Some((interface, traffic)), Some((mut socket, mode))) = (&settings.send, output) {
        let mut sender = Sender::new(traffic, settings.rate, settings.count);
        while let Some(now) = Some(Instant::now()).filter(|&now| goes_on(now) && !sender.is_done())
        {
            sender.step(&mut pool, &mut socket, now);
            poll(&mut pool, &mut sinks);
        }
        let (seconds, drain_start) = (start.elapsed().as_secs_f64(), Instant::now());
        while drain_start.elapsed() < DRAIN && (socket.sending() > 0 || !sinks.is_empty()) {
            sender.flush(&mut pool, &mut socket);
            poll(&mut pool, &mut sinks);
        }
        sent = Some(Sent {
            interface: interface.clone(),
            zero_copy: mode == Mode::ZeroCopy,
            packets: sender.sent,
            refused: sender.refused + u64::from(socket.unsent()),
            packets_per_second: sender.sent as f64 / seconds,
            bits_per_second: 8.0 * sender.bytes as f64 / seconds,
        });
    } else {
        let has_all =
            |sink: &Sink| settings.count.is_some_and(|count| sink.sequences.distinct >= count);
        while goes_on(Instant::now()) && !sinks.iter().all(has_all) {
            poll(&mut pool, &mut sinks);
        }
        // Duplicates of the last packets may still be on their way.
        let drain_start = Instant::now();
        while goes_on(Instant::now()) && drain_start.elapsed() < DRAIN {
            poll(&mut pool, &mut sinks);
        }
    }
    let expected = sent.as_ref().map(|sent| sent.packets).or(settings.count);
    Ok(Report { sent, received: sinks.iter().map(|sink| sink.report(expected)).collect() })
}
