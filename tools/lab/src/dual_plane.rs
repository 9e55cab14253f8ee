//! Five hitless routers and a controller, in a network where no one link or transit router is needed.

use std::path::Path;

use anyhow::{Context, Result};
use nix::sys::signal::Signal;
use treesid_management::views::LiveLiveView;
use treesid_pce::policy::{Disjointness, Metric, NewPolicy, PathSpec};

use crate::appendix::{CHANNEL, ControlledLab, Dataplane, LiveLab, ROOT, Topology};
use crate::{KeeperProcess, wait_clean, wait_until};

/// A drawing of the topology.
pub const FIGURE: &str = r"
                 .---R2---+---R4---receiver
      source---R1         X
                 `---R3---+---R5---receiver
";
/// The routers that have a receiver behind them.
pub const LEAVES: [u8; 2] = [4, 5];
/// The two routers of each link. R2 and R3 each reach the root and both leaves.
pub const LINKS: [(u8, u8); 6] = [(1, 2), (1, 3), (2, 4), (2, 5), (3, 4), (3, 5)];
/// The root's name and the Tree-ID, as the controller's client takes them.
pub const POLICY: (&str, u32) = ("R1", 1);

const TOPOLOGY: Topology = Topology {
    title: "A root and two leaves, joined by two planes",
    positions: &[[0, 1], [2, 0], [2, 2], [4, 0], [4, 2]],
    links: &LINKS,
    leaves: &LEAVES,
};
const CONTROLLER: &str = "[trees]\ndrain_milliseconds = 500\nlink_retry_seconds = 1\n";

/// The lab. Its trees can be replicated inside XDP.
pub struct DualPlaneLab {
    /// The routers, their hosts and the controller.
    pub network: ControlledLab,
    _keepers: Vec<KeeperProcess>,
}

impl DualPlaneLab {
    /// Returns what a router's file says of the live-live service `tv`, which ends inside its `[[service]]`.
    pub fn service(router: u8, dataplane: Dataplane) -> String {
        let ends = match router {
            ROOT => {
                format!("ingress = [{{ interface = \"src\", group = \"{}\" }}]", CHANNEL.0.ip())
            }
            _ if LEAVES.contains(&router) => "egress = [\"rx\"]".into(),
            _ => return String::new(),
        };
        let context = if dataplane == Dataplane::Mpls { "20001" } else { "\"2001:db8:c0::\"" };
        format!(
            "[[service]]\nname = \"tv\"\nroot = \"192.0.2.1\"\ntree_id = 1\n{ends}\ncontext = {context}\nredundancy = \"live-live\"\n"
        )
    }

    /// Returns a router's whole file, with `tables` at its end.
    pub fn config(router: u8, tables: &str) -> String {
        let common = "[state]\nhitless = true\n[protection]\nhold_milliseconds = 100\n";
        ControlledLab::config_with(TOPOLOGY, router, "") + common + tables
    }

    /// Starts each router with `tables` at the end of its file, and returns once all have their sessions.
    /// The root has an address in its source's subnet.
    pub fn start(binary: &Path, tables: impl Fn(u8) -> String) -> Result<Self> {
        let lab = LiveLab::build(TOPOLOGY)?;
        lab.namespace(ROOT).ip("address add 198.51.100.254/24 dev src")?;
        let _keepers = lab.prepare_hitless(binary)?;
        let network =
            ControlledLab::start_on(lab, binary, CONTROLLER, |it| Self::config(it, &tables(it)))?;
        network.wait_sessions(TOPOLOGY.routers().count())?;
        Ok(Self { network, _keepers })
    }

    /// Returns a policy's first candidate path. It goes by the TE metric, which no IGP need follow.
    pub fn main_path(dataplane: Dataplane) -> PathSpec {
        let dataplane = match dataplane {
            Dataplane::Mpls => treesid_pce::sid::Dataplane::Mpls,
            Dataplane::Srv6 => treesid_pce::sid::Dataplane::Srv6,
        };
        PathSpec { dataplane: Some(dataplane), metric: Metric::Te, ..PathSpec::default() }
    }

    /// Has the controller build the tree, and with `has_standby` the second that `--standby node` gives.
    pub fn create_policy(&self, dataplane: Dataplane, has_standby: bool) -> Result<()> {
        let main = Self::main_path(dataplane);
        let standby = has_standby.then(|| main.standby(Disjointness::Node));
        let policy = NewPolicy {
            root: POLICY.0.into(),
            tree_id: POLICY.1,
            leaves: LEAVES.map(|leaf| format!("R{leaf}")).into(),
            candidate_paths: Some([main].into_iter().chain(standby).collect()),
            ..NewPolicy::default()
        };
        self.network.change(|client| client.create_policy(&policy))
    }

    /// Returns a router's view of its first service's two trees.
    pub fn live_live(&self, router: u8) -> Result<LiveLiveView> {
        let services = self.network.lab.router(router).client().services()?.services;
        let view = services.into_iter().next().and_then(|service| service.live_live);
        view.with_context(|| format!("R{router} has no live-live service"))
    }

    /// Waits until a router's view is as `what` says. The error has what it shows instead.
    pub fn wait_live_live(
        &self,
        router: u8,
        what: &str,
        holds: impl Fn(&LiveLiveView) -> bool,
    ) -> Result<()> {
        wait_until(what, || Ok(holds(&self.live_live(router)?))).with_context(|| {
            format!(
                "R{router} has {:#?}\n{}",
                self.live_live(router),
                self.network.lab.router(router).log()
            )
        })
    }

    fn has_both_trees(&self) -> Result<bool> {
        Ok(self.network.lab.trace(b"is it redundant?")?.len() == LINKS.len() + LEAVES.len())
    }

    /// Waits until one packet crosses each of the six links, and reaches each receiver once.
    pub fn wait_both_trees(&self) -> Result<()> {
        wait_until("both trees to carry a packet", || self.has_both_trees())
    }

    /// Is like [`Self::wait_both_trees`], and also waits until the controller has nothing left to do.
    pub fn wait_redundant(&self) -> Result<()> {
        let is_whole = || {
            let status =
                self.network.api(|client| wait_clean(client).and_then(|()| client.status()))?;
            Ok(status.failed_links.is_empty()
                && status.routers_up == TOPOLOGY.routers().count()
                && status.policies_up == 1
                && self.has_both_trees()?)
        };
        wait_until("both trees to be whole", is_whole)
            .with_context(|| format!("{:#?}", self.network.api(|client| client.policy(POLICY))))
    }

    /// Returns why a restart would lose packets, as it does on a kernel whose veth cannot send from XDP.
    pub fn why_restarts_lose(&self) -> Result<Option<String>> {
        self.network.lab.why_restarts_lose()
    }

    /// Restarts a router, and checks that its new process has taken over from the old.
    pub fn restart(&mut self, router: u8, signal: Signal) -> Result<()> {
        self.network.lab.restart_hitless(router, signal)
    }
}
