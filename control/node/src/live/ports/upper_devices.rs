//! Ports that are part of something else, such as the members of a bridge.
//!
//! The kernel has such a port's addresses and neighbors on the device above it. So the router learns
//! no next hop on the port, and the neighbors send to a MAC address that need not be the port's.

use std::collections::BTreeMap;

use tracing::warn;
use treesid_netlink::{LinkInfo, LinkKind, Links};
use treesid_policy::model::InterfaceName;
use treesid_policy::network::UpperDevice;
use treesid_policy::{DownReason, Router};

/// Returns the device that should be the port in place of `link`, if there is one.
///
/// An edge port needs no addresses, so it may be under a bridge or a macvlan. As one member of a
/// bond or a team, it would miss the traffic of the others.
pub fn upper_device_to_use(links: &Links, link: &LinkInfo, is_sr: bool) -> Option<UpperDevice> {
    let master = link.master.and_then(|index| links.with_index(index));
    let is_aggregated =
        master.is_some_and(|it| matches!(it.kind, LinkKind::Bond(_) | LinkKind::Team));
    (is_sr || is_aggregated).then(|| links.upper_device(link))?
}

/// The ports that should be replaced by a device above them.
#[derive(Default)]
pub struct UpperDevices(BTreeMap<InterfaceName, UpperDevice>);

impl UpperDevices {
    /// Looks at each port again, and tells the log and the router what is new.
    pub fn update(&mut self, links: &Links, router: &mut Router) {
        let found = router.intent().interfaces.iter().filter_map(|(&name, interface)| {
            Some((name, upper_device_to_use(links, links.named(name)?, interface.sr)?))
        });
        let old = std::mem::replace(&mut self.0, found.collect());
        old.keys().for_each(|&name| router.set_upper_device(name, None));
        for (&name, &upper) in &self.0 {
            router.set_upper_device(name, Some(upper));
            if old.get(&name) != Some(&upper) {
                let advice = DownReason::UnderDevice(name, upper);
                warn!(event = "interface_under_device", interface = %name, "{advice}");
            }
        }
    }

    /// Names the device to use in place of a port, if there is one.
    pub fn advice(&self, name: InterfaceName) -> Option<String> {
        self.0.get(&name).map(|&upper| DownReason::UnderDevice(name, upper).to_string())
    }
}
