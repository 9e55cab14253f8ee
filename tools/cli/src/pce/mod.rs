//! `treesid pce`: the controller, and the client of its API.

mod arguments;
mod flags;
mod network;
mod tables;

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::json;
use treesid_operator::printable;
use treesid_pce::client::Client;
use treesid_pce::config::{Config, read_token};
use treesid_pce::policy::{Disjointness, LeafChange, NewPolicy, PathSpec};
use treesid_pce::topology::Graph;
use treesid_pce::views::{Constraint, PolicyView};
use treesid_pce::{ApiError, Backup};

pub use self::arguments::PceArguments;
use self::arguments::{
    LeavesAction, PathCommand, PceCommand, PceTopic, PolicyCommand, PolicyName, UnknownCommand,
};
use self::flags::PathFlags;
use crate::output::Output;

struct Remote {
    client: Client,
    waits: bool,
    output: Output,
}

pub fn run_pce(
    PceArguments { command, api, token_file, ca_file, no_wait }: PceArguments,
    output: Output,
) -> Result<()> {
    let remote = || {
        let token = token_file
            .as_deref()
            .map(read_token)
            .transpose()
            .map_err(|cause| anyhow!("cannot use the token file: {cause}"))?;
        let client = Client::new(&api, token);
        let client = if let Some(ca) = &ca_file { client.trusting(ca)? } else { client };
        anyhow::Ok(Remote { client, waits: !no_wait, output })
    };
    match command {
        PceCommand::Run { config, log } => {
            log.start();
            let config = Config::load(&config)?;
            let scheme = config.api_scheme();
            let announce = |pcep, api| {
                log.say_ready(format_args!(
                    "treesid pce is ready: PCEP on {pcep}, the API and the page on {scheme}://{api}"
                ))
            };
            treesid_pce::run(config, announce)
        }
        PceCommand::Check { file } => check(&file, output),
        PceCommand::Compute { topology, root, leaves, standby, path } => {
            compute(Graph::load(&topology)?, (&root, &leaves), standby, path, output)
        }
        PceCommand::Show { what } => remote()?.show(what),
        PceCommand::Policy(command) => remote()?.policy(command),
        PceCommand::Leaf { action, policy, leaves } => remote()?.leaves(action, &policy, leaves),
        PceCommand::Path(command) => remote()?.path(command),
        PceCommand::Unknown(command) => remote()?.unknown(command),
        PceCommand::Link { name, preview: true, flags } => {
            output.result(&remote()?.client.preview_link(&name, &flags.into())?, tables::moves)
        }
        PceCommand::Link { name, flags, .. } => {
            remote()?.change_network(|client| client.patch_link(&name, &flags.into()))
        }
        PceCommand::Backup { file, allow_stale } => remote()?.back_up(&file, allow_stale),
        PceCommand::Restore { file } => {
            remote()?.change_network(|client| client.restore(&Backup::load(&file)?))
        }
        PceCommand::Topology { file } => remote()?
            .change_network(|client| client.replace_topology(Graph::load(&file)?.topology())),
    }
}

fn check(file: &Path, output: Output) -> Result<()> {
    let graph = Config::load(file)?.load_topology()?.unwrap_or_default();
    let (nodes, links) = (graph.topology().nodes.len(), graph.topology().links.len());
    let name = printable(&file.display().to_string());
    output.result(&json!({ "valid": true, "nodes": nodes, "links": links }), |_| {
        format!("{name} is valid (nodes: {nodes}, links: {links})")
    })
}

fn compute(
    graph: Graph,
    (root, leaves): (&str, &[String]),
    standby: Option<Disjointness>,
    path: PathFlags,
    output: Output,
) -> Result<()> {
    let Some(kind) = standby else {
        let preview = treesid_pce::preview(graph, root, leaves, path.over(PathSpec::default()))?;
        output.result(&preview, tables::preview)?;
        ensure!(preview.unreached.is_empty(), "no tree reaches every leaf");
        return Ok(());
    };
    let pair = treesid_pce::preview_pair(graph, root, leaves, path.with_standby(kind))?;
    output.result(&pair, tables::pair_preview)?;
    ensure!(pair.main.unreached.is_empty(), "no tree reaches every leaf");
    let is_for_sharing =
        pair.standby_unreached.iter().any(|it| it.constraint == Constraint::Disjoint);
    let cure = if is_for_sharing {
        "; with --live-live, only the two paths to each leaf must be disjoint"
    } else {
        ""
    };
    ensure!(
        pair.standby_unreached.is_empty(),
        "no two {kind}-disjoint trees were found that reach every leaf{cure}"
    );
    Ok(())
}

impl PolicyName {
    fn pair(&self) -> (&str, u32) {
        (&self.root, self.tree_id)
    }
}

