//! An offload that the router has turned off on a device. It comes back on when the forwarding ends.

use std::io;

use af_xdp::Device;
use treesid_policy::model::InterfaceName;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offload {
    RxVlan,
    GroList,
}

impl Offload {
    fn word(self) -> &'static str {
        match self {
            Self::RxVlan => "rxvlan",
            Self::GroList => "grolist",
        }
    }

    fn set(self, device: &Device, is_on: bool) -> io::Result<()> {
        match self {
            Self::RxVlan => device.set_strips_vlan_tags(is_on),
            Self::GroList => device.set_gro_list(is_on),
        }
    }
}

/// An offload that is off on one device. Dropping this value turns it on again.
pub struct DisabledOffload {
    pub offload: Offload,
    pub name: InterfaceName,
    device: Option<Device>,
}

impl DisabledOffload {
    pub fn new(offload: Offload, name: InterfaceName, device: Device) -> Self {
        Self { offload, name, device: Some(device) }
    }

    /// Returns the name of a descriptor that stands for it. systemd takes only some characters there.
    pub fn marker(&self) -> String {
        format!("{}-{}", self.offload.word(), hex::encode(self.name.as_str()))
    }

    pub fn of_marker(marker: &str) -> Option<Self> {
        let (word, name) = marker.split_once('-')?;
        let offload =
            [Offload::RxVlan, Offload::GroList].into_iter().find(|it| it.word() == word)?;
        let name: InterfaceName = String::from_utf8(hex::decode(name).ok()?).ok()?.parse().ok()?;
        Some(Self::new(offload, name, Device::named(name.as_str()).ok()?))
    }

    /// Leaves the offload off for the next process.
    pub fn leave_off(&mut self) {
        self.device = None;
    }
}

/// Turns on again each offload that one of `markers` stands for.
pub fn restore<'a>(markers: impl IntoIterator<Item = &'a String>) {
    markers.into_iter().filter_map(|name| DisabledOffload::of_marker(name)).for_each(drop);
}

impl Drop for DisabledOffload {
    fn drop(&mut self) {
        // It fails if the device has gone.
        self.device.iter().for_each(|device| _ = self.offload.set(device, true));
    }
}
