//! One contender between its sender and its sinks.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use treesid_lab::{Namespace, RouterProcess};

use super::MTU;
use super::bare_loop::{BareLoop, headers};
use super::bare_xdp::BareXdp;
use super::open_vswitch::OpenVswitch;
use super::tester::{Load, Tester, Trial};
use super::trees::{INPUT, ROUTER_MAC, TESTER_MAC, Trees, output_name};
use crate::Case;
use crate::report::Dut;
use crate::sockets::{self, on_core};

enum Forwarder {
    Treesid(RouterProcess),
    BareLoop(Box<BareLoop>),
    BareXdp(BareXdp),
    OpenVswitch(OpenVswitch),
}

/// Returns whether the kernel has VLAN devices.
pub fn has_subinterfaces() -> Result<bool> {
    let namespace = Namespace::new()?;
    namespace.veth("near", "").join(namespace.veth("far", ""))?;
    Ok(namespace.ip("link add link near name vlan type vlan id 1").is_ok())
}

fn add_subinterfaces(router: &Namespace, trees: &Trees) -> Result<()> {
    let parent = output_name(0);
    let add = |(name, id)| format!("link add link {parent} name {name} up type vlan id {id}\n");
    router.ip(&trees.subinterfaces().map(add).collect::<String>())?;
    // A veth would carry the workers' tags beside their frames, where the sink cannot see them.
    let output = router.command("ethtool").args(["-K", &parent, "txvlan", "off"]).output();
    ensure!(
        output.is_ok_and(|it| it.status.success()),
        "cannot turn txvlan off; is ethtool installed?"
    );
    Ok(())
}

/// Every contender has a lab of its own, all alike, so that they can take turns without restarting.
pub struct Lab<'a> {
    pub contender: Dut,
    forwarder: Forwarder,
    tester: Tester,
    trees: &'a Trees,
    cores: [usize; 2],
    namespaces: [Namespace; 2],
}

impl<'a> Lab<'a> {
    /// A treesid router may still be starting: see [`Lab::wait_ready`].
    pub fn build(binary: &Path, contender: Dut, trees: &'a Trees) -> Result<Self> {
        let (router, far_side, cores @ [_, core]) =
            (Namespace::new()?, Namespace::new()?, sockets::two_cores()?);
        // The sinks count whatever comes, so the kernel must send nothing.
        [&router, &far_side]
            .iter()
            .try_for_each(|side| side.sysctl(&[("ipv6/conf/default/disable_ipv6", "1")]))?;
        let [near, far] = [ROUTER_MAC, TESTER_MAC].map(|mac| format!("address {mac} mtu {MTU}"));
        for name in (0..trees.outputs()).map(output_name).chain([INPUT.into()]) {
            router.veth(&name, &near).join(far_side.veth(&name, &far))?;
        }
        let tester = far_side.enter(|| Tester::open(trees.outputs()))?;
        let treesid = |offload| {
            if trees.subinterfaces().count() > 0 {
                add_subinterfaces(&router, trees)?;
            }
            let config = trees.config(&format!("cores = [{core}]\noffload = \"{offload}\""));
            let mut process = RouterProcess::spawn(binary, &router, &config)?;
            // It may have a million segments, in its file or in its state.
            process.allow_slow_start();
            anyhow::Ok(process)
        };
        let forwarder = match contender {
            Dut::Xdp => Forwarder::Treesid(treesid("auto")?),
            Dut::Workers => Forwarder::Treesid(treesid("off")?),
            Dut::BareLoop => {
                Forwarder::BareLoop(router.enter(|| BareLoop::open(trees.outputs()))?.into())
            }
            Dut::BareXdp => {
                Forwarder::BareXdp(router.enter(|| BareXdp::open(trees.outputs(), core))?)
            }
            Dut::OpenVswitch => Forwarder::OpenVswitch(OpenVswitch::start(&router, core, trees)?),
        };
        Ok(Self { contender, forwarder, tester, trees, cores, namespaces: [router, far_side] })
    }

    pub fn wait_ready(&mut self) -> Result<()> {
        if let Forwarder::Treesid(router) = &mut self.forwarder {
            router.wait_ready()
        } else {
            Ok(())
        }
    }

    /// Returns the namespace of the device under test.
    pub fn namespace(&self) -> &Namespace {
        &self.namespaces[0]
    }

    /// Returns the namespace of the sender and the sinks.
    pub fn far_side(&self) -> &Namespace {
        &self.namespaces[1]
    }

    pub fn router(&self) -> Result<&RouterProcess> {
        if let Forwarder::Treesid(router) = &self.forwarder {
            Ok(router)
        } else {
            bail!("{} is not a router", self.contender)
        }
    }

    /// As after `kill -9`. Returns once it forwards.
    pub fn restart(&mut self) -> Result<()> {
        if let Forwarder::Treesid(router) = &mut self.forwarder { router.restart() } else { Ok(()) }
    }

    pub fn trial(&mut self, case: Case, load: Load, duration: Duration) -> Result<Trial> {
        let Self { contender, forwarder, tester, trees, cores: [sending, forwarding], namespaces } =
            self;
        let mut measure = || on_core(*sending, || tester.trial(trees, case, load, duration));
        let trial = match forwarder {
            Forwarder::Treesid(_) => measure(),
            Forwarder::BareXdp(bare) => {
                namespaces[0].enter(|| bare.set(trees, case)).and_then(|()| measure())
            }
            Forwarder::OpenVswitch(switch) => switch.while_running(measure),
            Forwarder::BareLoop(bare) => {
                let (headers, stop) =
                    (headers(trees.first_tree(case), case), AtomicBool::new(false));
                thread::scope(|scope| {
                    let looping = scope
                        .spawn(|| sockets::pin(*forwarding).map(|()| bare.run(&headers, &stop)));
                    let trial = measure();
                    stop.store(true, Ordering::Relaxed);
                    sockets::join(looping).and(trial)
                })
            }
        };
        trial.with_context(|| format!("{contender}, {case}"))
    }

    /// A figure for one of treesid's paths means nothing if some packets took the other.
    pub fn check_path(&self) -> Result<()> {
        let Forwarder::Treesid(router) = &self.forwarder else { return Ok(()) };
        for port in router.client().interfaces()?.interfaces {
            let expected = if self.contender == Dut::Xdp { port.received.packets } else { 0 };
            ensure!(
                port.received_in_xdp == expected,
                "{}: {} of {} packets were replicated inside XDP",
                self.contender,
                port.received_in_xdp,
                port.received.packets
            );
        }
        Ok(())
    }
}
