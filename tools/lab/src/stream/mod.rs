//! A numbered UDP multicast stream between ordinary sockets.

mod member;

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use nix::sys::socket::{setsockopt, sockopt};
use serde::Serialize;
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

pub use self::member::{Member, MemberReport};
use crate::wait::poll;
use crate::{Namespace, wait_until};

const PAYLOAD_LEN: usize = 200;
/// Sent together, once a millisecond.
const BURST: u64 = 5;
/// No receiver lacks more packets than this, which is less than any queue holds. A stalled thread then
/// slows the stream, even while later packets pass it, and what is lost was lost by a router.
const WINDOW: u64 = 1000;
/// The most packets that a paced stream has on their way. They are through in far less than the time for
/// which an old tree drains, even on a machine that is emulated.
const IN_FLIGHT: u64 = 25;
/// When none of those arrives for this long they are taken for lost, and the stream goes on.
const IN_FLIGHT_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a receiver may be silent before the stream goes on, or ends, without it.
const RECEIVE_TIMEOUT: Duration = Duration::from_secs(2);
/// Sent last. A duplicate that was on its way has had its chance by the time that this arrives.
const END: u64 = u64::MAX;

/// A multicast group and a UDP port. Each host that uses it must have an interface `eth0`.
#[derive(Clone, Copy, Debug)]
pub struct Channel(pub SocketAddr);

impl Channel {
    /// The TTL or Hop Limit with which the source sends.
    pub const TTL: u8 = 16;

    /// Opens a socket that is connected to the group, and sends from the group's port.
    pub fn sender(self, host: &Namespace) -> Result<UdpSocket> {
        let socket = self.socket(host)?;
        match self.0 {
            SocketAddr::V4(_) => socket.set_multicast_ttl_v4(Self::TTL.into())?,
            SocketAddr::V6(_) => socket.set_multicast_hops_v6(Self::TTL.into())?,
        }
        socket.connect(&self.0.into()).context("cannot reach the group")?;
        Ok(socket.into())
    }

    /// Opens a socket that has joined the group. A read from it times out after 20 ms.
    pub fn receiver(self, host: &Namespace) -> Result<UdpSocket> {
        self.receiver_of(None, host)
    }

    /// Like [`Self::receiver`], for one source of an IPv4 group if there is a `source`.
    pub fn receiver_of(self, source: Option<Ipv4Addr>, host: &Namespace) -> Result<UdpSocket> {
        let (socket, interface) = (self.socket(host)?, host.ifindex("eth0")?);
        setsockopt(&socket, sockopt::RcvBufForce, &(32 << 20))?;
        match (self.0.ip(), source) {
            (IpAddr::V4(group), Some(source)) => {
                socket.join_ssm_v4(&source, &group, &Ipv4Addr::UNSPECIFIED)?
            }
            (IpAddr::V4(group), None) => {
                socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface))?
            }
            (IpAddr::V6(group), None) => socket.join_multicast_v6(&group, interface)?,
            (IpAddr::V6(group), Some(source)) => bail!("{source} cannot send to {group}"),
        }
        socket.set_read_timeout(Some(Duration::from_millis(20)))?;
        Ok(socket.into())
    }

    fn socket(self, host: &Namespace) -> Result<Socket> {
        let socket =
            host.enter(|| Ok(Socket::new(Domain::for_address(self.0), Type::DGRAM, None)?))?;
        let any: IpAddr = if self.0.is_ipv4() { [0_u8; 4].into() } else { [0_u8; 16].into() };
        socket.set_reuse_address(true)?;
        socket.bind_device(Some(b"eth0"))?;
        socket.bind(&SocketAddr::new(any, self.0.port()).into())?;
        Ok(socket)
    }
}

/// What one receiver has had of a stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Received {
    /// How many distinct packets came with their bytes intact.
    pub received: u64,
    /// How many packets came again.
    pub duplicates: u64,
}

/// Records which numbered packets a receiver has had.
#[derive(Debug, Default)]
pub struct SequenceTracker {
    seen: Vec<bool>,
    /// The totals so far.
    pub counts: Received,
}

impl SequenceTracker {
    /// Returns the payload of a numbered packet. Every byte depends on the number, so a damaged or
    /// mixed-up copy is not taken for a good one.
    pub fn payload(number: u64) -> [u8; PAYLOAD_LEN] {
        std::array::from_fn(|at| number.to_be_bytes()[at % 8].wrapping_add((at / 8) as u8))
    }

    /// Counts a payload and returns its number, unless it is damaged or not of the stream.
    pub fn record(&mut self, payload: &[u8]) -> Option<u64> {
        let number = payload
            .first_chunk()
            .map(|bytes| u64::from_be_bytes(*bytes))
            .filter(|&number| payload == Self::payload(number))?;
        if number != END {
            self.seen.resize(self.seen.len().max(number as usize + 1), false);
            let repeated = std::mem::replace(&mut self.seen[number as usize], true);
            *(if repeated { &mut self.counts.duplicates } else { &mut self.counts.received }) += 1;
        }
        Some(number)
    }
}

