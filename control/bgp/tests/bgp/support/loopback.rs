//! Speakers and scripted peers on loopback addresses.

use std::future::poll_fn;
use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpListener, TcpStream};
use std::task::Poll;
use std::time::{Duration, Instant};

use treesid_bgp::*;

use super::{keepalive, split};

pub const LOOPBACK: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);
const TIMEOUT: Duration = Duration::from_secs(30);

pub fn run(test: impl Future<Output = ()>) {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(test);
}

/// The settings of 192.0.2.`host` in AS 65000, with one neighbor.
pub fn config(host: u8, neighbor: Neighbor) -> Config {
    Config { neighbors: vec![neighbor], ..Config::new(65000, [192, 0, 2, host].into()) }
}

pub fn passive() -> Neighbor {
    Neighbor { is_passive: true, ..Neighbor::new(LOOPBACK, 65000) }
}

pub fn active(port: u16) -> Neighbor {
    Neighbor { port, ..Neighbor::new(LOOPBACK, 65000) }
}

pub fn bind(address: IpAddr) -> (TcpListener, u16) {
    let socket = TcpListener::bind((address, 0)).unwrap();
    let port = socket.local_addr().unwrap().port();
    (socket, port)
}

/// Makes `speaker` listen, and returns the port.
pub fn listen(speaker: &mut Speaker) -> u16 {
    let (socket, port) = bind(LOOPBACK);
    speaker.listen(socket).unwrap();
    port
}

pub fn status(speaker: &Speaker) -> NeighborStatus {
    speaker.neighbors().next().unwrap()
}

pub fn is_up(speaker: &Speaker) -> bool {
    status(speaker).state == PeerState::Established
}

pub fn down_reason(speaker: &Speaker) -> String {
    status(speaker).down_reason.map(|reason| reason.to_string()).unwrap_or_default()
}

pub fn routes(speaker: &Speaker) -> Vec<Nlri> {
    speaker.rib().iter().map(|(nlri, _)| nlri.clone()).collect()
}

/// Drives the speakers as a router's loop does, until `is_done`. It looks only when a speaker is
/// ready or due, so a lost wake-up fails the test.
pub async fn drive<const N: usize>(
    speakers: [&mut Speaker; N],
    is_done: impl FnMut(&[&mut Speaker; N]) -> bool,
) {
    drive_every(TIMEOUT, speakers, is_done).await;
}

/// Also looks every millisecond, for a condition that makes no speaker ready.
pub async fn watch<const N: usize>(
    speakers: [&mut Speaker; N],
    is_done: impl FnMut(&[&mut Speaker; N]) -> bool,
) {
    drive_every(Duration::from_millis(1), speakers, is_done).await;
}

async fn drive_every<const N: usize>(
    interval: Duration,
    mut speakers: [&mut Speaker; N],
    mut is_done: impl FnMut(&[&mut Speaker; N]) -> bool,
) {
    let give_up = Instant::now() + TIMEOUT;
    while !is_done(&speakers) {
        let deadlines = speakers.iter().filter_map(|speaker| speaker.deadline());
        let deadline = deadlines.fold(give_up.min(Instant::now() + interval), Instant::min);
        let ready = poll_fn(|cx| {
            let polls = speakers.each_mut().map(|speaker| speaker.poll(cx));
            if polls.iter().any(Poll::is_ready) { Poll::Ready(()) } else { Poll::Pending }
        });
        let _ = tokio::time::timeout_at(deadline.into(), ready).await;
        let statuses = || speakers.each_ref().map(|it| Vec::from_iter(it.neighbors()));
        assert!(Instant::now() < give_up, "{:#?}", statuses());
        for speaker in &mut speakers {
            speaker.process(Instant::now());
            speaker.take_changes(1000);
        }
    }
}

/// A peer that sends the bytes that a test gives it.
pub struct Script {
    stream: TcpStream,
    received: Vec<u8>,
}

impl Script {
    pub fn connect(port: u16) -> Self {
        let stream = TcpStream::connect(SocketAddr::new(LOOPBACK, port)).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_nonblocking(true).unwrap();
        Self { stream, received: Vec::new() }
    }

    /// Connects, and waits until the speaker has taken this connection as its session.
    pub async fn establish(speaker: &mut Speaker, port: u16, open: &[u8]) -> Self {
        let before = status(speaker).counters.received.keepalive;
        let mut script = Self::connect(port);
        script.send(&[open, &keepalive()].concat());
        drive([speaker], |[it]| is_up(it) && status(it).counters.received.keepalive > before).await;
        script
    }

    pub fn send(&mut self, bytes: &[u8]) {
        self.stream.write_all(bytes).unwrap();
    }

    /// Reads what has come, and returns whether the connection has ended.
    fn read(&mut self) -> bool {
        let outcome = self.stream.read_to_end(&mut self.received);
        !outcome.is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }

    /// Waits for `expected`, and returns all messages up to it that have not been returned yet.
    pub async fn expect(&mut self, speaker: &mut Speaker, expected: &[u8]) -> Vec<Vec<u8>> {
        watch([speaker], |_| {
            self.read();
            split(&self.received).contains(&expected)
        })
        .await;
        let mut messages = Vec::from_iter(split(&self.received).into_iter().map(<[u8]>::to_vec));
        messages.truncate(messages.iter().position(|it| it == expected).unwrap() + 1);
        self.received.drain(..messages.concat().len());
        messages
    }

    /// Waits until the speaker closes the connection, and returns the remaining messages.
    pub async fn expect_end(mut self, speaker: &mut Speaker) -> Vec<Vec<u8>> {
        watch([speaker], |_| self.read()).await;
        split(&self.received).into_iter().map(<[u8]>::to_vec).collect()
    }
}
