//! `treesid show`.

use std::net::IpAddr;

use anyhow::Result;
use clap::error::ErrorKind;
use clap::{Args, ValueEnum};
use serde::Serialize;
use treesid_management::Client;
use treesid_management::views::{Filter, SidView};

use crate::output::Output;
use crate::tables;

#[derive(Args)]
pub struct ShowArguments {
    what: Topic,
    /// Only the trees of this root
    #[arg(long, value_name = "ADDRESS")]
    root: Option<IpAddr>,
    /// Only the trees with this Tree-ID
    #[arg(long, value_name = "ID")]
    tree_id: Option<u32>,
    /// Only what has this Replication-SID, Binding SID or context
    #[arg(long)]
    sid: Option<SidView>,
    /// Only what is on this interface, or leaves by it
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// Only what has this in its name
    #[arg(long, value_name = "TEXT")]
    name: Option<String>,
    /// Only this multicast group
    #[arg(long, value_name = "ADDRESS")]
    group: Option<IpAddr>,
    /// Only what is not wholly up
    #[arg(long)]
    down: bool,
    /// Only the first so many
    #[arg(long, value_name = "N")]
    limit: Option<usize>,
    /// Every field, one on each line
    #[arg(long)]
    detail: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Topic {
    /// Replication segments and their branches
    Segments,
    /// Policies rooted here, and their candidate paths
    Policies,
    /// What enters and leaves the trees
    Services,
    /// IGMP and MLD: queriers, what receivers have joined, and what this router has
    Groups,
    /// Multicast VPNs: their routers, trees and streams
    Mvpn,
    /// BGP sessions and routes
    Bgp,
    /// Point-to-point SR Policies, their candidate paths and segment lists
    SrPolicies,
    /// Interfaces and their XDP modes
    Interfaces,
    /// Next hops and their MAC addresses
    #[value(alias = "neighbours")]
    Neighbors,
    /// BFD sessions
    Bfd,
    /// The forwarding threads, their queues and their traffic
    Workers,
    /// Packets received, sent, dropped and left to the kernel
    Counters,
    /// Steady losses of packets, with their interfaces and trees
    Alarms,
    /// PCEs, their sessions and capabilities, and the last errors
    Pcep,
}

impl Topic {
    fn filters(self) -> &'static [&'static str] {
        match self {
            Self::Segments => &["--root", "--tree-id", "--sid", "--interface", "--down", "--limit"],
            Self::Policies => &["--root", "--tree-id", "--sid", "--name", "--down", "--limit"],
            Self::Services => {
                &["--root", "--tree-id", "--sid", "--interface", "--name", "--down", "--limit"]
            }
            Self::Groups => &["--interface", "--group", "--down", "--limit"],
            Self::Mvpn => &["--interface", "--name", "--group", "--down", "--limit"],
            Self::Bgp => &["--group", "--down", "--limit"],
            Self::SrPolicies => &["--sid", "--name", "--down", "--limit"],
            Self::Interfaces | Self::Neighbors | Self::Bfd => &["--interface", "--down", "--limit"],
            Self::Counters => &["--interface"],
            Self::Alarms => &["--root", "--tree-id", "--interface", "--limit"],
            Self::Pcep => &["--down", "--limit"],
            Self::Workers => &[],
        }
    }
}

impl ShowArguments {
    pub fn run(self, client: Client, output: Output) -> Result<()> {
        fn print<T: Serialize>(
            (output, detail): (Output, bool),
            view: T,
            as_table: fn(&T) -> String,
        ) -> Result<()> {
            output.result(&view, if detail { tables::detail } else { as_table })
        }
        let Self { what, root, tree_id, sid, interface, name, group, down, limit, detail } = self;
        let given = [
            ("--root", root.is_some()),
            ("--tree-id", tree_id.is_some()),
            ("--sid", sid.is_some()),
            ("--interface", interface.is_some()),
            ("--name", name.is_some()),
            ("--group", group.is_some()),
            ("--down", down),
            ("--limit", limit.is_some()),
        ];
        if let Some((flag, _)) =
            given.iter().find(|(flag, is_given)| *is_given && !what.filters().contains(flag))
        {
            let others = Some(what.filters().join(", "))
                .filter(|all| !all.is_empty())
                .unwrap_or("none".into());
            clap::Error::raw(
                ErrorKind::ArgumentConflict,
                format!("{flag} does not apply to this list; its filters are {others}\n"),
            )
            .exit();
        }
        let (client, how) = (
            client.filtered(Filter { root, tree_id, sid, interface, name, group, down, limit }),
            (output, detail),
        );
        match what {
            Topic::Segments => print(how, client.segments()?, tables::segments),
            Topic::Policies => print(how, client.policies()?, tables::policies),
            Topic::Services => print(how, client.services()?, tables::services),
            Topic::Groups => print(how, client.groups()?, tables::groups),
            Topic::Mvpn => print(how, client.mvpn()?, tables::mvpn),
            Topic::Bgp => print(how, client.bgp()?, tables::bgp),
            Topic::SrPolicies => print(how, client.sr_policies()?, tables::sr_policies),
            Topic::Interfaces => print(how, client.interfaces()?, tables::interfaces),
            Topic::Neighbors => print(how, client.neighbors()?, tables::neighbors),
            Topic::Bfd => print(how, client.bfd()?, tables::bfd),
            Topic::Workers => print(how, client.workers()?, tables::workers),
            Topic::Counters => print(how, client.counters()?, tables::counters),
            Topic::Alarms => print(how, client.alarms()?, tables::alarms),
            Topic::Pcep => print(how, client.pcep()?, tables::pcep),
        }
    }
}
