//! The limit on the work that one port's messages may cause.

use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use treesid_membership::{Message, Packet};

/// A port may send this much time's worth of records at once.
const BURST: Duration = Duration::from_secs(2);
/// Senders are hashed to this many reserves, and queries have one more.
const RESERVES: usize = 32;
/// Each reserve has the port's rate divided by this.
const RESERVE_DIVISOR: u32 = 100;

/// Returns how many records a message counts as. A record counts once for each source.
pub fn cost(packet: &Packet) -> u32 {
    let count = match &packet.message {
        Message::Report(records) => records.iter().map(|it| it.sources.len().max(1)).sum(),
        Message::Query(query) => query.sources.len(),
        Message::OlderReport(..) | Message::Leave(_) => 1,
    };
    count.max(1) as u32
}

/// A token bucket, kept as the time at which it is full again.
#[derive(Clone, Copy, Default)]
struct Bucket(Option<Instant>);

impl Bucket {
    fn take(&mut self, time: Duration, now: Instant) -> bool {
        let full_at = self.0.map_or(now, |full_at| full_at.max(now));
        let has_tokens = full_at < now + BURST;
        if has_tokens {
            self.0 = Some(full_at + time);
        }
        has_tokens
    }
}

/// Once the port's bucket is empty, a message may still draw on a small reserve. So one host's flood
/// costs the other hosts no membership, and the routers no election.
pub struct RateLimit {
    port: Bucket,
    reserves: [Bucket; RESERVES + 1],
    hasher: RandomState,
}

impl RateLimit {
    pub fn new() -> Self {
        let reserves = [Bucket::default(); RESERVES + 1];
        Self { port: Bucket::default(), reserves, hasher: RandomState::new() }
    }

    pub fn admits(&mut self, packet: &Packet, records_per_second: u32, now: Instant) -> bool {
        let time = Duration::from_secs(cost(packet).into()) / records_per_second;
        self.port.take(time, now) || {
            let reserve = match packet.message {
                Message::Query(_) => RESERVES,
                _ => self.hasher.hash_one(packet.source) as usize % RESERVES,
            };
            self.reserves[reserve].take(time * RESERVE_DIVISOR, now)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_gets_its_burst_and_then_its_rate_and_leaves_room_for_other_hosts() {
        let (mut limit, start) = (RateLimit::new(), Instant::now());
        let mut admitted = |host: u8, count: usize, now: Instant| {
            let (source, message) =
                ([10, 0, 0, host].into(), Message::Leave([239, 1, 1, 1].into()));
            let packet = Packet { source, message };
            (0..count).filter(|_| limit.admits(&packet, 1000, now)).count()
        };
        assert_eq!(admitted(1, 10_000, start), 2000 + 20);
        let later = start + Duration::from_secs(1);
        assert_eq!(admitted(1, 10_000, later), 1000 + 10);
        assert!((2..102).map(|host| admitted(host, 1, later)).sum::<usize>() > 70);
    }
}