/// What a [`Stream`] sent, and what came of it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StreamReport {
    /// How many packets the source sent.
    pub sent: u64,
    /// What each receiver got, in the order in which they were given.
    pub leaves: Vec<Received>,
    /// The highest number that some receiver missed.
    pub last_lost: Option<u64>,
}

impl StreamReport {
    /// Sums up the receivers of `sent` packets.
    pub fn of(sent: u64, trackers: &[SequenceTracker]) -> Self {
        let is_lost = |number: &u64| {
            trackers.iter().any(|tracker| tracker.seen.get(*number as usize) != Some(&true))
        };
        Self {
            sent,
            leaves: trackers.iter().map(|tracker| tracker.counts).collect(),
            last_lost: (0..sent).rfind(is_lost),
        }
    }

    /// Counts the distinct packets that came, over all receivers.
    pub fn received(&self) -> u64 {
        self.leaves.iter().map(|leaf| leaf.received).sum()
    }

    /// Counts the packets that did not come, over all receivers.
    pub fn lost(&self) -> u64 {
        self.leaves.iter().map(|leaf| self.sent - leaf.received).sum()
    }

    /// Counts the packets that came again, over all receivers.
    pub fn duplicates(&self) -> u64 {
        self.leaves.iter().map(|leaf| leaf.duplicates).sum()
    }

    /// Returns whether something was sent, and every receiver got every packet exactly once.
    pub fn is_exact(&self) -> bool {
        self.sent > 0
            && self
                .leaves
                .iter()
                .all(|leaf| *leaf == Received { received: self.sent, duplicates: 0 })
    }
}

#[derive(Default)]
struct Progress {
    latest: AtomicU64,
    distinct: AtomicU64,
    ended: AtomicBool,
    has_left: AtomicBool,
}

#[derive(Default)]
struct Shared {
    sent: AtomicU64,
    limits_in_flight: bool,
    stop_sending: AtomicBool,
    stop_receiving: AtomicBool,
    receivers: Vec<Progress>,
    /// The receivers that joined later, from their first packet until they leave.
    members: Mutex<Vec<Arc<Progress>>>,
}

impl Shared {
    fn members(&self) -> MutexGuard<'_, Vec<Arc<Progress>>> {
        self.members.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Numbered UDP packets from one host to a group, at about 4,500 a second until it is finished or
/// dropped. A test starts one, makes its change, and asserts [`StreamReport::is_exact`].
pub struct Stream {
    channel: Channel,
    shared: Arc<Shared>,
    sender: Option<JoinHandle<Result<UdpSocket>>>,
    receivers: Vec<JoinHandle<Result<SequenceTracker>>>,
}

impl Stream {
    /// Joins the group in each of `receivers`, and starts to send from `source`.
    pub fn start(channel: Channel, source: &Namespace, receivers: &[&Namespace]) -> Result<Self> {
        Self::open(channel, source, receivers, false)
    }

    /// Like [`Self::start`], but sends no faster than the slowest receiver gets the packets, so
    /// that it overloads no machine.
    pub fn start_paced(
        channel: Channel,
        source: &Namespace,
        receivers: &[&Namespace],
    ) -> Result<Self> {
        Self::open(channel, source, receivers, true)
    }

    fn open(
        channel: Channel,
        source: &Namespace,
        receivers: &[&Namespace],
        limits_in_flight: bool,
    ) -> Result<Self> {
        let sockets =
            receivers.iter().map(|host| channel.receiver(host)).collect::<Result<Vec<_>>>()?;
        let socket = channel.sender(source)?;
        let shared = Arc::new(Shared {
            receivers: sockets.iter().map(|_| Progress::default()).collect(),
            limits_in_flight,
            ..Shared::default()
        });
        let receivers = sockets.into_iter().enumerate().map(|(index, socket)| {
            let shared = Arc::clone(&shared);
            thread::spawn(move || receive(&socket, &shared, &shared.receivers[index]))
        });
        let (receivers, for_sender) = (receivers.collect(), Arc::clone(&shared));
        Ok(Self {
            channel,
            shared,
            receivers,
            sender: Some(thread::spawn(move || send(&socket, &for_sender).map(|()| socket))),
        })
    }

    /// Returns a number above those of all packets that have been sent, or are being sent.
    pub fn sent(&self) -> u64 {
        self.shared.sent.load(Relaxed) + BURST
    }

    /// Returns once so many more packets have been sent.
    pub fn advance(&self, packets: u64) -> Result<()> {
        let target = self.shared.sent.load(Relaxed) + packets;
        wait_until("the stream to go on", || Ok(self.shared.sent.load(Relaxed) >= target))
    }

