//! How fast the controller computes a tree, programs many, and moves them off a link.

use std::collections::BTreeSet;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use fastrand::Rng;
use treesid_lab::simulated::Simulation;
use treesid_lab::{ControllerProcess, Loopback, pause, wait_until};
use treesid_pce::client::Client;
use treesid_pce::compute::{Conditions, Request};
use treesid_pce::policy::{NewPolicy, PathSpec};
use treesid_pce::topology::{LinkPatch, NodeIx};

use crate::report::{ControllerResults, LinkChanges, Summary};
use crate::trees::instances::{Link, Network};
use crate::{Options, Progress, sockets};

pub const NODES: u32 = 10_000;
const POLICIES: u32 = 10_000;
const ROUTERS: u8 = 200;
const LEAVES_PER_POLICY: usize = 10;
const MAX_CHANGED_LINKS: usize = 10;
const CLIENTS: usize = 16;
const CONVERGENCE_TIMEOUT: Duration = Duration::from_secs(300);

pub fn run(binary: &Path, options: &Options, progress: Progress) -> Result<ControllerResults> {
    progress("controller: computing", 0.0);
    let (nodes, policies) = (NODES / options.shrink, POLICIES / options.shrink);
    let tree_milliseconds = time_trees(nodes, options.rounds)?;
    progress("controller: programming", 0.2);
    let (programming_seconds, entries, link_changes) =
        time_programming(binary, policies, options.rounds)?;
    Ok(ControllerResults {
        nodes,
        leaves: nodes / 10,
        tree_milliseconds,
        routers: ROUTERS.into(),
        policies,
        entries,
        programming_seconds,
        link_changes,
    })
}

/// A ring, with a chord from each node to a random one: four links a node. Each has a metric up to 100.
fn links(nodes: u32, random: &mut Rng) -> Vec<(u32, u32, u32)> {
    let pairs = (0..nodes).flat_map(|node| {
        [(node, (node + 1) % nodes), (node, (node + random.u32(2..nodes - 1)) % nodes)]
    });
    let pairs: BTreeSet<_> = pairs.collect();
    pairs.into_iter().map(|(a, b)| (a, b, random.u32(1..=100))).collect()
}

/// From the request to every node's branches.
fn time_trees(nodes: u32, rounds: usize) -> Result<Summary> {
    let mut random = Rng::with_seed(9960);
    let link = |(a, b, metric)| Link { ends: [a as usize, b as usize], metric, srlgs: Vec::new() };
    let links = links(nodes, &mut random).into_iter().map(link).collect();
    let graph = Network { nodes: nodes as usize, links }.graph()?;
    let (spec, conditions) = (PathSpec::default(), Conditions::default());
    let mut milliseconds = Summary::default();
    for _ in 0..rounds {
        let mut chosen =
            random.choose_multiple((0..nodes as usize).map(NodeIx::new), 1 + nodes as usize / 10);
        let (root, start) = (chosen.swap_remove(0), Instant::now());
        let layout =
            Request::new(&graph, root, chosen.iter().copied().collect(), &spec, &conditions)
                .fresh();
        milliseconds.push(start.elapsed().as_secs_f64() * 1e3);
        ensure!(
            chosen.iter().all(|leaf| layout.segments.contains_key(leaf)),
            "the tree misses a leaf"
        );
    }
    Ok(milliseconds)
}

