//! The views of `show interfaces` and `show workers`.

use serde::{Deserialize, Serialize};

use super::alarms::AlarmIndex;
use super::common::TrafficView;

/// The router's interfaces and workers, as `show interfaces` reports them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InterfacesView {
    /// The configured interfaces that match the filter.
    pub interfaces: Vec<InterfaceView>,
    /// All the worker threads, whatever the filter.
    pub workers: Vec<WorkerView>,
    /// The number of frame buffers that the workers cannot account for. Any value but 0 indicates a
    /// bug.
    pub frames_lost: usize,
    /// Why the kernel did not load the programs that replicate inside XDP, or `None` if there was
    /// no such failure.
    #[serde(default)]
    pub replicator_error: Option<String>,
}

/// One configured interface, and how the fast path is attached to it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InterfaceView {
    /// The interface's name, as the configuration gives it.
    pub name: String,
    /// The state is `up` if the fast path can use the interface, `degraded` if it can but the
    /// interface has an alarm, and `down` otherwise.
    pub state: String,
    /// Why the interface is down or degraded, or `None` if it is up.
    pub reason: Option<String>,
    /// Whether the interface is inside the SR domain, and so accepts packets that carry SIDs.
    pub sr: bool,
    /// The MAC address in colon notation, or `None` if the link does not exist.
    pub mac: Option<String>,
    /// The MTU that the fast path applies, in bytes, which may be less than the link's. It is
    /// `None` if the link does not exist.
    pub mtu: Option<u32>,
    /// The XDP mode is `native` or `generic`, or `None` if the fast path is not attached.
    pub xdp_mode: Option<String>,
    /// The mode of the AF_XDP sockets is `zero-copy` or `copy`, or `None` if the fast path is not
    /// attached.
    pub socket_mode: Option<String>,
    /// The worker that serves each receive queue, as an index into [`InterfacesView::workers`].
    pub queue_workers: Vec<usize>,
    /// One message for each slower mode or lower limit that the interface has fallen back to, with
    /// its cause.
    pub fallbacks: Vec<String>,
    /// Why all packets from this interface go to the workers, whatever their tree. It is `None` if
    /// nothing about the interface prevents replication inside XDP.
    pub offload_obstacle: Option<String>,
    /// The traffic that the fast path has taken from the interface.
    pub received: TrafficView,
    /// The number of the received packets that were replicated inside XDP.
    pub received_in_xdp: u64,
    /// The copies that the fast path has sent on the interface.
    pub sent: TrafficView,
    /// The number of times that the driver found no free buffer to receive into. It counts
    /// attempts, not packets.
    #[serde(default)]
    pub fill_ring_empty: u64,
    /// The members of the interface if it is a bond that the fast path uses through its members.
    /// Otherwise the list is empty.
    #[serde(default)]
    pub members: Vec<MemberView>,
}

impl InterfaceView {
    /// Returns whether the fast path can use the interface, even if it has an alarm.
    pub fn is_usable(&self) -> bool {
        self.state != "down"
    }

    /// Marks the interface as degraded if it is up and has an alarm.
    #[doc(hidden)]
    pub fn with_alarms(mut self, alarms: &AlarmIndex) -> Self {
        // Of several trees that lack room, the one that needs the most is named.
        let own = alarms.all().filter(|alarm| alarm.interface == self.name);
        let worst = own.min_by_key(|alarm| std::cmp::Reverse(alarm.needed_mtu));
        if let Some(alarm) = worst.filter(|_| self.reason.is_none()) {
            (self.state, self.reason) = ("degraded".into(), Some(alarm.reason.clone()));
        }
        self
    }
}

/// One member link of a bond.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MemberView {
    /// The member's interface name in the kernel.
    pub name: String,
    /// The state is `active` if the fast path sends on the member, `standby` if the member is
    /// attached and has a carrier but does not send, and `down` otherwise.
    pub state: String,
    /// Why the fast path could not attach to the member, or `None` if there was no such failure.
    pub reason: Option<String>,
    /// The XDP mode is `native` or `generic`, or `None` if the fast path is not attached.
    pub xdp_mode: Option<String>,
    /// The mode of the AF_XDP sockets is `zero-copy` or `copy`, or `None` if the fast path is not
    /// attached.
    pub socket_mode: Option<String>,
}

/// One worker thread. Its counters exclude the packets that are replicated inside XDP.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkerView {
    /// The number of the CPU that the worker runs on.
    pub core: usize,
    /// The number of AF_XDP sockets that the worker has open.
    pub sockets: usize,
    /// The size of the worker's packet memory, in bytes.
    pub memory_bytes: usize,
    /// Whether huge pages back that memory.
    pub huge_pages: bool,
    /// Whether busy polling is configured.
    pub busy_poll: bool,
    /// The receive queues that the worker serves, each written as `interface/number`.
    pub queues: Vec<String>,
    /// The traffic that the worker has forwarded, from its own queues or from another worker's.
    pub received: TrafficView,
    /// The copies that the worker has sent.
    pub sent: TrafficView,
    /// The number of packets and copies that the worker has dropped, for all reasons together.
    pub dropped: u64,
    /// The number of packets that were replicated inside XDP on the worker's core.
    #[serde(default)]
    pub received_in_xdp: u64,
}

/// The router's worker threads, as `show workers` reports them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WorkersView {
    /// One entry for each worker thread.
    pub workers: Vec<WorkerView>,
    /// The number of packets that were replicated inside XDP, and so reached no worker.
    pub received_in_xdp: u64,
}
