//! A cluster of real etcd processes.

use std::net::Ipv4Addr;
use std::process::Command;

use anyhow::Result;

use crate::namespace::guarded;
use crate::{Daemon, Namespace};

/// These are not etcd's usual ports, so that nothing here can reach an etcd of the machine's own.
const CLIENT_PORT: u16 = 12379;
const PEER_PORT: u16 = 12380;

/// The members of an etcd cluster, with etcd's default timers and limits.
#[derive(Debug)]
pub struct Etcd {
    /// Each has its data in its folder, so it can be killed and started again.
    pub members: Vec<Daemon>,
    addresses: Vec<Vec<Ipv4Addr>>,
}

impl Etcd {
    /// Returns whether `etcd` can be run.
    pub fn is_installed() -> bool {
        Command::new("etcd").arg("--version").output().is_ok_and(|it| it.status.success())
    }

    /// Starts a member for each list of addresses, and returns once they have a leader. A member
    /// serves clients on all its addresses, with TLS if `flags` give it a certificate.
    pub fn start(
        namespace: Option<&Namespace>,
        addresses: Vec<Vec<Ipv4Addr>>,
        flags: &[String],
    ) -> Result<Self> {
        let has_tls = flags.iter().any(|flag| flag.starts_with("--cert-file"));
        let scheme = if has_tls { "https" } else { "http" };
        let peer = |own: &[Ipv4Addr]| format!("http://{}:{PEER_PORT}", own[0]);
        let all = Vec::from_iter(addresses.iter().map(|own| format!("{}={}", own[0], peer(own))));
        let spawn = |own: &Vec<Ipv4Addr>| {
            let urls =
                Vec::from_iter(own.iter().map(|it| format!("{scheme}://{it}:{CLIENT_PORT}")));
            let (folder, urls) = (Daemon::folder(&[])?, urls.join(","));
            let mut command = namespace.map_or_else(guarded, Namespace::entering);
            // etcd takes settings and proxies from its environment.
            command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
            command
                .args(["etcd", "--name", &own[0].to_string(), "--data-dir"])
                .arg(folder.path().join("data"))
                .args(["--listen-client-urls", &urls, "--advertise-client-urls", &urls])
                .args([
                    "--listen-peer-urls",
                    &peer(own),
                    "--initial-advertise-peer-urls",
                    &peer(own),
                ])
                .args(["--initial-cluster", &all.join(",")])
                .args(flags);
            let mut member = Daemon::spawn(command, folder)?;
            member.ready_text = "ready to serve client requests";
            Ok(member)
        };
        let mut members = addresses.iter().map(spawn).collect::<Result<Vec<_>>>()?;
        members.iter_mut().try_for_each(Daemon::wait_ready)?;
        Ok(Self { members, addresses })
    }

    /// Lists each member's address with this index, as `HOST:PORT`.
    pub fn endpoints(&self, index: usize) -> Vec<String> {
        self.addresses.iter().map(|own| format!("{}:{CLIENT_PORT}", own[index])).collect()
    }

    /// Returns a controller's `[etcd]` table with those endpoints. More keys may follow.
    pub fn table(&self, index: usize) -> String {
        format!("[etcd]\nendpoints = {:?}\n", self.endpoints(index))
    }
}
