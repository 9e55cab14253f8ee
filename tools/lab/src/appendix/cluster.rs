//! The seven routers with two controllers, which share three etcd members on their loopback.

use std::net::Ipv4Addr;
use std::path::Path;

use anyhow::{Context, Result};
use nix::sys::signal::Signal;
use serde::Serialize;
use treesid_pce::views::{Role, StatusView};

use super::{ControlledLab, LiveLab};
use crate::{ControllerProcess, Etcd, wait_for};

/// What a [`ControlledLab`] has besides its first controller.
pub struct Cluster {
    /// This controller has number 1, and the first has number 0.
    pub second: ControllerProcess,
    /// Each controller reaches the members at addresses of its own, so it can be cut off alone.
    pub etcd: Etcd,
}

/// A way in which one controller of a cluster fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum ControllerFault {
    /// It gets SIGKILL.
    Killed,
    /// It gets SIGSTOP, so its connections stay open and it later goes on where it was.
    Paused,
    /// It cannot reach etcd, but keeps its sessions with the routers.
    CutOffFromEtcd,
    /// It can reach neither etcd nor the routers.
    Isolated,
}

impl ControllerFault {
    /// Every kind of fault.
    pub const ALL: [Self; 4] = [Self::Killed, Self::Paused, Self::CutOffFromEtcd, Self::Isolated];
}

impl ControlledLab {
    /// Starts the controllers with `tables`, and each router with its whole `config`, which must
    /// name the first controller. The second is added to it.
    pub fn start_cluster(
        lab: LiveLab,
        binary: &Path,
        tables: &str,
        config: impl Fn(u8) -> String,
    ) -> Result<Self> {
        let namespace = Self::management_network(&lab)?;
        // Each address stands alone, so that deleting one leaves the other and the route.
        namespace.ip(
            "address add 192.0.2.100/32 dev management\naddress add 192.0.2.101/32 dev management\n\
             address delete 192.0.2.100/24 dev management\nroute add 192.0.2.0/24 dev management",
        )?;
        // The members reach each other at their first addresses, which no controller uses.
        let member = |number: u8| {
            Vec::from([0, 1, 2].map(|block| Ipv4Addr::new(127, 0, block, 10 + number)))
        };
        let etcd = Etcd::start(Some(&namespace), (1..=3).map(member).collect(), &[])?;
        let start = |number: usize| {
            let own = format!(
                "[api]\nlisten = \"127.0.0.1:{}\"\n[pcep]\nlisten = \"192.0.2.10{number}:4189\"\n",
                8189 + number
            );
            let tables = etcd.table(1 + number) + &own + tables;
            let topology = Self::topology_file(lab.topology);
            ControllerProcess::clustered(binary, Some(&namespace), &tables, &topology)
        };
        let (controller, second) = (start(0)?, start(1)?);
        let config = |router| config(router) + "\n[[pce]]\naddress = \"192.0.2.101\"\n";
        let lab = lab.with_routers(binary, config)?;
        let lab = Self { controller, lab, namespace, cluster: Some(Cluster { second, etcd }) };
        lab.wait_cluster().map(|_| lab)
    }

    /// Returns controller 0 or 1.
    pub fn member(&self, number: usize) -> &ControllerProcess {
        self.cluster.as_ref().filter(|_| number == 1).map_or(&self.controller, |it| &it.second)
    }

    fn member_mut(&mut self, number: usize) -> &mut ControllerProcess {
        match self.cluster.as_mut().filter(|_| number == 1) {
            Some(cluster) => &mut cluster.second,
            None => &mut self.controller,
        }
    }

    /// Waits until both controllers are members and have a session with each router. Returns the
    /// number of the leader.
    pub fn wait_cluster(&self) -> Result<usize> {
        let count = self.lab.topology.routers().count();
        let role = |status: StatusView| {
            let cluster = status.cluster.filter(|it| it.leader.is_some() && it.members.len() == 2);
            cluster.filter(|_| status.routers_up == count).map(|cluster| cluster.role)
        };
        let (first, second) = (self.member(0).client()?, self.member(1).client()?);
        let leader = self.namespace.enter(|| {
            wait_for("both controllers to be ready", || {
                Ok(match (role(first.status()?), role(second.status()?)) {
                    (Some(Role::Leader), Some(Role::Follower)) => Some(0),
                    (Some(Role::Follower), Some(Role::Leader)) => Some(1),
                    _ => None,
                })
            })
        });
        leader.with_context(|| self.logs())
    }

    /// Makes controller 0 or 1 fail.
    pub fn break_controller(&self, number: usize, fault: ControllerFault) -> Result<()> {
        match fault {
            ControllerFault::Killed => self.member(number).signal(Signal::SIGKILL),
            ControllerFault::Paused => self.member(number).signal(Signal::SIGSTOP),
            _ => self.namespace.ip(&cut(number, fault, ["add", "delete"])),
        }
    }

    /// Undoes [`Self::break_controller`].
    pub fn restore_controller(&mut self, number: usize, fault: ControllerFault) -> Result<()> {
        match fault {
            ControllerFault::Killed => self.member_mut(number).restart(),
            ControllerFault::Paused => self.member(number).signal(Signal::SIGCONT),
            _ => self.namespace.ip(&cut(number, fault, ["delete", "add"])),
        }
    }
}

/// Returns the `ip` commands that cut a controller off, or that undo it. No connection is reset.
fn cut(number: usize, fault: ControllerFault, [route, address]: [&str; 2]) -> String {
    let from_etcd = format!("route {route} blackhole 127.0.{}.0/24 table local\n", 1 + number);
    match fault {
        ControllerFault::Isolated => {
            from_etcd + &format!("address {address} 192.0.2.10{number}/32 dev management")
        }
        _ => from_etcd,
    }
}
