//! The results of the benchmarks of joins and groups.

use std::fmt;

use serde::Serialize;

use super::{Dut, Summary};
use crate::pktgen::Latency;

#[derive(Debug, Serialize)]
pub struct Membership {
    pub joins: Vec<JoinLatency>,
    pub groups: Vec<ManyGroups>,
}

/// What a join finds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum JoinCase {
    StreamIsHere,
    /// The stream is on a selective tree that does not reach this router.
    TreeGrows,
    /// The root does not take the stream in yet.
    FirstReceiver,
}

impl fmt::Display for JoinCase {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::StreamIsHere => "the router has the stream",
            Self::TreeGrows => "the tree must grow",
            Self::FirstReceiver => "no router has the stream",
        })
    }
}

#[derive(Debug, Serialize)]
pub struct JoinLatency {
    pub case: JoinCase,
    pub joins: usize,
    /// From the report to the first packet.
    pub latency_us: Option<Latency>,
    /// The packets that a receiver behind another leaf lost meanwhile, or had twice.
    pub faults_at_other_receiver: u64,
}

/// A leaf with so many groups on each of its ports, beside one with a single group.
#[derive(Debug, Serialize)]
pub struct ManyGroups {
    pub contender: Dut,
    pub groups: u32,
    /// Each port is a round.
    pub learning_seconds: Summary,
    pub copies_per_second_of_one: Summary,
    pub copies_per_second: Summary,
}