/// From the first request until every policy is up. Also returns the paths and segments that this made, and
/// what changes of links then take.
fn time_programming(binary: &Path, count: u32, rounds: usize) -> Result<(f64, usize, LinkChanges)> {
    let (mut random, loopback) = (Rng::with_seed(9524), Loopback::fresh());
    let keys: Vec<_> = links(ROUTERS.into(), &mut random)
        .into_iter()
        .map(|(a, b, igp)| (a as u8 + 1, b as u8 + 1, format!("igp = {igp}")))
        .collect();
    let topology = Simulation::topology(
        loopback,
        ROUTERS,
        &keys.iter().map(|(a, b, keys)| (*a, *b, keys.as_str())).collect::<Vec<_>>(),
    );
    let controller = ControllerProcess::start(
        binary,
        None,
        &(loopback.tables() + "[trees]\nlabels = [100000, 199999]\n"),
        &topology,
    )?;
    let (simulation, client) = (Simulation::start(loopback, ROUTERS), controller.client()?);
    wait_until(
        "the routers' sessions",
        || Ok(client.status()?.routers_up == usize::from(ROUTERS)),
    )?;

    let policy = |tree_id| {
        let mut leaves = random.choose_multiple(1..=ROUTERS, 1 + LEAVES_PER_POLICY);
        let root = leaves.swap_remove(random.usize(..leaves.len()));
        leaves.sort();
        (root, tree_id, leaves)
    };
    let (policies, start): (Vec<_>, _) = ((1..=count).map(policy).collect(), Instant::now());
    let create = |share: &[(u8, u32, Vec<u8>)]| {
        let (client, name) = (controller.client()?, |router: &u8| format!("R{router}"));
        share.iter().try_for_each(|(root, tree_id, leaves)| {
            let new = NewPolicy {
                root: name(root),
                tree_id: *tree_id,
                leaves: leaves.iter().map(name).collect(),
                ..NewPolicy::default()
            };
            client.create_policy(&new).and_then(|_| treesid_lab::check_interrupt())
        })
    };
    thread::scope(|scope| {
        let clients: Vec<_> = policies
            .chunks(policies.len().div_ceil(CLIENTS))
            .map(|share| scope.spawn(|| create(share)))
            .collect();
        clients.into_iter().try_for_each(sockets::join)
    })?;
    while client
        .status()
        .map(|status| status.policies_up < policies.len() || status.changing > 0)?
    {
        ensure!(
            start.elapsed() < CONVERGENCE_TIMEOUT,
            "not every policy came up:\n{}",
            controller.log()
        );
        pause(Duration::from_millis(100))?;
    }
    let (seconds, entries) = (start.elapsed().as_secs_f64(), simulation.network().entries());
    let mut changes = LinkChanges::default();
    for (a, b, _) in random.choose_multiple(&keys, rounds.min(MAX_CHANGED_LINKS)) {
        for is_up in [false, true] {
            time_link_change(&client, &simulation, (&format!("l{a}-{b}"), is_up), &mut changes)?;
        }
    }
    let network = simulation.network();
    let is_exact = policies
        .iter()
        .all(|(root, tree_id, leaves)| network.deliveries((*root, *tree_id)) == *leaves);
    ensure!(is_exact, "a tree does not reach each of its leaves once");
    Ok((seconds, entries, changes))
}

fn time_link_change(
    client: &Client,
    simulation: &Simulation,
    (link, is_up): (&str, bool),
    changes: &mut LinkChanges,
) -> Result<()> {
    let (before, start) = (client.status()?.trees_planned, Instant::now());
    simulation.network().requests = Some(Vec::new());
    client.patch_link(link, &LinkPatch { up: Some(is_up), ..LinkPatch::default() })?;
    // Each look at the status costs the controller time, so the first move has none to compete with.
    loop {
        pause(Duration::from_millis(250))?;
        if client.status().map(|status| status.changing + status.draining == 0)? {
            break;
        }
        ensure!(start.elapsed() < CONVERGENCE_TIMEOUT, "the trees did not settle");
    }
    let requests = simulation.network().requests.take().unwrap_or_default();
    let moves = requests.iter().filter(|request| {
        request.statement.candidate_path.is_some() && request.statement.segments.is_empty()
    });
    let times: Vec<_> =
        moves.map(|request| request.when.duration_since(start).as_secs_f64()).collect();
    if let (Some(first), Some(last)) = (times.first(), times.last()) {
        changes.first_move_milliseconds.push(first * 1e3);
        changes.last_move_seconds.push(*last);
        changes.computed.push((client.status()?.trees_planned - before) as f64);
        changes.moved.push(times.len() as f64);
    }
    Ok(())
}
