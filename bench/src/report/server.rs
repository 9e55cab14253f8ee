//! The results of the benchmarks with many queues and with a full routing table.

use serde::Serialize;

#[derive(Debug, Serialize)]
pub struct Server {
    pub ports: Vec<ManyQueues>,
    pub routes: FullTable,
}

/// A router with one port and one worker.
#[derive(Debug, Serialize)]
pub struct ManyQueues {
    pub queues: u32,
    pub start_seconds: f64,
    pub stop_seconds: f64,
    /// The rise in the machine's slab and vmalloc memory.
    pub kernel_bytes: u64,
}

/// A router beside a kernel whose routes keep changing.
#[derive(Debug, Serialize)]
pub struct FullTable {
    pub routes: u32,
    pub changes_per_second: f64,
    /// How often the route that a branch uses was moved.
    pub moves: usize,
    pub worst_show_seconds: f64,
    /// From the command that moves the route until `show` has the branch on it.
    pub worst_follow_seconds: f64,
    /// Of a router that finds the table already there.
    pub start_seconds: f64,
    pub resident_bytes: u64,
}
