//! The settings of the fast path.

use af_xdp::Queues;

/// The settings that are fixed when the fast path starts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataplaneConfig {
    /// The CPU numbers to pin the workers to, one worker for each.
    pub cores: Vec<usize>,
    /// Whether the workers poll the drivers in place of interrupts. A worker still sleeps after 10
    /// ms without traffic.
    pub busy_poll: bool,
    /// Whether sockets use zero-copy mode where the driver has it.
    pub zero_copy: bool,
    /// The length of each socket's RX ring, in frames. It must be a power of two.
    pub rx_ring: u32,
    /// The length of each socket's TX ring, in frames. It must be a power of two.
    pub tx_ring: u32,
    /// The number of sockets that each worker has memory for, beyond those of the interfaces known
    /// at the start.
    pub spare_sockets: u32,
}

/// An interface to size the workers' memory for.
#[derive(Clone, Copy, Debug)]
pub struct ExpectedPort {
    /// The interface's queues. Each receive queue will get a socket.
    pub queues: Queues,
    /// The interface's MTU in bytes, which decides the size of the frames.
    pub mtu: u32,
}

/// A setting that can be forced on or off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Switch {
    /// The fast path decides for each port.
    #[default]
    Auto,
    /// The feature is used wherever it can be.
    On,
    /// The feature is never used.
    Off,
}

/// The settings of replication inside XDP, which can change while the router runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OffloadSettings {
    /// Whether XDP replicates the trees that qualify. `Auto` leaves zero-copy ports to the workers.
    pub offload: Switch,
    /// Whether XDP replicates on the workers' cores, and not on the core that receives. `Auto` does
    /// so for virtual links, which receive one packet at a time on the sender's core. A NIC has
    /// batches, and cores, of its own.
    pub cpumap: Switch,
}
