//! How good the controller's trees are, beside known answers. Each tree is followed and costed here.

mod exact;
pub(crate) mod instances;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use treesid_pce::policy::{Disjointness, Objective, PathSpec};
use treesid_pce::views::InstanceView;

use self::exact::ExactSearch;
use self::instances::Network;
use crate::report::{LeastCost, Pairs, TreeQuality};
use crate::{Options, Progress};

/// Each step of a path is a link, and the node that it is left from.
type Paths = BTreeMap<usize, Vec<(usize, usize)>>;

pub fn run(folder: &Path, options: &Options, progress: Progress) -> Result<TreeQuality> {
    let (optima, policies) =
        (folder.join("steiner/optima.csv"), folder.join("topologies/disjoint.csv"));
    ensure!(
        optima.exists() || policies.exists(),
        "there is neither {} nor {}",
        optima.display(),
        policies.display()
    );
    let (mut quality, step) =
        (TreeQuality { least_cost: Vec::new(), pairs: Vec::new() }, options.shrink as usize);
    if optima.exists() {
        for [file, optimum] in instances::rows(&optima)?.into_iter().step_by(step) {
            progress(&format!("least cost: {file}"), 0.0);
            let optimum = optimum
                .parse()
                .ok()
                .filter(|&it| it > 0)
                .with_context(|| format!("{file} has no optimum"))?;
            quality.least_cost.push(least_cost(&optima.with_file_name(&file), file, optimum)?);
        }
    }
    for kind in [Disjointness::Link, Disjointness::Node, Disjointness::Srlg]
        .into_iter()
        .filter(|_| policies.exists())
    {
        progress(&format!("disjoint pairs: {kind}"), 0.5);
        let mut pairs = Pairs { kind, policies: 0, possible: 0, found: 0, leaves_protected: 0 };
        for (index, row) in instances::rows(&policies)?.into_iter().enumerate().step_by(step) {
            try_policy(&policies, &row, index as u64, &mut pairs).with_context(|| row.join(","))?;
        }
        quality.pairs.push(pairs);
    }
    Ok(quality)
}

fn names(nodes: &[usize]) -> Vec<String> {
    nodes.iter().map(usize::to_string).collect()
}

/// Follows a packet from the root, and returns its path to each node that delivers it.
fn follow(instance: Option<&InstanceView>, root: usize, network: &Network) -> Result<Paths> {
    let segments = instance.iter().flat_map(|instance| &instance.segments);
    let mut segments: BTreeMap<_, _> =
        segments.map(|segment| (segment.node.clone(), segment)).collect();
    let (mut paths, mut pending) =
        (Paths::new(), Vec::from_iter(instance.map(|_| (root, Vec::new()))));
    while let Some((node, path)) = pending.pop() {
        let segment = segments
            .remove(&node.to_string())
            .context("a node gets two copies, or has no segment")?;
        for branch in &segment.branches {
            let (mut at, mut path) = (node, path.clone());
            for link in &branch.links {
                let (link, from) = (link.parse::<usize>()?, at);
                let [a, b] = network.links[link].ends;
                ensure!(a == from || b == from, "a branch's links do not join");
                path.push((link, from));
                at = a + b - from;
            }
            pending.push((at, path));
        }
        paths.extend(segment.leaf.then_some((node, path)));
    }
    Ok(paths)
}

fn least_cost(path: &Path, instance: String, optimum: u64) -> Result<LeastCost> {
    let (network, terminals) = instances::steiner(path)?;
    let (graph, spec) =
        (network.graph()?, PathSpec { objective: Objective::LeastCost, ..PathSpec::default() });
    let (root, leaves, start) = (terminals[0], &terminals[1..], Instant::now());
    let tree = treesid_pce::preview(graph, &root.to_string(), &names(leaves), spec)?.instance;
    let (seconds, paths) = (start.elapsed().as_secs_f64(), follow(tree.as_ref(), root, &network)?);
    ensure!(
        leaves.iter().all(|leaf| paths.contains_key(leaf)),
        "the tree of {instance} misses a leaf"
    );
    let steps: BTreeSet<_> = paths.into_values().flatten().collect();
    let cost = steps.iter().map(|&(link, _)| u64::from(network.links[link].metric)).sum();
    let (nodes, links, leaves) = (network.nodes, network.links.len(), leaves.len());
    Ok(LeastCost { instance, nodes, links, leaves, optimum, cost, seconds })
}

/// The networks have no SRLGs, so each policy gets one for every five links. Each group has two
/// links, and every other group has them at one node, as links in one duct are.
fn add_srlgs(network: &mut Network, seed: u64) {
    let mut random = Rng::with_seed(seed);
    for group in 0..network.links.len() / 5 {
        let node = random.usize(..network.nodes);
        let links = (0..network.links.len())
            .filter(|&it| group % 2 == 0 || network.links[it].ends.contains(&node));
        random
            .choose_multiple(links, 2)
            .into_iter()
            .for_each(|link| network.links[link].srlgs.push(group));
    }
}

fn try_policy(
    list: &Path,
    [file, root, leaves, has_pair]: &[String; 4],
    seed: u64,
    pairs: &mut Pairs,
) -> Result<()> {
    treesid_lab::check_interrupt()?;
    let (mut network, numbers) = instances::backbone(&list.with_file_name(format!("{file}.json")))?;
    add_srlgs(&mut network, seed);
    let number = |name: &str| {
        numbers
            .get(&instances::plain(name))
            .copied()
            .with_context(|| format!("there is no node {name:?}"))
    };
    let (root, leaves) =
        (number(root)?, leaves.split_whitespace().map(number).collect::<Result<Vec<_>>>()?);
    let exact = ExactSearch { network: &network, root, kind: pairs.kind };
    let compute = |live_live| {
        let (main, mut standby) = (PathSpec::default(), PathSpec::default().standby(pairs.kind));
        standby.constraints.live_live = live_live;
        let pair = treesid_pce::preview_pair(
            network.graph()?,
            &root.to_string(),
            &names(&leaves),
            [main, standby],
        )?;
        anyhow::Ok([
            follow(pair.main.instance.as_ref(), root, &network)?,
            follow(pair.standby.as_ref(), root, &network)?,
        ])
    };
    let are_disjoint = |trees: &[Paths; 2], leaves: &[usize]| {
        let resources = |paths: &Paths| {
            let paths: Option<Vec<_>> = leaves.iter().map(|leaf| paths.get(leaf)).collect();
            Some(BTreeSet::from_iter(
                paths?.into_iter().flatten().flat_map(|&(link, from)| exact.resources(link, from)),
            ))
        };
        resources(&trees[0])
            .zip(resources(&trees[1]))
            .is_some_and(|(first, second)| first.is_disjoint(&second))
    };
    let is_found = are_disjoint(&compute(false)?, &leaves);
    // Trees that are disjoint in any way are link-disjoint.
    let has_pair = match (has_pair.parse().context("the last field is true or false")?, pairs.kind)
    {
        (true, Disjointness::Node | Disjointness::Srlg) => {
            is_found || exact.has_pair(&leaves) != Some(false)
        }
        (has_pair, _) => has_pair,
    };
    ensure!(has_pair || !is_found, "there is a pair of trees, though the list says not");
    let is_protected = !is_found && {
        let trees = compute(true)?;
        leaves
            .chunks(1)
            .all(|leaf| are_disjoint(&trees, leaf) || exact.has_pair(leaf) == Some(false))
    };
    pairs.policies += 1;
    pairs.possible += usize::from(has_pair);
    pairs.found += usize::from(is_found);
    pairs.leaves_protected += usize::from(is_protected);
    Ok(())
}
