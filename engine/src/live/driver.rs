//! What the kernel does not tell of a driver. These facts were read in its source, from 6.1 to 7.3.

/// A driver, by the name that `ethtool -i` gives.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Driver(pub String);

impl Driver {
    /// These drivers send an XDP frame by the queue that has the CPU's number, and refuse it if there is
    /// none. Returns the first CPU that they refuse.
    pub fn xdp_cpu_limit(&self, queues: u32) -> Option<u16> {
        matches!(self.0.as_str(), "mlx5_core" | "i40e").then(|| queues.min(u16::MAX.into()) as u16)
    }

    /// Whether it sends XDP frames once it has a native program, for a kernel that cannot be asked.
    pub fn takes_xdp_frames(&self) -> bool {
        ["i40e", "ice", "igb", "igc", "ixgbe", "mlx5_core", "virtio_net"].contains(&self.0.as_str())
    }

    /// The largest MTU at which it has native XDP, if it cannot receive a frame in several buffers.
    pub fn max_native_mtu(&self) -> Option<u32> {
        match self.0.as_str() {
            "igb" => Some(3046),
            "igc" => Some(1500),
            "ixgbe" => Some(3050),
            _ => None,
        }
    }

    // TEMPORARY
    #[doc(hidden)]
    pub fn largest_native_mtu(&self) -> Option<u32> {
        self.max_native_mtu()
    }
}
