//! The lab: one veth into the router's namespace, and eight out of it to sinks that count and drop.

use anyhow::{Context, Result, ensure};
use treesid_bpf::{Attachment, Measure};
use treesid_lab::Namespace;

pub const FAN_OUT: usize = 8;
pub const INPUT: &str = "in";
pub const LABEL_IN: u32 = 15000;
pub const LABEL_OUT: u32 = 15001;
pub const ROUTER_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
pub const TESTER_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];

pub struct Rig {
    pub router: Namespace,
    pub tester: Namespace,
    pub sender_core: usize,
    pub forwarding_core: usize,
    sinks: Measure,
    _attachments: Vec<Attachment>,
}

pub fn outputs() -> impl Iterator<Item = String> {
    (0..FAN_OUT).map(|index| format!("out{index}"))
}

impl Rig {
    pub fn build() -> Result<Self> {
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        ensure!(cores.len() >= 2, "the benchmark needs two cores: one to send and one to forward");
        let (router, tester) = (Namespace::new()?, Namespace::new()?);
        for name in outputs().chain([INPUT.into()]) {
            router
                .veth(&name, "address 02:00:00:00:00:01")
                .join(tester.veth(&name, "address 02:00:00:00:00:02"))?;
        }
        let sinks = Measure::load().context("cannot load the sinks' XDP program")?;
        let attach = |name: String| {
            let ifindex = tester.ifindex(&name)?;
            tester.enter(|| sinks.attach_sink(ifindex).context("cannot attach a sink"))
        };
        let _attachments = outputs().map(attach).collect::<Result<_>>()?;
        Ok(Self {
            router,
            tester,
            sender_core: cores[0].id,
            forwarding_core: cores[cores.len() - 1].id,
            sinks,
            _attachments,
        })
    }

    pub fn sunk(&self) -> Result<u64> {
        Ok(self.sinks.sunk()?)
    }

    /// One MPLS transit segment with a branch on each output.
    pub fn config(&self) -> String {
        let mut text = format!(
            "[node]\naddress = \"192.0.2.2\"\n[dataplane]\ncores = [{}]\noffload = \"off\"\n",
            self.forwarding_core
        );
        for name in outputs().chain([INPUT.into()]) {
            text += &format!("[[interface]]\nname = \"{name}\"\nsr = true\n");
            text += &format!(
                "[[neighbor]]\ninterface = \"{name}\"\naddress = \"fe80::2\"\nmac = \"02:00:00:00:00:02\"\n"
            );
        }
        text += &format!(
            "[[segment]]\nroot = \"192.0.2.1\"\ntree_id = 1\ninstance_id = 1\nsid = {LABEL_IN}\n"
        );
        text.extend(outputs().map(|name| format!("[[segment.branch]]\nsid = {LABEL_OUT}\ninterface = \"{name}\"\nnext_hop = \"fe80::2\"\n")));
        text
    }
}