impl Remote {
    fn show(&self, topic: PceTopic) -> Result<()> {
        let Self { client, output, .. } = self;
        match topic {
            PceTopic::Policies => output.result(&client.policies()?, tables::policies),
            PceTopic::Routers => output.result(&client.routers()?, network::routers),
            PceTopic::Sources => output.result(&client.sources()?, network::sources),
            PceTopic::Unknown => output.result(&client.unknown_trees()?, tables::unknown_trees),
            PceTopic::Alerts => output.result(&client.alerts()?, tables::alerts),
            PceTopic::Status => output.result(&client.status()?, tables::status),
            PceTopic::Cluster => {
                let cause = "this controller is in no cluster, since it has no [etcd] table";
                output.result(&client.status()?.cluster.context(cause)?, network::cluster)
            }
            PceTopic::Topology => {
                let status = client.status()?;
                output.result(&client.topology()?, |topology| network::topology(topology, &status))
            }
        }
    }

    fn back_up(&self, file: &Path, allows_stale: bool) -> Result<()> {
        let backup = self.client.backup(allows_stale)?;
        backup.save(file)?;
        let (name, policies) = (file.display().to_string(), backup.policies());
        self.output.result(&json!({ "file": name, "policies": policies }), |_| {
            format!("The backup is in {} (policies: {policies})", printable(&name))
        })
    }

    /// Prints the policy as a change has left it.
    fn follow(&self, stored: PolicyView) -> Result<()> {
        let policy = (stored.summary.root.as_str(), stored.summary.tree_id);
        if !self.waits {
            return self.output.result(&stored, tables::policy);
        }
        let waited = self.client.wait_settled(Some(policy));
        self.output.result(&self.client.policy(policy)?, tables::policy).and(waited)
    }

    fn change_network(&self, change: impl FnOnce(&Client) -> Result<()>) -> Result<()> {
        change(&self.client)?;
        let waited = if self.waits { self.client.wait_settled(None) } else { Ok(()) };
        self.show(PceTopic::Status).and(waited)
    }

    fn policy(&self, command: PolicyCommand) -> Result<()> {
        match command {
            PolicyCommand::Add {
                policy: PolicyName { root, tree_id },
                leaves,
                name,
                binding_sid,
                standby,
                path,
            } => {
                let candidate_paths = Some(match standby {
                    Some(kind) => path.with_standby(kind).into(),
                    None => vec![path.over(PathSpec::default())],
                });
                self.follow(self.client.create_policy(&NewPolicy {
                    root,
                    tree_id,
                    name,
                    leaves,
                    binding_sid,
                    candidate_paths,
                })?)
            }
            PolicyCommand::Show(policy) => {
                self.output.result(&self.client.policy(policy.pair())?, tables::policy)
            }
            PolicyCommand::Remove(policy) => {
                self.change_network(|client| client.delete_policy(policy.pair()))
            }
            PolicyCommand::Reoptimize(policy) => {
                self.follow(self.client.reoptimize(policy.pair())?)
            }
        }
    }

    fn unknown(&self, command: UnknownCommand) -> Result<()> {
        match command {
            UnknownCommand::Adopt { root: Some(root), tree_id: Some(tree_id), .. } => {
                self.follow(self.client.adopt_tree((&root, tree_id))?)
            }
            UnknownCommand::Adopt { .. } => self.adopt_all(),
            UnknownCommand::Remove(tree) => {
                self.change_network(|client| client.remove_unknown_tree(tree.pair()))
            }
        }
    }

    /// One tree that cannot be adopted does not keep the others from it.
    fn adopt_all(&self) -> Result<()> {
        let mut refusals = Vec::new();
        self.change_network(|client| {
            for tree in client.unknown_trees()?.unknown_trees {
                if let Err(error) = client.adopt_tree((&tree.root, tree.tree_id)) {
                    let cause = error.downcast::<ApiError>()?.cause;
                    refusals.push(format!("{} {}: {cause}", tree.root, tree.tree_id));
                }
            }
            Ok(())
        })?;
        ensure!(refusals.is_empty(), "cannot adopt {}", refusals.join("; nor "));
        Ok(())
    }

    fn leaves(&self, action: LeavesAction, policy: &PolicyName, leaves: Vec<String>) -> Result<()> {
        let change = match action {
            LeavesAction::Add => LeafChange { add: leaves, ..LeafChange::default() },
            LeavesAction::Remove => LeafChange { remove: leaves, ..LeafChange::default() },
            LeavesAction::Set => LeafChange { set: Some(leaves), ..LeafChange::default() },
        };
        self.follow(self.client.change_leaves(policy.pair(), &change)?)
    }

    fn path(&self, command: PathCommand) -> Result<()> {
        self.follow(match command {
            PathCommand::Add { path, flags } => self.client.create_path(
                path.policy.pair(),
                &flags.over(PathSpec { name: path.name.clone(), ..PathSpec::default() }),
            )?,
            PathCommand::Set { path, reset, flags } => {
                let mut paths = self.client.policy(path.policy.pair())?.candidate_paths.into_iter();
                let old = paths
                    .find(|other| other.spec.name == path.name)
                    .with_context(|| format!("the policy has no path {:?}", path.name))?
                    .spec;
                let base = if reset {
                    PathSpec { name: old.name, preference: old.preference, ..PathSpec::default() }
                } else {
                    old
                };
                self.client.update_path(path.policy.pair(), &flags.over(base))?
            }
            PathCommand::Remove(path) => self.client.delete_path(path.policy.pair(), &path.name)?,
        })
    }
}
