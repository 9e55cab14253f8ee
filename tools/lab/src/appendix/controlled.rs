//! The seven routers with a controller, which a management network joins to each.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use treesid_pce::client::Client;
use treesid_pce::views::PolicySummary;

use super::cluster::Cluster;
use super::config::{interfaces, node_sid, via};
use super::topology::{APPENDIX, Topology, link_address, locator};
use super::{Dataplane, LiveLab, Scenario, link_name};
use crate::{ControllerProcess, Namespace, wait_clean, wait_until};

/// A [`LiveLab`] whose routers get their trees from the controller.
pub struct ControlledLab {
    /// The controller.
    pub controller: ControllerProcess,
    /// The routers and their hosts.
    pub lab: LiveLab,
    /// The namespace in which the controller runs.
    pub namespace: Namespace,
    /// The second controller and their etcd, if the controller is one of a cluster.
    pub cluster: Option<Cluster>,
}

fn end_x_sid(router: u8, peer: u8) -> String {
    format!("2001:db8:cccc:{router}:c1{peer}::")
}

impl ControlledLab {
    /// Returns the controller's topology file. `docs/examples/controller` has it, and a test keeps
    /// it so.
    pub fn topology() -> String {
        Self::topology_file(APPENDIX)
    }

    pub(super) fn topology_file(topology: Topology) -> String {
        let node = |(router, [x, y]): (u8, [u8; 2])| {
            let sids = format!(
                "node_sid = 1600{router}\nlocator = \"{}\"\nend_sid = \"2001:db8:cccc:{router}:1::\"",
                locator(router)
            );
            format!(
                "\n[[node]]\nname = \"R{router}\"\naddress = \"192.0.2.{router}\"\n{sids}\nposition = [{x}, {y}]\n"
            )
        };
        let end = |router, peer| {
            let sids = format!(
                "adjacency_sid = 240{router}{peer}, end_x_sid = \"{}\"",
                end_x_sid(router, peer)
            );
            format!("{{ node = \"R{router}\", ipv6 = \"{}\", {sids} }}", link_address(router, peer))
        };
        let link = |(a, b)| {
            format!(
                "\n[[link]]\nname = \"{}\"\na = {}\nb = {}\ndelay_us = 1000\nbandwidth_mbps = 1000\n",
                link_name(a, b),
                end(a, b),
                end(b, a)
            )
        };
        let tables: String = topology
            .routers()
            .zip(topology.positions.iter().copied())
            .map(node)
            .chain(topology.links.iter().copied().map(link))
            .collect();
        format!("# {}.\n{tables}", topology.title)
    }

    /// Returns a router's file. It has every unicast SID of the topology, for MPLS and SRv6, and
    /// ends inside its `[[pce]]`.
    pub fn router_config(router: u8) -> String {
        let service =
            Scenario { dataplane: Dataplane::Mpls, shapes: Vec::new(), active: 1 }.service(router);
        Self::config_with(APPENDIX, router, &service)
    }

    pub(crate) fn config_with(topology: Topology, router: u8, items: &str) -> String {
        let mut text = format!(
            "# R{router}, which gets its trees from the controller.\n\n[node]\naddress = \"192.0.2.{router}\"\n"
        );
        text += &format!("srv6_source = \"2001:db8::{router}\"\n{}", interfaces(topology, router));
        text += &format!("\n[[label]]\nlabel = 1600{router}\nlocal = true\n");
        text.extend(
            topology.routers().filter(|&to| to != router).map(|to| node_sid(topology, router, to)),
        );
        text += &format!(
            "\n[[local_sid]]\nsid = \"2001:db8:cccc:{router}:1::\"\nbehavior = \"End\"\nflavors = [\"psp\", \"usd\"]\n"
        );
        for peer in topology.neighbors(router) {
            let next_hop = via(router, [peer].into_iter(), |_| None);
            text += &format!("\n[[label]]\nlabel = 240{router}{peer}\n{next_hop}");
            text += &format!(
                "\n[[local_sid]]\nsid = \"{}\"\nbehavior = \"End.X\"\nflavors = [\"usd\"]\n{next_hop}",
                end_x_sid(router, peer)
            );
        }
        text + items + "\n[[pce]]\naddress = \"192.0.2.100\"\n"
    }

