//! A BFD session under any packets, at any times.

use std::time::{Duration, Instant};

use treesid_bfd::{Packet, Session, State, Timers};

use crate::Target;
use crate::support::packets::hex;

/// Steps of a byte that sets a pause or a local event, and 24 bytes from the neighbor.
pub const BFD: Target = Target { name: "bfd", seeds, run };

fn seeds() -> Vec<Vec<u8>> {
    let step = |flags: u8| {
        hex(&format!("02 20 {flags:02x} 03 18 00000009 00000001 00002710 00002710 00000000"))
    };
    vec![[0x40, 0xc0, 0xe0, 0xd0, 0xc2, 0x00].map(step).concat()]
}

fn run(input: &[u8]) -> bool {
    let timers =
        |milliseconds| Timers { interval: Duration::from_millis(milliseconds), multiplier: 3 };
    let (mut session, mut now, mut was_up) = (Session::new(timers(10), 1), Instant::now(), false);
    for step in input.chunks(1 + Packet::LEN) {
        match step[0] {
            255 => session.shut_down(),
            254 => session.extend_after_pause(now),
            event @ 250.. => session.set_timers(timers(u64::from(event - 249) * 7)),
            pause => now += Duration::from_millis(u64::from(pause).pow(2)),
        }
        if let Ok(packet) = Packet::decode(&step[1..]) {
            assert_eq!(Packet::decode(&packet.encode()), Ok(packet));
            session.handle_packet(packet, now);
        }
        let sent = Vec::from_iter(std::iter::from_fn(|| session.poll_transmit(now)).take(3));
        assert!(
            sent.len() <= 2 && session.deadline(now).is_none_or(|deadline| deadline > now),
            "it spins"
        );
        assert!(session.state() != State::Up || session.remote().is_some(), "it is up with nobody");
        was_up |= session.state() == State::Up;
    }
    was_up
}
