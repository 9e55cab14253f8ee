//! The flags that describe a candidate path or a link.

use clap::Args;
use treesid_pce::policy::{
    BindingSid, Disjoint, Disjointness, ExplicitBranch, Metric, Objective, PathSpec, Replication,
};
use treesid_pce::sid::{Dataplane, Sid};
use treesid_pce::topology::LinkPatch;

#[derive(Args)]
#[command(next_help_heading = "Candidate path")]
pub struct PathFlags {
    /// The root uses the valid path with the highest [default: 100]
    #[arg(long, value_name = "N")]
    preference: Option<u32>,
    /// mpls or srv6 [default: the controller's]
    #[arg(long, value_parser = choice::<Dataplane>)]
    dataplane: Option<Dataplane>,
    /// shortest-path or least-cost [default: shortest-path]
    #[arg(long, value_parser = choice::<Objective>)]
    objective: Option<Objective>,
    /// igp, te or delay [default: igp]
    #[arg(long, value_parser = choice::<Metric>)]
    metric: Option<Metric>,
    /// adjacent, non-adjacent or ingress [default: adjacent]
    #[arg(long, value_parser = choice::<Replication>)]
    replication: Option<Replication>,
    /// A branch of an explicit tree, with any nodes to pass in between; may be repeated
    #[arg(long, value_name = "FROM,[VIA,...]TO", value_parser = branch)]
    branch: Option<Vec<ExplicitBranch>>,
    /// A static label, or for SRv6 the function after each locator, as 0xfa
    #[arg(long, value_name = "N", value_parser = number)]
    tree_sid: Option<u32>,
    /// Give each branch a bypass around its first link
    #[arg(long)]
    link_protection: bool,
    /// Use only links with one of these colors
    #[arg(long, value_name = "COLOR,...", value_delimiter = ',')]
    include_any: Option<Vec<String>>,
    /// Use only links with all of these colors
    #[arg(long, value_name = "COLOR,...", value_delimiter = ',')]
    include_all: Option<Vec<String>>,
    /// Use no link with any of these colors
    #[arg(long, value_name = "COLOR,...", value_delimiter = ',')]
    exclude_any: Option<Vec<String>>,
    /// Pass none of these nodes
    #[arg(long, value_name = "NODE,...", value_delimiter = ',')]
    exclude_nodes: Option<Vec<String>>,
    /// Reserve this for each copy on each link
    #[arg(long, value_name = "N")]
    bandwidth_mbps: Option<u32>,
    /// The most delay from the root to any leaf
    #[arg(long, value_name = "N")]
    max_delay_us: Option<u64>,
    /// Use no link that loses more than this
    #[arg(long, value_name = "PERCENT")]
    max_link_loss_percent: Option<f64>,
    /// Use only the nodes and links of this Flexible Algorithm, and its metric
    #[arg(long, value_name = "N")]
    flex_algorithm: Option<u8>,
    /// Share nothing with this path of the policy
    #[arg(long, value_name = "PATH")]
    disjoint_from: Option<String>,
    /// What not to share: link, node or srlg [default: link]
    #[arg(long, value_name = "KIND", requires = "disjoint_from", value_parser = choice::<Disjointness>)]
    disjointness: Option<Disjointness>,
    /// With --standby or --disjoint-from: if no two trees are disjoint, give each leaf two disjoint paths
    #[arg(long)]
    live_live: bool,
}

#[derive(Args)]
#[group(required = true)]
pub struct LinkFlags {
    /// Use it again
    #[arg(long, conflicts_with = "down")]
    up: bool,
    /// Move every tree off it
    #[arg(long)]
    down: bool,
    #[arg(long, value_name = "METRIC")]
    igp: Option<u32>,
    #[arg(long, value_name = "METRIC")]
    te: Option<u32>,
    #[arg(long, value_name = "N")]
    delay_us: Option<u32>,
    #[arg(long, value_name = "PERCENT")]
    loss_percent: Option<f64>,
    /// What trees may reserve in each direction
    #[arg(long, value_name = "N")]
    bandwidth_mbps: Option<u32>,
    /// With no value, it has none
    #[arg(long, value_name = "COLOR,...", value_delimiter = ',', num_args = 0..=1)]
    colors: Option<Vec<String>>,
    /// With no value, it has none
    #[arg(long, value_name = "N,...", value_delimiter = ',', num_args = 0..=1)]
    srlgs: Option<Vec<u32>>,
}

