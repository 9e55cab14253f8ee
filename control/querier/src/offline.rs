//! Membership for a node in memory.

use std::time::{Duration, Instant};

use treesid_policy::Router;
use treesid_policy::model::InterfaceName;

use crate::frame::Frame;
use crate::lan::{LanLink, source_addresses};
use crate::ports::Ports;
use crate::settings::MembershipSettings;

/// No timer is longer than this, so a longer pause in a capture has the same effect.
const MAX_PAUSE: Duration = Duration::from_secs(7 * 24 * 3600);

/// The querier of a node in memory, which follows captured frames at their own times.
///
/// It sends nothing. It also delivers whoever wins the election, since it cannot know which of the
/// captured addresses is its own.
pub struct OfflineQuerier {
    ports: Ports,
    now: Instant,
    /// This is the latest of the capture's own times.
    time: Option<Duration>,
}

impl Default for OfflineQuerier {
    fn default() -> Self {
        Self { ports: Ports::default(), now: Instant::now(), time: None }
    }
}

impl OfflineQuerier {
    /// Takes the settings of the file that `router` has, and tells it of the static joins.
    pub fn configure(&mut self, settings: &MembershipSettings, router: &mut Router) {
        self.ports.settings = settings.always_delivering();
        self.ports.configure(router, self.now);
        for port in self.ports.all.values_mut() {
            let link = router.link(port.name).map(|link| LanLink {
                addresses: source_addresses(&[], router.intent().node.address, link.mac),
                mtu: link.mtu as usize,
                can_deliver: true,
            });
            for lan in port.lans.values_mut() {
                lan.set_link(link, false, self.now);
                lan.report_local_sources(&[], &port.settings, router);
            }
        }
        self.ports.report(router);
    }

    /// Moves the clock on to `time`, which may count from any origin. Returns whether the frames and
    /// timers so far have changed what `router` delivers.
    pub fn advance(&mut self, time: Duration, router: &mut Router) -> bool {
        let previous = self.time.unwrap_or(time);
        self.time = Some(time.max(previous));
        self.now += time.saturating_sub(previous).min(MAX_PAUSE);
        for port in self.ports.all.values_mut() {
            port.transmit(self.now, |_| true);
            while port.has_backlog || port.deadline().is_some_and(|due| due <= self.now) {
                port.transmit(self.now, |_| true);
            }
        }
        self.ports.report(router)
    }

    /// Acts on a frame that has arrived on `interface`, if it holds IGMP or MLD.
    pub fn handle_frame(&mut self, interface: InterfaceName, frame: &[u8]) {
        if let Some(port) = self.ports.all.get_mut(&interface)
            && let Some(frame) = Frame::parse(frame, None)
        {
            port.handle_frame(&frame, self.now);
        }
    }
}
