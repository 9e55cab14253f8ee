//! The LANs of one interface, which share its limits.

use std::collections::BTreeMap;
use std::time::Instant;

use treesid_membership::{Discard, Packet, Quota};
use treesid_policy::model::{Egress, InterfaceName, MacAddr};

use crate::frame::{self, Frame};
use crate::lan::Lan;
use crate::rate_limit::{self, RateLimit};
use crate::settings::PortSettings;

/// One call to [`Port::transmit`] sends at most this many frames.
const MAX_SENT_PER_PASS: usize = 1024;

pub struct Port {
    pub name: InterfaceName,
    pub settings: PortSettings,
    pub lans: BTreeMap<Option<u16>, Lan>,
    pub quota: Quota,
    pub mac: MacAddr,
    pub discarded: BTreeMap<&'static str, u64>,
    /// The last [`Self::transmit`] reached its limit, and must be called again.
    pub has_backlog: bool,
    rate_limit: RateLimit,
}

impl Port {
    pub fn new(name: InterfaceName, settings: PortSettings) -> Self {
        let (lans, quota, discarded) = Default::default();
        let (mac, rate_limit) = (MacAddr([0; 6]), RateLimit::new());
        Self { name, settings, lans, quota, mac, discarded, has_backlog: false, rate_limit }
    }

    /// Returns a LAN, which it makes if there is none.
    pub fn lan(&mut self, vlan: Option<u16>) -> &mut Lan {
        self.lans.entry(vlan).or_insert_with(|| Lan::new(Egress { interface: self.name, vlan }))
    }

    pub fn count_discarded(&mut self, cause: &'static str, count: u64) {
        if count > 0 {
            *self.discarded.entry(cause).or_default() += count;
        }
    }

    /// Returns how many records were acted on, which is 0 if the frame was discarded.
    pub fn handle_frame(&mut self, frame: &Frame, now: Instant) -> u32 {
        let Some(lan) = self.lans.get_mut(&frame.vlan) else { return 0 };
        let rate = self.settings.max_records_per_second;
        match Packet::decode(frame.packet) {
            Ok(packet) if self.rate_limit.admits(&packet, rate, now) => {
                lan.handle_packet(&packet, now);
                return rate_limit::cost(&packet);
            }
            Ok(_) => self.count_discarded("rate_limit", 1),
            Err(Discard::OtherProtocol) => {}
            Err(cause) => self.count_discarded(cause.into(), 1),
        }
        0
    }

    /// Runs the timers, and passes the frames that are due to `send`, which says whether each left.
    pub fn transmit(&mut self, now: Instant, mut send: impl FnMut(&[u8]) -> bool) {
        // Each LAN has a share, so that a busy one does not delay another's queries.
        let (share, mut failures) = (MAX_SENT_PER_PASS.div_ceil(self.lans.len().max(1)), 0);
        self.has_backlog = false;
        for (vlan, lan) in &mut self.lans {
            let mut count = 0;
            for packet in std::iter::from_fn(|| lan.poll_transmit(now)).take(share) {
                failures += u64::from(!send(&frame::build(self.mac, *vlan, &packet)));
                count += 1;
            }
            self.has_backlog |= count == share;
        }
        self.count_discarded("send_failed", failures);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.lans.values().filter_map(Lan::deadline).min()
    }
}
