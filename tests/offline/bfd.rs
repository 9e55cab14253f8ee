//! The BFD state machine, against packets that are written out from RFC 5880 4.1.

use std::time::{Duration, Instant};

use proptest::prelude::*;
use treesid_bfd::{Discard, Packet, Session, State, Timers};

use crate::support::packets::{Bytes, hex};

/// The second byte: a state, and flags.
const ADMIN_DOWN: u8 = 0;
const DOWN: u8 = 0x40;
const INIT: u8 = 0x80;
const UP: u8 = 0xc0;
const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const DEMAND: u8 = 2;

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// With a multiplier of 3. The intervals are in milliseconds.
fn control(diagnostic: u8, flags: u8, [mine, yours]: [u32; 2], [tx, rx]: [u32; 2]) -> Bytes {
    hex(&format!(
        "{:02x} {flags:02x} 03 18 {mine:08x} {yours:08x} {:08x} {:08x} 00000000",
        0x20 | diagnostic,
        1000 * tx,
        1000 * rx
    ))
}

/// A session of 3 x 10 ms with discriminator 1. Its neighbor's is 2.
struct TestSession {
    session: Session,
    now: Instant,
}

impl TestSession {
    fn new() -> Self {
        Self {
            session: Session::new(Timers { interval: ms(10), multiplier: 3 }, 1),
            now: Instant::now(),
        }
    }

    fn up() -> Self {
        let mut bench = Self::new();
        bench.hears(INIT, [10, 10]).sent();
        bench.hears(UP | FINAL, [10, 10]);
        bench
    }

    fn hears(&mut self, flags: u8, intervals: [u32; 2]) -> &mut Self {
        self.session.handle_packet(
            Packet::decode(&control(0, flags, [2, 1], intervals)).unwrap(),
            self.now,
        );
        self
    }

    fn after(&mut self, time: Duration) -> &mut Self {
        self.now += time;
        self
    }

    fn sent(&mut self) -> Vec<Bytes> {
        std::iter::from_fn(|| self.session.poll_transmit(self.now))
            .map(|packet| packet.encode().into())
            .collect()
    }
}

#[test]
fn the_handshake_is_slow_until_it_is_up_and_then_polls_for_the_fast_rate() {
    let mut bench = TestSession::new();
    assert_eq!(bench.sent(), [control(0, DOWN, [1, 0], [1000, 10])]);
    assert!(bench.after(ms(749)).sent().is_empty());
    assert_eq!(bench.hears(DOWN, [1000, 10]).sent(), [control(0, INIT, [1, 2], [1000, 10])]);
    assert_eq!(
        bench.hears(UP | POLL, [10, 10]).sent(),
        [control(0, UP | FINAL, [1, 2], [10, 10]), control(0, UP | POLL, [1, 2], [10, 10])]
    );
    assert_eq!(
        bench.hears(UP | FINAL, [10, 10]).after(ms(10)).sent(),
        [control(0, UP, [1, 2], [10, 10])]
    );
}

/// The figure of 6.2.
#[test]
fn every_transition_is_the_rfcs() {
    use State::{Down, Init, Up};
    let rows: [(&[u8], _); 3] = [
        (&[], [Down, Init, Up, Down]),
        (&[DOWN], [Down, Init, Up, Up]),
        (&[INIT], [Down, Down, Up, Up]),
    ];
    for (before, expected) in rows {
        let after = [ADMIN_DOWN, DOWN, INIT, UP].map(|last| {
            let mut bench = TestSession::new();
            before.iter().chain([&last]).for_each(|&flags| _ = bench.hears(flags, [10, 10]));
            bench.session.state()
        });
        assert_eq!(after, expected, "{before:x?}");
    }
}

#[test]
fn silence_for_the_detection_time_takes_it_down() {
    for (neighbors_interval, detection) in [(5, 30), (10, 30), (50, 150)] {
        let mut bench = TestSession::up();
        bench.hears(UP, [neighbors_interval, 10]).after(ms(detection - 1)).sent();
        assert_eq!(bench.session.state(), State::Up);
        assert_eq!(bench.after(ms(1)).sent(), [control(1, DOWN, [1, 0], [1000, 10])]);
    }
}

