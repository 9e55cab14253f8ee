//! Facts about drivers that the kernel does not report. They were read in its source, from 6.1 to
//! 7.3.

/// A driver, by the name that `ethtool -i` gives.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Driver(pub String);

impl Driver {
    /// Returns the lowest CPU number from which the driver refuses XDP frames, if there is one.
    /// Such a driver sends by the transmit queue that has the CPU's number, and has only `queues`
    /// of them.
    pub fn xdp_cpu_limit(&self, queues: u32) -> Option<u16> {
        matches!(self.0.as_str(), "mlx5_core" | "i40e").then(|| queues.min(u16::MAX.into()) as u16)
    }

    /// Returns whether the driver is known to send XDP frames once it has a native program. Use it
    /// when the kernel is too old to be asked.
    pub fn takes_xdp_frames(&self) -> bool {
        ["i40e", "ice", "igb", "igc", "ixgbe", "mlx5_core", "virtio_net"].contains(&self.0.as_str())
    }

    /// Returns the largest MTU at which the driver has native XDP, for drivers that are known not
    /// to receive a frame in several buffers.
    pub fn max_native_mtu(&self) -> Option<u32> {
        match self.0.as_str() {
            "igb" => Some(3046),
            "igc" => Some(1500),
            "ixgbe" => Some(3050),
            _ => None,
        }
    }
}