    /// Starts the controller with `tables`, and each router with `more` at the end of its file.
    /// Their sessions may be yet to come up.
    pub fn start(binary: &Path, tables: &str, more: impl Fn(u8) -> String) -> Result<Self> {
        let config = |router| Self::router_config(router) + &more(router);
        Self::start_on(LiveLab::build(APPENDIX)?, binary, tables, config)
    }

    pub(crate) fn start_on(
        lab: LiveLab,
        binary: &Path,
        tables: &str,
        config: impl Fn(u8) -> String,
    ) -> Result<Self> {
        let namespace = Self::management_network(&lab)?;
        let controller = ControllerProcess::start(
            binary,
            Some(&namespace),
            tables,
            &Self::topology_file(lab.topology),
        )?;
        let lab = lab.with_routers(binary, config)?;
        Ok(Self { controller, lab, namespace, cluster: None })
    }

    pub(super) fn management_network(lab: &LiveLab) -> Result<Namespace> {
        let namespace = Namespace::new()?;
        namespace
            .ip("link add management up type bridge\naddress add 192.0.2.100/24 dev management")?;
        for router in lab.topology.routers() {
            let port = format!("r{router}");
            namespace
                .veth(&port, "master management")
                .join(lab.namespace(router).veth("management", ""))?;
            lab.namespace(router).ip(&format!("address add 192.0.2.{router}/24 dev management"))?;
        }
        Ok(namespace)
    }

    /// Calls the controller's API from inside its namespace.
    pub fn api<T: Send>(&self, call: impl FnOnce(&Client) -> Result<T> + Send) -> Result<T> {
        let client = self.controller.client()?;
        self.namespace.enter(|| call(&client))
    }

    /// Makes a change, and returns once the routers have followed.
    pub fn change<T: Send>(&self, call: impl FnOnce(&Client) -> Result<T> + Send) -> Result<()> {
        self.api(|client| {
            call(client)?;
            wait_until("the routers to follow", || Ok(client.status()?.changing == 0))
        })
    }

    /// Counts the segments that routers have and no policy's tree does. It then deletes the API's
    /// policies with these Tree-IDs at the root, and adds whatever the routers still have.
    pub fn count_orphans(&self, tree_ids: &[u32]) -> Result<usize> {
        let mut known = BTreeSet::new();
        self.api(|client| {
            wait_clean(client)?;
            for PolicySummary { root, root_address, tree_id, .. } in client.policies()?.policies {
                let paths = client.policy((&root, tree_id))?.candidate_paths;
                for instance in paths.into_iter().filter_map(|path| path.instance) {
                    let id = (root_address, tree_id, instance.instance_id);
                    known.extend(instance.segments.into_iter().map(|it| (it.node, id)));
                }
            }
            Ok(())
        })?;
        let mut orphans = 0;
        for router in self.lab.topology.routers() {
            for it in self.lab.router(router).client().segments()?.segments {
                let id = (it.root, it.tree_id, it.instance_id);
                orphans += usize::from(!known.remove(&(format!("R{router}"), id)));
            }
        }
        if tree_ids.is_empty() {
            return Ok(orphans);
        }
        self.api(|client| {
            tree_ids.iter().try_for_each(|&id| client.delete_policy(("R1", id)))?;
            wait_clean(client)
        })?;
        let left = |router| self.lab.router(router).client().pcep().map(|it| it.lsps + it.segments);
        self.lab.topology.routers().map(left).chain([Ok(orphans)]).sum()
    }

    /// Returns the end of each process's log.
    pub fn logs(&self) -> String {
        let routers = self.lab.topology.routers();
        let routers = routers.map(|router| (format!("R{router}"), self.lab.router(router).log()));
        let second =
            self.cluster.iter().map(|it| ("the second controller".into(), it.second.log()));
        let end = |(name, log): (String, String)| {
            let lines = Vec::from_iter(log.lines());
            format!("\n{name}:\n{}\n", lines[lines.len().saturating_sub(12)..].join("\n"))
        };
        routers
            .chain([("the controller".into(), self.controller.log())])
            .chain(second)
            .map(end)
            .collect()
    }

    /// Waits until `count` routers have a session with the controller.
    pub fn wait_sessions(&self, count: usize) -> Result<()> {
        self.api(|client| {
            wait_until("the routers' sessions", || Ok(client.status()?.routers_up == count))
        })
    }
}