#[test]
fn packets_leave_with_jitter_and_no_faster_than_the_neighbor_takes_them() {
    let mut bench = TestSession::up();
    let gap = |_| {
        let gap = bench.hears(UP, [100, 40]).session.deadline(Instant::now()).unwrap() - bench.now;
        assert_eq!(bench.after(gap).sent().len(), 1);
        gap
    };
    let gaps: Vec<_> = (0..200).map(gap).collect();
    let (least, most) = (*gaps.iter().min().unwrap(), *gaps.iter().max().unwrap());
    assert!(
        (ms(30)..ms(32)).contains(&least) && (ms(38)..=ms(40)).contains(&most),
        "{least:?} {most:?}"
    );
}

#[test]
fn a_neighbor_that_wants_no_periodic_packets_gets_none() {
    for (flags, required_rx) in [(UP | DEMAND, 10), (UP, 0)] {
        assert!(TestSession::up().hears(flags, [10, required_rx]).after(ms(25)).sent().is_empty());
    }
}

/// 6.8.3.
#[test]
fn new_timers_that_could_cause_a_timeout_wait_for_the_poll() {
    let mut bench = TestSession::up();
    bench.session.set_timers(Timers { interval: ms(200), multiplier: 3 });
    assert_eq!(bench.after(ms(10)).sent(), [control(0, UP | POLL, [1, 2], [200, 200])]);
    assert_eq!(bench.hears(UP | FINAL, [10, 10]).session.tx_interval(), ms(200));
    bench.session.set_timers(Timers { interval: ms(10), multiplier: 3 });
    assert_eq!(bench.session.detection_time(), Some(ms(600)));
    assert_eq!(bench.hears(UP | FINAL, [10, 10]).session.detection_time(), Some(ms(30)));
}

#[test]
fn a_pause_of_this_node_earns_the_neighbor_one_interval() {
    let mut bench = TestSession::up();
    let now = bench.after(ms(500)).now;
    bench.session.extend_after_pause(now);
    bench.after(ms(9)).sent();
    assert_eq!(bench.session.state(), State::Up);
    bench.after(ms(1)).sent();
    assert_eq!(bench.session.state(), State::Down);
}

#[test]
fn shutting_down_says_so() {
    let mut bench = TestSession::up();
    bench.session.shut_down();
    assert_eq!(bench.hears(UP, [10, 10]).sent(), [control(7, ADMIN_DOWN, [1, 2], [1000, 10])]);
}

/// 6.8.6.
#[test]
fn invalid_packets_are_discarded() {
    let good = control(0, UP, [2, 1], [10, 10]);
    let faults = [
        (0, 0x40, Discard::Version),
        (1, UP | 1, Discard::Multipoint),
        (1, UP | 4, Discard::Authenticated),
        (2, 0, Discard::Zero),
        (3, 23, Discard::Length),
        (3, 25, Discard::Length),
        (7, 0, Discard::Zero),
        (11, 0, Discard::Zero),
    ];
    for (at, byte, fault) in faults {
        let mut bytes = good.clone();
        bytes[at] = byte;
        assert_eq!(Packet::decode(&bytes), Err(fault), "byte {at}");
    }
    assert_eq!(Packet::decode(&good[..23]), Err(Discard::Length));
}

proptest! {
    #[test]
    fn no_neighbor_can_make_a_session_spin(events in prop::collection::vec((any::<[u8; 24]>(), 0..5000_u64), 1..30)) {
        let mut bench = TestSession::new();
        for (mut bytes, wait) in events {
            (bytes[0], bytes[1], bytes[3]) = (0x20, bytes[1] & !5, 24);
            Packet::decode(&bytes).into_iter().for_each(|packet| bench.session.handle_packet(packet, bench.now));
            prop_assert!(bench.after(ms(wait)).sent().len() <= 2);
            prop_assert!(bench.session.deadline(bench.now).is_none_or(|deadline| deadline > bench.now));
        }
    }
}
