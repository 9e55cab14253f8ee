//! Two trees that cross each other, their traffic, and what should be true of them at rest.

use std::collections::BTreeMap;
use std::fs;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::path::Path;

use anyhow::{Context, Result};
use treesid_pce::policy::{LeafChange, NewPolicy};

use super::Report;
use crate::appendix::{CHANNEL, ControlledLab, LEAVES, ROOT, ROUTERS};
use crate::{Channel, Namespace, Stream, wait_until};

pub struct Tree {
    pub id: u32,
    pub leaves: [u8; 3],
    channel: Channel,
}

const SECOND_CHANNEL: Channel =
    Channel(SocketAddr::new(IpAddr::V4(Ipv4Addr::new(232, 1, 1, 2)), 5001));
/// The second has hosts of its own. They draw their SIDs from the same blocks, so a stale one would mix them up.
pub static TREES: [Tree; 2] = [
    Tree { id: 1, leaves: LEAVES, channel: CHANNEL },
    Tree { id: 2, leaves: [4, 5, 6], channel: SECOND_CHANNEL },
];

const CONTROLLER: &str = "[trees]\ndrain_milliseconds = 500\nlink_retry_seconds = 1\n";
/// What each stream sends at the least.
const PACKETS: u64 = 1000;

pub fn name(router: u8) -> String {
    format!("R{router}")
}

impl Tree {
    pub fn policy(&self) -> (&'static str, u32) {
        ("R1", self.id)
    }
}

pub struct Network {
    pub lab: ControlledLab,
    second_hosts: BTreeMap<u8, Namespace>,
}

pub struct Traffic {
    streams: Vec<Stream>,
    /// On each host, for the group that it must not get.
    traps: Vec<UdpSocket>,
}

impl Network {
    pub fn start(binary: &Path) -> Result<Self> {
        let (lab, mut second_hosts) =
            (ControlledLab::start(binary, CONTROLLER, |_| String::new())?, BTreeMap::new());
        let service = "[[service]]\nname = \"radio\"\nroot = \"192.0.2.1\"\ntree_id = 2\n";
        for router in ROUTERS {
            let process = lab.lab.router(router);
            let mut config = ControlledLab::router_config(router);
            config += &format!(
                "[state]\ndirectory = {:?}\n[protection]\nhold_milliseconds = 300\n",
                process.path("state")
            );
            if router == ROOT {
                config += &format!(
                    "{service}ingress = [{{ interface = \"src\", group = \"{}\" }}]\n",
                    SECOND_CHANNEL.0.ip()
                );
            } else if TREES[1].leaves.contains(&router) {
                let host = Namespace::new()?;
                lab.lab.namespace(router).veth("rx2", "").join(host.veth("eth0", ""))?;
                host.ip(&format!(
                    "address add 203.0.113.1{router}/24 dev eth0\nroute add default dev eth0"
                ))?;
                second_hosts.insert(router, host);
                config += &format!("{service}egress = [\"rx2\"]\n[[interface]]\nname = \"rx2\"\n");
            }
            fs::write(process.config_path(), &config)?;
            process.apply(&config)?;
        }
        lab.wait_sessions(ROUTERS.count())?;
        for tree in &TREES {
            let new = NewPolicy {
                root: name(ROOT),
                tree_id: tree.id,
                leaves: tree.leaves.map(name).into(),
                ..NewPolicy::default()
            };
            lab.change(|client| client.create_policy(&new))?;
        }
        Ok(Self { lab, second_hosts })
    }

    pub fn traffic(&self) -> Result<Traffic> {
        let hosts = [
            LEAVES.map(|leaf| self.lab.lab.host(leaf)).to_vec(),
            self.second_hosts.values().collect(),
        ];
        let streams = TREES
            .iter()
            .zip(&hosts)
            .map(|(tree, hosts)| Stream::start(tree.channel, self.lab.lab.host(ROOT), hosts));
        let traps = TREES
            .iter()
            .rev()
            .zip(&hosts)
            .flat_map(|(tree, hosts)| hosts.iter().map(|host| tree.channel.receiver(host)));
        Ok(Traffic {
            traps: traps.collect::<Result<_>>()?,
            streams: streams.collect::<Result<_>>()?,
        })
    }

    /// Gives each tree all its leaves, and returns once all is up and nothing changes.
    pub fn settle(&self) -> Result<()> {
        self.lab.wait_sessions(ROUTERS.count())?;
        self.lab.api(|client| {
            for tree in &TREES {
                let all =
                    LeafChange { set: Some(tree.leaves.map(name).into()), ..LeafChange::default() };
                client.change_leaves(tree.policy(), &all)?;
            }
            let at_rest = wait_until("every tree to be up", || {
                client.status().map(|status| {
                    status.policies_up == TREES.len() && status.changing + status.draining == 0
                })
            });
            at_rest.with_context(|| {
                format!("{:#?}", TREES.each_ref().map(|tree| client.policy(tree.policy())))
            })
        })
    }
}

impl Traffic {
    /// Adds to `report`, and returns how many trees have brought every packet to every leaf.
    pub fn finish(self, report: &mut Report) -> Result<usize> {
        let mut exact = 0;
        for stream in self.streams {
            let counts = stream.advance(PACKETS).and_then(|()| stream.finish())?;
            exact += usize::from(counts.is_exact());
            report.sent += counts.sent;
            report.received += counts.received();
            report.duplicates += counts.duplicates();
        }
        for trap in self.traps {
            report.strays += std::iter::from_fn(|| trap.recv(&mut [0; 1]).ok()).count() as u64;
        }
        Ok(exact)
    }
}
