//! The command line.

use std::net::IpAddr;
use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueEnum};
use treesid_management::DEFAULT_SOCKET;
use treesid_policy::model::InterfaceName;

use crate::bench::BenchArguments;
use crate::capture::CaptureArguments;
use crate::explain::ExplainArguments;
use crate::log::LogArguments;
use crate::oam::{PingArguments, TracerouteArguments};
use crate::pce::PceArguments;
use crate::pktgen::PktgenArguments;
use crate::show::ShowArguments;
use crate::soak::SoakArguments;
use crate::top::TopArguments;

/// A Segment Routing multicast router: SR-MPLS and SRv6 trees on AF_XDP
#[derive(Parser)]
#[command(
    name = "treesid",
    version,
    after_help = "Exit status is 0 for success, 1 for a failure and 2 for wrong usage."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,

    /// The router's management socket
    #[arg(long, global = true, value_name = "PATH", env = "TREESID_SOCKET", default_value = DEFAULT_SOCKET)]
    pub socket: PathBuf,

    /// Print JSON, whose keys are stable
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the seven routers of RFC 9960 appendix A under traffic, with the controller
    Demo {
        /// Then leave the lab and the controller's page up, until Ctrl-C
        #[arg(long)]
        keep: bool,
        /// How often the tree moves under traffic, on each data plane
        #[arg(long, value_name = "COUNT", default_value_t = treesid_lab::demo::SWITCHOVERS as u16)]
        #[arg(value_parser = clap::value_parser!(u16).range(2..=10_000))]
        switchovers: u16,
    },

    /// Run the router in the foreground; SIGHUP reloads the file
    Run {
        /// The configuration
        #[arg(long, value_name = "FILE")]
        config: PathBuf,

        #[command(flatten)]
        log: LogArguments,
    },

    /// End the forwarding that a hitless router has left behind
    Detach,

    /// Hold a hitless router's forwarding while it restarts, under a supervisor other than systemd
    Keep {
        /// Leave the session, and exit when the forwarding ends
        #[arg(long, hide = true)]
        detached: bool,
    },

    /// Validate a configuration, with no privileges and no interfaces
    Check { file: PathBuf },

    /// Run captures through the forwarding code, with no privileges
    Replay {
        /// The configuration
        #[arg(long, value_name = "FILE")]
        config: PathBuf,

        /// A pcap or pcapng file, and the interface that it arrives on; may be repeated
        #[arg(long = "in", value_name = "IFACE=PCAP", required = true, value_parser = capture)]
        captures: Vec<(InterfaceName, PathBuf)>,

        /// The folder that gets IFACE.pcap for each interface that sends
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },

    /// Replace a running router's configuration, in one transaction
    Apply {
        file: PathBuf,

        /// Show what would change, and change nothing
        #[arg(long)]
        dry_run: bool,
    },

    /// Show the state of a running router
    Show(ShowArguments),
    /// Watch the rates of trees, ports and workers
    Top(TopArguments),
    /// Tell what the running router would do with a packet
    Explain(ExplainArguments),
    /// Record what the fast path receives and sends, as pcapng
    Capture(CaptureArguments),
    /// Ask the leaves of an MPLS tree instance to answer
    Ping(PingArguments),
    /// Find and draw the tree that an MPLS tree instance takes
    Traceroute(TracerouteArguments),
    /// Check this host and its running router against a configuration, and name the cures
    Doctor {
        /// The configuration
        #[arg(default_value = "/etc/treesid/router.toml")]
        file: PathBuf,
    },

    /// Add or remove leaves of a policy rooted here, and tell the PCE
    Leaf {
        action: LeafAction,
        /// The policy
        tree_id: u32,
        /// The leaves' node addresses
        #[arg(required = true, value_name = "ADDRESS")]
        leaves: Vec<IpAddr>,
    },
    /// Run the controller, or ask it for trees
    Pce(Box<PceArguments>),
    /// Work with PCEP messages
    #[command(subcommand)]
    Pcep(PcepCommand),

    /// Send and receive numbered IP multicast, MPLS or SRv6 on AF_XDP; needs root
    Pktgen(PktgenArguments),

    /// Measure treesid beside a bare AF_XDP loop and Open vSwitch; needs root
    Bench(BenchArguments),
    /// Run the seven routers under traffic and random faults, and check them; needs root
    Soak(SoakArguments),
    /// Write the manual pages and the shells' completions under a prefix, such as /usr/local
    Manual { prefix: PathBuf },
}

#[derive(Subcommand)]
pub enum PcepCommand {
    /// Print the messages in a file of raw PCEP, or in a pcap or pcapng capture
    Decode {
        file: PathBuf,

        /// The PCE's TCP port, in a capture
        #[arg(long, default_value_t = treesid_pcep::codec::TCP_PORT)]
        port: u16,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum LeafAction {
    Add,
    Remove,
}

fn capture(text: &str) -> Result<(InterfaceName, PathBuf), String> {
    let (name, path) =
        text.split_once('=').ok_or("write the interface, `=` and the file, as l12=in.pcap")?;
    Ok((name.parse().map_err(|error| format!("{error}"))?, path.into()))
}
