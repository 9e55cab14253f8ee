//! The least that an XDP replicator can do, which is the limit of replication inside XDP.

use anyhow::{Context, Result};
use treesid_bpf::BareBroadcast;

use super::bare_loop::headers;
use super::trees::{INPUT, Trees, output_name};
use crate::{Case, sockets};

/// With more copies on one port, a batch of the cpumap would overflow a veth's ring. The router
/// then replicates on the core that receives, and so does this.
const MAX_COPIES_BY_CPUMAP: usize = 30;

pub struct BareXdp {
    program: BareBroadcast,
    /// The ifindex of each output.
    outputs: Vec<u32>,
}

impl BareXdp {
    /// Call it in the router's namespace.
    pub fn open(outputs: usize, core: usize) -> Result<Self> {
        let program =
            BareBroadcast::attach(sockets::ifindex(INPUT)?, core as u32, sockets::RX_FRAMES)
                .context("cannot attach the bare XDP program")?;
        let outputs = (0..outputs).map(|output| sockets::ifindex(&output_name(output)));
        Ok(Self { program, outputs: outputs.collect::<Result<_>>()? })
    }

    /// Call it in the router's namespace.
    pub fn set(&self, trees: &Trees, case: Case) -> Result<()> {
        let copies = headers(trees.first_tree(case), case).into_iter();
        let copies = Vec::from_iter(copies.map(|(output, header)| (self.outputs[output], header)));
        Ok(self.program.set(&copies, case.fan_out / case.ports() <= MAX_COPIES_BY_CPUMAP)?)
    }
}