impl PathFlags {
    /// Returns the path `main`, and a standby of that kind.
    pub fn with_standby(self, kind: Disjointness) -> [PathSpec; 2] {
        let mut main = self.over(PathSpec::default());
        let standby = main.standby(kind);
        main.constraints.live_live = false;
        [main, standby]
    }

    pub fn over(self, base: PathSpec) -> PathSpec {
        let mut constraints = base.constraints;
        constraints.include_any = self.include_any.unwrap_or(constraints.include_any);
        constraints.include_all = self.include_all.unwrap_or(constraints.include_all);
        constraints.exclude_any = self.exclude_any.unwrap_or(constraints.exclude_any);
        constraints.exclude_nodes = self.exclude_nodes.unwrap_or(constraints.exclude_nodes);
        constraints.bandwidth_mbps = self.bandwidth_mbps.unwrap_or(constraints.bandwidth_mbps);
        constraints.max_delay_us = self.max_delay_us.or(constraints.max_delay_us);
        constraints.max_link_loss_percent =
            self.max_link_loss_percent.or(constraints.max_link_loss_percent);
        constraints.flex_algorithm = self.flex_algorithm.or(constraints.flex_algorithm);
        constraints.live_live |= self.live_live;
        let disjoint = self
            .disjoint_from
            .map(|path| Disjoint { path, kind: self.disjointness.unwrap_or_default() });
        constraints.disjoint = disjoint.or(constraints.disjoint);
        PathSpec {
            name: base.name,
            preference: self.preference.unwrap_or(base.preference),
            dataplane: self.dataplane.or(base.dataplane),
            objective: self.objective.unwrap_or(base.objective),
            metric: self.metric.unwrap_or(base.metric),
            replication: self.replication.unwrap_or(base.replication),
            explicit: self.branch.unwrap_or(base.explicit),
            tree_sid: self.tree_sid.or(base.tree_sid),
            link_protection: self.link_protection || base.link_protection,
            constraints,
        }
    }
}

impl From<LinkFlags> for LinkPatch {
    fn from(
        LinkFlags { up, down, igp, te, delay_us, loss_percent, bandwidth_mbps, colors, srlgs }: LinkFlags,
    ) -> Self {
        Self {
            up: (up || down).then_some(up),
            igp,
            te,
            delay_us,
            loss_percent,
            bandwidth_mbps,
            colors,
            srlgs,
        }
    }
}

/// One of the API's words, with dashes or underscores.
pub fn choice<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, String> {
    serde_json::from_value(text.to_lowercase().replace('-', "_").into())
        .map_err(|error| error.to_string().replace('_', "-"))
}

fn number(text: &str) -> Result<u32, std::num::ParseIntError> {
    text.strip_prefix("0x").map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16))
}

pub fn binding_sid(text: &str) -> Result<BindingSid, String> {
    let given = text.parse().map(Sid::Label).or_else(|_| text.parse().map(Sid::Srv6));
    given
        .map(BindingSid::Given)
        .or_else(|_| choice(text).map(BindingSid::Any))
        .map_err(|_| "write a label, an IPv6 address, mpls or srv6".into())
}

fn branch(text: &str) -> Result<ExplicitBranch, &'static str> {
    match &text.split(',').map(|node| node.trim().to_owned()).collect::<Vec<_>>()[..] {
        [from, via @ .., to] => {
            Ok(ExplicitBranch { from: from.clone(), to: to.clone(), via: via.into() })
        }
        _ => Err("write at least two nodes, as R2,R7 or R2,R4,R7"),
    }
}
