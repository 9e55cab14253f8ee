//! The seven routers as a multicast VPN, with no service, policy or leaf in any file.

use std::net::IpAddr;
use std::path::Path;

use anyhow::{Context, Result};
use treesid_management::views::{StreamView, VpnView};

use super::topology::APPENDIX;
use super::{ControlledLab, EDGES, LiveLab, ROOT, ROUTERS, SOURCE_V6};
use crate::{wait_clean, wait_until};

impl ControlledLab {
    /// Returns what an edge router's file says of the VPN, which ends inside its `[[mvpn]]`. Its BGP
    /// neighbors are the hosts with these numbers on the management network, apart from itself.
    pub fn vpn_tables(router: u8, neighbors: &[u8]) -> String {
        let Some(interface) = APPENDIX.host_interface(router) else { return String::new() };
        let neighbors = neighbors.iter().filter(|&&other| other != router);
        let neighbors =
            Vec::from_iter(neighbors.map(|it| format!("{{ address = \"192.0.2.{it}\" }}")));
        format!(
            "[bgp]\nasn = 65000\nneighbor = [{}]\n\n[[mvpn]]\nname = \"tv\"\nroute_target = \"65000:1\"\ninterfaces = [\"{interface}\"]\n",
            neighbors.join(", ")
        )
    }

    /// Returns a router's file with the unicast SIDs, the PCE and `tables`.
    pub fn config_without_service(router: u8, tables: &str) -> String {
        Self::config_with(APPENDIX, router, "") + tables
    }

    /// Returns a router's file for a full mesh among the edge routers, with `more` after their `[[mvpn]]`.
    pub fn vpn_config(router: u8, more: &str) -> String {
        let more = if EDGES.contains(&router) { more } else { "" };
        Self::config_without_service(router, &(Self::vpn_tables(router, &EDGES) + more))
    }

    /// Starts the controller with `tables`, and each router with its whole `config`. The root has an
    /// address in each of its source's subnets, and each host can speak MLD.
    pub fn start_vpn(binary: &Path, tables: &str, config: impl Fn(u8) -> String) -> Result<Self> {
        let lab = Self::start_on(Self::vpn_network()?, binary, tables, config)?;
        lab.wait_sessions(ROUTERS.count()).map(|()| lab)
    }

    pub(crate) fn vpn_network() -> Result<LiveLab> {
        let lab = LiveLab::build(APPENDIX)?;
        lab.namespace(ROOT)
            .ip("address add 198.51.100.254/24 dev src\naddress add 2001:db8:5::fe/64 dev src")?;
        lab.host(ROOT).ip(&format!("address add {SOURCE_V6}/64 dev eth0"))?;
        EDGES
            .iter()
            .try_for_each(|&router| lab.host(router).ip("address add fe80::99/64 dev eth0"))?;
        Ok(lab)
    }

    /// Returns a router's first VPN.
    pub fn vpn(&self, router: u8) -> Result<VpnView> {
        let vpns = self.lab.router(router).client().mvpn()?.vpns;
        vpns.into_iter().next().with_context(|| format!("R{router} has no VPN"))
    }

    /// Waits until a router's first VPN is as `what` says. The error has what the router shows instead.
    pub fn wait_vpn(&self, router: u8, what: &str, holds: impl Fn(&VpnView) -> bool) -> Result<()> {
        wait_until(what, || Ok(holds(&self.vpn(router)?))).with_context(|| {
            format!("R{router} has {:#?}\n{}", self.vpn(router), self.lab.router(router).log())
        })
    }

    /// Waits until each edge router has found the others, and is on their inclusive trees.
    pub fn wait_vpn_up(&self) -> Result<()> {
        let is_up = |vpn: &VpnView| vpn.state == "up" && vpn.members.len() == EDGES.len() - 1;
        EDGES.iter().try_for_each(|&router| self.wait_vpn(router, "the VPN to be up", is_up))?;
        self.api(wait_clean)
    }

    /// Waits until the root sends `group` on a selective tree to exactly these leaves, and nothing is
    /// left of any other. With no leaves, it waits until the root has no such stream.
    pub fn wait_selective(&self, group: IpAddr, leaves: &[u8]) -> Result<()> {
        let addresses = Vec::from_iter(leaves.iter().map(|&leaf| IpAddr::from([192, 0, 2, leaf])));
        let is_on_it = |stream: &StreamView| {
            let tree = stream.selective_tree.as_ref().filter(|tree| tree.reason.is_none());
            stream.tree.as_deref() == Some("selective")
                && tree.is_some_and(|it| it.leaves == addresses)
        };
        self.wait_vpn(ROOT, "the selective tree to follow the receivers", |vpn| {
            vpn.streams.iter().find(|it| it.group == group).map_or(leaves.is_empty(), is_on_it)
        })?;
        // The controller may have yet to hear of the change, and would then seem to be done with it.
        let policies = self.lab.router(ROOT).client().policies()?.policies;
        self.api(|client| {
            wait_until("the controller to hear of it", || {
                let known = client
                    .policies()?
                    .policies
                    .into_iter()
                    .filter(|it| it.root == format!("R{ROOT}"));
                let mut known = Vec::from_iter(known.map(|it| (it.tree_id, it.leaf_count)));
                known.sort();
                Ok(known.into_iter().eq(policies.iter().map(|it| (it.tree_id, it.leaves.len()))))
            })?;
            wait_clean(client)
        })
    }
}