    /// Returns once nothing that has been sent so far is still on its way.
    pub fn drain(&self) -> Result<()> {
        let sent = self.sent();
        let has_all = |leaf: &Progress| {
            leaf.distinct.load(Relaxed) >= sent
                && leaf.latest.load(Relaxed) < leaf.distinct.load(Relaxed)
        };
        self.shared
            .receivers
            .iter()
            .try_for_each(|leaf| wait_until("every packet to arrive", || Ok(has_all(leaf))))
    }

    /// Stops sending, waits a few seconds at most for the last packets, and reports.
    pub fn finish(mut self) -> Result<StreamReport> {
        self.shared.stop_sending.store(true, Relaxed);
        let socket = join(self.sender.take().context("the stream has no sender")?)?;
        let (sent, progress) = (self.shared.sent.load(Relaxed), &self.shared.receivers);
        poll(RECEIVE_TIMEOUT, || {
            Ok(progress.iter().all(|leaf| leaf.distinct.load(Relaxed) >= sent).then_some(()))
        })?;
        socket.send(&SequenceTracker::payload(END))?;
        poll(RECEIVE_TIMEOUT, || {
            Ok(progress.iter().all(|leaf| leaf.ended.load(Relaxed)).then_some(()))
        })?;
        self.shared.stop_receiving.store(true, Relaxed);
        Ok(StreamReport::of(sent, &self.receivers.drain(..).map(join).collect::<Result<Vec<_>>>()?))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.shared.stop_sending.store(true, Relaxed);
        self.shared.stop_receiving.store(true, Relaxed);
    }
}

fn join<T>(thread: JoinHandle<Result<T>>) -> Result<T> {
    thread.join().map_err(|_| anyhow!("a thread of the stream panicked"))?
}

fn send(socket: &UdpSocket, shared: &Shared) -> Result<()> {
    let (mut paced, mut written_off) = (true, 0);
    while !shared.stop_sending.load(Relaxed) {
        let next = shared.sent.load(Relaxed);
        let has_room =
            |leaf: &Progress| leaf.latest.load(Relaxed).max(written_off) + IN_FLIGHT > next;
        let all_have_room =
            || shared.receivers.iter().chain(shared.members().iter().map(|it| &**it)).all(has_room);
        if shared.limits_in_flight
            && poll(IN_FLIGHT_TIMEOUT, || Ok(all_have_room().then_some(())))?.is_none()
        {
            written_off = next;
        }
        let keeps_up = |leaf: &Progress| leaf.distinct.load(Relaxed) + WINDOW > next;
        paced = paced
            && poll(RECEIVE_TIMEOUT, || Ok(shared.receivers.iter().all(keeps_up).then_some(())))?
                .is_some();
        for number in next..next + BURST {
            socket.send(&SequenceTracker::payload(number)).context("cannot send the stream")?;
        }
        shared.sent.store(next + BURST, Relaxed);
        thread::sleep(Duration::from_millis(1));
    }
    Ok(())
}

fn receive(socket: &UdpSocket, shared: &Shared, progress: &Progress) -> Result<SequenceTracker> {
    let (mut tracker, mut buffer) = (SequenceTracker::default(), [0; 2 * PAYLOAD_LEN]);
    while !progress.has_left.load(Relaxed) {
        match socket.recv(&mut buffer).map(|len| tracker.record(&buffer[..len])) {
            Ok(Some(END)) => progress.ended.store(true, Relaxed),
            Ok(Some(number)) => drop(progress.latest.fetch_max(number, Relaxed)),
            Ok(None) => {}
            Err(error)
                if matches!(
                    error.kind(),
                    io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted
                ) =>
            {
                if shared.stop_receiving.load(Relaxed) {
                    break;
                }
            }
            Err(error) => return Err(error).context("cannot receive the stream"),
        }
        progress.distinct.store(tracker.counts.received, Relaxed);
    }
    Ok(tracker)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loss_duplicates_and_damage_all_show() {
        let mut tracker = SequenceTracker::default();
        let mut damaged = SequenceTracker::payload(1);
        damaged[100] ^= 1;
        for payload in [
            SequenceTracker::payload(2),
            SequenceTracker::payload(0),
            SequenceTracker::payload(2),
            damaged,
        ] {
            tracker.record(&payload);
        }
        assert_eq!(tracker.counts, Received { received: 2, duplicates: 1 });
        assert_eq!(StreamReport::of(3, &[tracker]).last_lost, Some(1));
        let report = |received, duplicates| StreamReport {
            sent: 3,
            leaves: vec![Received { received, duplicates }],
            last_lost: None,
        };
        assert!(report(3, 0).is_exact() && !report(2, 0).is_exact() && !report(3, 1).is_exact());
    }

    #[test]
    fn totals_cover_every_receiver() {
        let leaves = [(10, 1), (7, 0), (9, 2)]
            .map(|(received, duplicates)| Received { received, duplicates });
        let report = StreamReport { sent: 10, leaves: leaves.into(), last_lost: Some(9) };
        assert_eq!([report.received(), report.lost(), report.duplicates()], [26, 4, 3]);
    }
}
