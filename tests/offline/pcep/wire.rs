//! The codec and the session, as the tests call them.

use std::time::{Duration, Instant};

use treesid_pcep::codec::*;
use treesid_pcep::session::{Capabilities, Config, Event, Session, Speaker};

pub use crate::support::packets::hex;
pub use crate::support::pcep::*;

/// The same as `full_offer`.
pub fn full_config(speaker: Speaker) -> Config {
    let mut offer = Capabilities::default();
    offer.stateful = Some(
        StatefulFlags::UPDATE
            | StatefulFlags::INSTANTIATION
            | StatefulFlags::P2MP
            | StatefulFlags::P2MP_UPDATE
            | StatefulFlags::P2MP_INSTANTIATION,
    );
    offer.sr = Some(SrCapability { flags: SrCapabilityFlags::RESOLVES_NAI, max_sid_depth: 16 });
    offer.pcecc = Some(PceccFlags::LABEL | PceccFlags::REPLICATION_SEGMENT);
    offer.srv6 = Some(Srv6Capability {
        flags: Srv6CapabilityFlags::RESOLVES_NAI,
        depths: vec![Depth { msd_type: 44, value: 16 }],
    });
    offer.multipath = Some(MultipathCapability { paths: 255, flags: MultipathFlags::all() });
    (offer.sr_p2mp, offer.association_types) = (true, vec![9]);
    Config::new(speaker, offer)
}

pub fn decode(mut bytes: &[u8]) -> Message {
    let frame = Message::split_off(&mut bytes).unwrap().unwrap();
    assert_eq!(bytes, [0; 0]);
    frame.decode(&CodePoints::default()).unwrap()
}

pub fn encode(message: &Message) -> Raw {
    let mut bytes = Vec::new();
    message.encode(&CodePoints::default(), &mut bytes).unwrap();
    bytes
}

/// A session with a clock that the test moves.
pub struct TestSession {
    pub session: Session,
    pub now: Instant,
}

impl TestSession {
    pub fn new(config: Config) -> Self {
        let now = Instant::now();
        Self { session: Session::new(config, now), now }
    }

    /// Established with a peer that offers `tlvs`.
    pub fn up(config: Config, tlvs: &str) -> Self {
        let mut tested = Self::new(config);
        assert_eq!(tested.hear(&[open(30, 120, tlvs), KEEPALIVE.into()].concat()).0, [Event::Up]);
        tested
    }

    /// What it tells, and what it sends.
    pub fn hear(&mut self, bytes: &[u8]) -> (Vec<Event>, Raw) {
        self.session.handle_input(bytes);
        let events = std::iter::from_fn(|| self.session.poll_event(self.now)).collect();
        let sent = self.session.output().to_vec();
        self.session.advance_output(sent.len());
        (events, sent)
    }

    pub fn wait(&mut self, seconds: u64) -> (Vec<Event>, Raw) {
        self.now += Duration::from_secs(seconds);
        self.hear(&[])
    }
}
