//! Telling the fast path what the kernel knows of how XDP can send on each port.

use treesid_engine::live::{DeviceStatus, Subinterface};
use treesid_engine::table::PortId;
use treesid_netlink::{Feature, LinkInfo};
use treesid_policy::Router;
use treesid_policy::model::InterfaceName;

use super::Ports;

impl Ports {
    pub(super) fn describe_egress(&mut self, router: &Router, id: PortId, name: InterfaceName) {
        let link = self.attachable(name);
        let subinterface = link.and_then(|link| self.subinterface(router, link));
        let takes_xdp_frames = link.is_some()
            && self.dataplane.devices_of(id).all(|device| self.takes_xdp_frames(device));
        self.dataplane.set_subinterface(id, subinterface);
        self.dataplane.set_takes_xdp_frames(id, takes_xdp_frames);
    }

    fn subinterface(&self, router: &Router, link: &LinkInfo) -> Option<Subinterface> {
        let (parent, tags) = self.links().under_vlans(link);
        let port_of = |name| router.ports().find_map(|(other, id)| (other == name).then_some(id));
        let parent = parent.and_then(|it| self.links().name_of(it.index));
        (!tags.is_empty()).then(|| Subinterface { parent: parent.and_then(port_of), tags })
    }

    fn takes_xdp_frames(&self, device: DeviceStatus) -> bool {
        self.links().with_index(device.status.ifindex).is_some_and(|link| {
            let is_known_to = || device.status.native_xdp && device.driver.takes_xdp_frames();
            self.kernel.driver_has(link, Feature::TakesFrames).unwrap_or_else(is_known_to)
        })
    }
}
