//! `show interfaces` and `show workers`.

use serde::{Deserialize, Serialize};

use super::common::TrafficView;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InterfacesView {
    pub interfaces: Vec<InterfaceView>,
    pub workers: Vec<WorkerView>,
    /// Frames that the workers have lost track of. Anything but 0 is a fault.
    pub frames_lost: usize,
    /// Why the kernel did not load the programs that replicate inside XDP, if it did not.
    #[serde(default)]
    pub replicator_error: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InterfaceView {
    pub name: String,
    /// `up` or `down`.
    pub state: String,
    pub reason: Option<String>,
    pub sr: bool,
    pub mac: Option<String>,
    /// What the fast path sends, which may be less than the link's.
    pub mtu: Option<u32>,
    /// `native` or `generic`.
    pub xdp_mode: Option<String>,
    /// `zero-copy` or `copy`.
    pub socket_mode: Option<String>,
    /// The worker of each receive queue.
    pub queue_workers: Vec<usize>,
    /// Each way in which the interface does less than it could, and why.
    pub fallbacks: Vec<String>,
    /// Why all that it receives goes to the workers, whatever the tree.
    pub offload_obstacle: Option<String>,
    pub received: TrafficView,
    /// How many of those packets were replicated inside XDP.
    pub received_in_xdp: u64,
    pub sent: TrafficView,
    /// How often its driver has found no frame to receive into. It counts attempts, not packets.
    #[serde(default)]
    pub fill_ring_empty: u64,
    /// Those of a bond.
    #[serde(default)]
    pub members: Vec<MemberView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MemberView {
    pub name: String,
    /// `active`, `standby` or `down`.
    pub state: String,
    /// Why the fast path could not attach to it.
    pub reason: Option<String>,
    pub xdp_mode: Option<String>,
    pub socket_mode: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkerView {
    pub core: usize,
    pub sockets: usize,
    pub memory_bytes: usize,
    pub huge_pages: bool,
    pub busy_poll: bool,
    /// Each as `interface/number`.
    pub queues: Vec<String>,
    /// These leave out what is replicated inside XDP.
    pub received: TrafficView,
    pub sent: TrafficView,
    pub dropped: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkersView {
    pub workers: Vec<WorkerView>,
    /// The packets that no worker saw, since they were replicated inside XDP.
    pub received_in_xdp: u64,
}
