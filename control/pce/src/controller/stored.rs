//! What the controller reads from its database, and what it writes there.

use super::record::{Counters, PolicyRecord};
use crate::policy::PolicyKey;
use crate::topology::Topology;

pub(crate) struct Stored {
    pub topology: Topology,
    pub topology_file: Topology,
    pub counters: Counters,
    pub policies: Vec<(PolicyKey, PolicyRecord)>,
}

pub(crate) struct Changes<'a> {
    /// If either changed, these are the topology in force and the one last read from the file.
    pub topologies: Option<[&'a Topology; 2]>,
    pub counters: Counters,
    /// A policy without a record is deleted.
    pub policies: Vec<(PolicyKey, Option<&'a PolicyRecord>)>,
}
