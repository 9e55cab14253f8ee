//! A point of repair and a merge point, with a link between them that can fail.
//!
//! ```text
//!                     primary ── bridge ── primary
//! sender ── in  PLR   backup ───────────── backup   merge point  out ── sink
//!                     other ── sink
//! ```

use std::path::Path;

use anyhow::{Context, Result, ensure};
use treesid_lab::{Namespace, RouterProcess, Tap, wait_until};

use crate::report::{Dut, Failure};
use crate::veth::trees::{ROUTER_MAC, TESTER_MAC};

pub const FIRST_LABEL: u32 = 100_000;
const HOLD_MILLISECONDS: u32 = 200;

pub struct Lab {
    repairer: RouterProcess,
    _merger: RouterProcess,
    pub sender: Tap,
    /// Behind the merge point, and on the branch that has no backup.
    pub sinks: [Tap; 2],
    wire: Namespace,
    _others: [Namespace; 3],
}

fn run(namespace: &Namespace, program: &str, arguments: &[&str]) -> Result<()> {
    let output = namespace.command(program).args(arguments).output()?;
    ensure!(
        output.status.code() != Some(127),
        "cannot run {program}; install ethtool and nftables"
    );
    ensure!(
        output.status.success(),
        "{program} failed: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(())
}

/// Every link has fe80::1 at its upstream end, and fe80::2 at the other.
fn config(
    offload: &str,
    ports: &[&str],
    bfd_peer: &str,
    trees: u32,
    branches: impl Fn(u32) -> String,
) -> String {
    let mut text = format!(
        "[node]\naddress = \"192.0.2.2\"\n[dataplane]\noffload = \"{offload}\"\n\
         [protection]\nhold_milliseconds = {HOLD_MILLISECONDS}\n[[label]]\nlabel = 16002\nlocal = true\n\
         [[bfd]]\ninterface = \"primary\"\npeer = \"{bfd_peer}\"\ninterval_milliseconds = 10\n"
    );
    for port in ports {
        text += &format!("[[interface]]\nname = \"{port}\"\nsr = true\n");
    }
    let segment = |label| {
        format!(
            "[[segment]]\nroot=\"192.0.2.1\"\ntree_id={label}\ninstance_id=1\nsid={label}\nbranch=[{}]\n",
            branches(label)
        )
    };
    text + &(FIRST_LABEL..FIRST_LABEL + trees).map(segment).collect::<String>()
}

fn to(port: &str) -> String {
    format!("interface=\"{port}\",next_hop=\"fe80::2\"")
}

impl Lab {
    pub fn build(binary: &Path, contender: Dut, trees: u32) -> Result<Self> {
        let (repair, merge, tester, wire) =
            (Namespace::new()?, Namespace::new()?, Namespace::new()?, Namespace::new()?);
        wire.sysctl(&[("ipv6/conf/default/disable_ipv6", "1")])?;
        wire.ip("link add bridge up type bridge mcast_snooping 0")?;
        wire.veth("near", "master bridge").join(repair.veth("primary", ""))?;
        wire.veth("far", "master bridge").join(merge.veth("primary", ""))?;
        repair.veth("backup", "").join(merge.veth("backup", ""))?;
        repair.veth("other", "").join(tester.veth("other", ""))?;
        merge.veth("out", "").join(tester.veth("out", ""))?;
        repair
            .veth("in", &format!("address {ROUTER_MAC}"))
            .join(tester.veth("in", &format!("address {TESTER_MAC}")))?;
        let ends = [
            (&repair, "primary", 1),
            (&repair, "backup", 1),
            (&repair, "other", 1),
            (&merge, "out", 1),
            (&merge, "primary", 2),
            (&merge, "backup", 2),
            (&tester, "other", 2),
            (&tester, "out", 2),
        ];
        ends.iter().try_for_each(|(host, port, end)| {
            host.ip(&format!("address add fe80::{end}/64 dev {port}"))
        })?;
        // So that they take frames from XDP.
        [(&wire, "near"), (&tester, "other")]
            .iter()
            .try_for_each(|(host, port)| run(host, "ethtool", &["-K", port, "gro", "on"]))?;

        let merged = |label| format!("{{sid={label},{}}}", to("out"));
        let merger = RouterProcess::start(
            binary,
            &merge,
            &config("off", &["primary", "backup", "out"], "fe80::1", trees, merged),
        )?;
        let protected = |label| {
            format!(
                "{{sid={label},{},backup={{{},segments=[16002]}}}},{{sid={label},{}}}",
                to("primary"),
                to("backup"),
                to("other")
            )
        };
        let offload = if contender == Dut::Xdp { "auto" } else { "off" };
        let repairer = RouterProcess::start(
            binary,
            &repair,
            &config(offload, &["in", "primary", "backup", "other"], "fe80::2", trees, protected),
        )?;
        let (sender, sinks) =
            (Tap::open(&tester, "in")?, [Tap::open(&tester, "out")?, Tap::open(&tester, "other")?]);
        let lab = Self {
            repairer,
            _merger: merger,
            sender,
            sinks,
            wire,
            _others: [repair, merge, tester],
        };
        lab.wait_for_branch("up").map(|()| lab)
    }

    pub fn set_failed(&self, failure: Failure, has_failed: bool) -> Result<()> {
        const DROP_ALL: &str = "add table bridge lab; add chain bridge lab cut { type filter hook forward priority 0; policy drop; }";
        match failure {
            Failure::Carrier => self
                .wire
                .ip(&format!("link set dev near {}", if has_failed { "down" } else { "up" })),
            Failure::Silent => run(
                &self.wire,
                "nft",
                &[if has_failed { DROP_ALL } else { "delete table bridge lab" }],
            ),
        }
    }

    /// `up` also waits for BFD to run at its full rate.
    pub fn wait_for_branch(&self, state: &str) -> Result<()> {
        let client = self.repairer.client();
        let is_fast = || {
            Ok(state != "up"
                || client
                    .bfd()?
                    .sessions
                    .iter()
                    .all(|session| session.detection_time_us == Some(30_000)))
        };
        let is_so = || {
            Ok(client.segments()?.segments.iter().all(|segment| segment.branches[0].state == state))
        };
        wait_until("BFD", is_fast)
            .and_then(|()| wait_until("the branches", is_so))
            .with_context(|| self.repairer.log())
    }

    /// A figure for one path means nothing if packets took the other.
    pub fn check_path(&self, contender: Dut) -> Result<()> {
        let ports = self.repairer.client().interfaces()?.interfaces;
        let (all, in_xdp) = ports.iter().fold((0, 0), |(all, in_xdp), port| {
            (all + port.received.packets, in_xdp + port.received_in_xdp)
        });
        ensure!(
            in_xdp == if contender == Dut::Xdp { all } else { 0 },
            "{contender}: {in_xdp} of {all} packets were replicated inside XDP"
        );
        Ok(())
    }
}
