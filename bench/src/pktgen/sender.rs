//! Sending at a set rate, or as fast as the socket takes frames.

use std::time::{Duration, Instant, SystemTime};

use af_xdp::{Frame, Pool, Socket};

use super::packet::{Marker, Packets};
use crate::sockets::BATCH;

/// A sender that has been held up for longer does not catch up, which would be a burst.
const MAX_CATCH_UP: Duration = Duration::from_millis(1);

pub fn wall_clock() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64
}

pub struct Sender<'a> {
    traffic: &'a dyn Packets,
    interval: Option<Duration>,
    next_due: Instant,
    limit: u64,
    burst: Vec<Frame>,
    pub sent: u64,
    pub bytes: u64,
    /// Of those sent, how many the device dropped.
    pub refused: u64,
}

impl<'a> Sender<'a> {
    /// `rate` is in packets a second.
    pub fn new(traffic: &'a dyn Packets, rate: Option<f64>, limit: Option<u64>) -> Self {
        let (interval, limit) =
            (rate.map(|rate| Duration::from_secs_f64(1.0 / rate)), limit.unwrap_or(u64::MAX));
        Self {
            traffic,
            interval,
            next_due: Instant::now(),
            limit,
            burst: Vec::with_capacity(BATCH),
            sent: 0,
            bytes: 0,
            refused: 0,
        }
    }

    pub fn is_done(&self) -> bool {
        self.sent == self.limit
    }

    /// Sends what is due, and never waits.
    pub fn step(&mut self, pool: &mut Pool, socket: &mut Socket, now: Instant) {
        self.next_due = self.next_due.max(now - MAX_CATCH_UP);
        let (room, sent_at) = (BATCH.min(socket.room()), wall_clock());
        while self.burst.len() < room
            && self.next_due <= now
            && !self.is_done()
            && let Some(mut frame) = pool.take()
        {
            let len = self.traffic.write(Marker { sequence: self.sent, sent_at }, &mut frame);
            frame.truncate(len);
            self.burst.push(frame);
            (self.sent, self.bytes) = (self.sent + 1, self.bytes + len as u64);
            self.next_due += self.interval.unwrap_or_default();
        }
        socket.queue(pool, &mut self.burst);
        self.flush(pool, socket);
    }

    pub fn flush(&mut self, pool: &mut Pool, socket: &mut Socket) {
        self.refused += u64::from(socket.flush(pool));
    }
}
