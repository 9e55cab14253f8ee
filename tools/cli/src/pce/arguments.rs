//! The command line of `treesid pce`.

use std::path::PathBuf;

use clap::{Args, Subcommand, ValueEnum};
use treesid_pce::config::DEFAULT_API;
use treesid_pce::policy::{BindingSid, Disjointness};

use super::flags::{LinkFlags, PathFlags, binding_sid, choice};
use crate::log::LogArguments;

#[derive(Args)]
pub struct PceArguments {
    #[command(subcommand)]
    pub command: PceCommand,
    /// The controller's API; start it with https:// for TLS, and put commas between a cluster's members
    #[arg(long, global = true, value_name = "HOST:PORT", env = "TREESID_PCE", default_value_t = DEFAULT_API.to_string())]
    pub api: String,
    /// A file with the API's token
    #[arg(long, global = true, value_name = "FILE", env = "TREESID_PCE_TOKEN_FILE")]
    pub token_file: Option<PathBuf>,
    /// A PEM file with the authority of the API's certificate [default: the public authorities]
    #[arg(long, global = true, value_name = "FILE", env = "TREESID_PCE_CA_FILE")]
    pub ca_file: Option<PathBuf>,
    /// Return once a change is stored, without waiting for the routers
    #[arg(long, global = true)]
    pub no_wait: bool,
}

#[derive(Subcommand)]
pub enum PceCommand {
    /// Run the controller in the foreground; SIGHUP reads the topology file again
    Run {
        /// The configuration
        #[arg(long, value_name = "FILE")]
        config: PathBuf,
        #[command(flatten)]
        log: LogArguments,
    },
    /// Validate a configuration and its topology file
    Check { file: PathBuf },
    /// Compute a tree from a topology file, with no controller
    Compute {
        topology: PathBuf,
        /// A node's name or address, as everywhere
        root: String,
        #[arg(required = true, value_name = "LEAF")]
        leaves: Vec<String>,
        /// Also compute a standby tree, which shares no link, node or srlg with the first
        #[arg(long, value_name = "KIND", value_parser = choice::<Disjointness>)]
        standby: Option<Disjointness>,
        #[command(flatten)]
        path: PathFlags,
    },
    /// Show the state of a running controller
    Show { what: PceTopic },
    /// Add, show, remove or reoptimize a policy
    #[command(subcommand)]
    Policy(PolicyCommand),
    /// Change a policy's leaves
    Leaf {
        action: LeavesAction,
        #[command(flatten)]
        policy: PolicyName,
        #[arg(required = true, value_name = "LEAF")]
        leaves: Vec<String>,
    },
    /// Add, change or remove a candidate path
    #[command(subcommand)]
    Path(PathCommand),
    /// Adopt or remove a tree that routers have and the database lacks
    #[command(subcommand)]
    Unknown(UnknownCommand),
    /// Mark a link up or down, or change it
    Link {
        name: String,
        /// Only show which trees would move
        #[arg(long)]
        preview: bool,
        #[command(flatten)]
        flags: LinkFlags,
    },
    /// Replace the topology by that of a file
    Topology { file: PathBuf },
    /// Write a running controller's database to a file
    Backup {
        file: PathBuf,
        /// If a cluster has no leader, take a follower's copy, which may lack the last changes
        #[arg(long)]
        allow_stale: bool,
    },
    /// Replace a running controller's database; no traffic stops for a policy that the file lacks
    Restore {
        /// A backup, or the SQLite database of a controller that is stopped
        file: PathBuf,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub enum PceTopic {
    /// Each policy's state
    Policies,
    /// Each router's session
    Routers,
    /// The links, and what is reserved on them
    Topology,
    /// The sources that the topology is learned from
    Sources,
    /// The trees that routers have and the database lacks
    Unknown,
    /// What has gone wrong lately
    Alerts,
    /// The controllers that share this one's etcd, and which of them leads
    Cluster,
    /// Totals
    Status,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum LeavesAction {
    Add,
    Remove,
    Set,
}

#[derive(Args)]
pub struct PolicyName {
    /// The root's name or address
    pub root: String,
    pub tree_id: u32,
}

#[derive(Subcommand)]
pub enum PolicyCommand {
    /// Create it, with one candidate path named main
    Add {
        #[command(flatten)]
        policy: PolicyName,
        #[arg(value_name = "LEAF")]
        leaves: Vec<String>,
        #[arg(long)]
        name: Option<String>,
        /// A label, an SRv6 SID, or mpls or srv6 for one that the root chooses
        #[arg(long, value_name = "SID", value_parser = binding_sid)]
        binding_sid: Option<BindingSid>,
        /// Add a less preferred path named standby, which shares no link, node or srlg with main
        #[arg(long, value_name = "KIND", value_parser = choice::<Disjointness>)]
        standby: Option<Disjointness>,
        #[command(flatten)]
        path: Box<PathFlags>,
    },
    /// Show its paths, instances and segments
    Show(PolicyName),
    /// Delete it, and its trees
    Remove(PolicyName),
    /// Look for better trees, and try again what routers have refused
    Reoptimize(PolicyName),
}

#[derive(Subcommand)]
pub enum UnknownCommand {
    /// Make it a policy, with the leaves and paths that the routers have; no packet is lost
    Adopt {
        /// The root's name or address
        #[arg(required_unless_present = "all")]
        root: Option<String>,
        #[arg(required_unless_present = "all")]
        tree_id: Option<u32>,
        /// Adopt every unknown tree that can be adopted
        #[arg(long, conflicts_with = "root")]
        all: bool,
    },
    /// Remove what the database lacks, which stops that traffic
    Remove(PolicyName),
}

#[derive(Args)]
pub struct PathName {
    #[command(flatten)]
    pub policy: PolicyName,
    /// The candidate path
    pub name: String,
}

#[derive(Subcommand)]
pub enum PathCommand {
    /// Create it
    Add {
        #[command(flatten)]
        path: PathName,
        #[command(flatten)]
        flags: PathFlags,
    },
    /// Change what the flags give
    Set {
        #[command(flatten)]
        path: PathName,
        /// Start from the defaults, and keep only the preference and the data plane
        #[arg(long)]
        reset: bool,
        #[command(flatten)]
        flags: PathFlags,
    },
    /// Delete it, and its tree
    Remove(PathName),
}
