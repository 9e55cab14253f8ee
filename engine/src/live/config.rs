//! The settings of the fast path.

use af_xdp::Queues;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataplaneConfig {
    /// A worker runs on each.
    pub cores: Vec<usize>,
    pub busy_poll: bool,
    /// Use zero-copy where the driver has it.
    pub zero_copy: bool,
    /// Frames that each socket keeps for receiving. A power of two.
    pub rx_ring: u32,
    /// The most frames that each socket is sending at once. A power of two.
    pub tx_ring: u32,
    /// Sockets that each worker has memory for, beyond those of the first interfaces.
    pub spare_sockets: u32,
}

/// An interface to size the workers' memory for.
#[derive(Clone, Copy, Debug)]
pub struct ExpectedPort {
    pub queues: Queues,
    pub mtu: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Switch {
    #[default]
    Auto,
    On,
    Off,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OffloadSettings {
    /// `Auto` leaves zero-copy ports to the workers.
    pub offload: Switch,
    /// Replicate on the workers' cores. `Auto` does so for virtual links, which receive one packet at
    /// a time on the sender's core. A NIC has batches, and cores, of its own.
    pub cpumap: Switch,
}
