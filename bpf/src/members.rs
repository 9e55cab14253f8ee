//! Devices, and the state of those that are members of bonds.

use std::io;
use std::num::NonZeroU32;

use crate::layout::{self, steering_limit};
use crate::map::Map;

const MAX_PORTS: u16 = steering_limit::MAX_PORTS.0 as u16;
// Any `u8` is a valid port number.
const _: () = assert!(MAX_PORTS == 1 << u8::BITS);

/// The number of a device that the program is on: a port's own, or a member of a bond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(pub(crate) u16);

impl DeviceId {
    /// Every [`DeviceId::index`] is below this.
    pub const COUNT: usize = steering_limit::MAX_DEVICES.0 as usize;

    /// Returns the number of the port's own device.
    pub fn of_port(port: u8) -> Self {
        Self(port.into())
    }

    /// Returns the numbers that members of bonds can have.
    pub fn of_members() -> impl Iterator<Item = Self> {
        (MAX_PORTS..Self::COUNT as u16).map(Self)
    }

    /// Returns the number as an index into an array of [`DeviceId::COUNT`] entries.
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// Identifies one stay of a device in a bond. A [`DeviceId`] cannot, since it is reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Membership(pub NonZeroU32);

/// The map that tells XDP which members their bonds use. It can be sent to any thread.
#[derive(Debug)]
pub struct MemberMap(pub(crate) Map<u32, layout::member>);

impl MemberMap {
    /// Sets a member's state, which every tree follows at once. Unless it `receives`, XDP leaves
    /// what arrives on it to the kernel. It sends the copies of the trees that know it as `sends_as`.
    pub fn set(
        &self,
        member: DeviceId,
        receives: bool,
        sends_as: Option<Membership>,
    ) -> io::Result<()> {
        let membership = sends_as.map_or(0, |membership| membership.0.get());
        self.0.put(member.0.into(), &layout::member { is_standby: (!receives).into(), membership })
    }
}
