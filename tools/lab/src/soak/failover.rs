//! Failing a cluster's leader again and again, under traffic and while the API makes changes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use fastrand::Rng;
use nix::sys::signal::Signal;
use serde::Serialize;
use treesid_pce::ApiError;
use treesid_pce::client::Client;
use treesid_pce::policy::{Metric, NewPolicy, PathSpec};
use treesid_pce::topology::LinkPatch;
use treesid_pce::views::PolicyState;

use super::describe_nonzero;
use crate::appendix::{APPENDIX, ControlledLab, ControllerFault, LEAVES, LiveLab};
use crate::controller::wait_leading;
use crate::{pause, wait_for, wait_until};

/// The stream takes this tree. All others are made and deleted only to have something to lose.
const STREAM_TREE: u32 = 1;
/// The old instance of a tree stays long enough for the packets of a busy machine.
const CONTROLLER: &str = "[trees]\ndrain_milliseconds = 500\n";
/// A client has at most this many policies before it deletes its oldest.
const MAX_POLICIES: usize = 4;

/// What the failovers have cost.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    /// How often the leader has failed in each way.
    pub faults: BTreeMap<ControllerFault, u64>,
    /// The time from each fault until the other controller had stored and programmed a new policy,
    /// with the shortest first.
    pub takeover_milliseconds: Vec<u64>,
    /// The requests that were answered with success.
    pub changes_acknowledged: u64,
    /// Those that were answered with "nothing was changed".
    pub changes_refused: u64,
    /// Those that got no answer, or one that left the outcome open.
    pub changes_in_doubt: u64,
    /// Acknowledged changes that the next leader lacked, and refused ones that it had.
    pub changes_wrong: u64,
    /// The packets of the stream.
    pub sent: u64,
    /// The copies that did not reach their leaves.
    pub lost: u64,
    /// The copies that came twice.
    pub duplicates: u64,
    /// The segments and LSPs that the routers had and the controllers did not.
    pub orphans: usize,
}

impl Report {
    /// Says what has gone wrong, if anything has.
    pub fn faults(&self) -> Vec<String> {
        let counts = [
            (self.lost, "copies were lost in failovers"),
            (self.duplicates, "packets were doubled in failovers"),
            (self.changes_wrong, "changes did not end as the API had said"),
            (self.orphans as u64, "segments and LSPs are orphaned after the failovers"),
        ];
        describe_nonzero(&counts).collect()
    }
}

/// Makes one client's changes, and records what the API has said of them.
#[derive(Default)]
struct ChangeTracker {
    last_tree_id: u32,
    /// Each policy must exist, must not, or with `None` may.
    expected: BTreeMap<u32, Option<bool>>,
    acknowledged: u64,
    refused: u64,
    in_doubt: u64,
}

fn policy(tree_id: u32) -> NewPolicy {
    let leaves = LEAVES.map(|leaf| format!("R{leaf}")).into();
    NewPolicy { root: "R1".into(), tree_id, leaves, ..NewPolicy::default() }
}

impl ChangeTracker {
    /// Creates a policy, or deletes the oldest. Returns its Tree-ID if that was acknowledged.
    fn change(&mut self, client: &Client, may_delete: bool) -> Option<u32> {
        let existing = Vec::from_iter(self.expected.iter().filter(|it| *it.1 == Some(true)));
        let oldest = existing.first().filter(|_| may_delete && existing.len() >= MAX_POLICIES);
        let (tree_id, creates) = oldest.map_or((self.last_tree_id + 1, true), |it| (*it.0, false));
        self.last_tree_id = self.last_tree_id.max(tree_id);
        let outcome = match creates {
            true => client.create_policy(&policy(tree_id)).map(drop),
            false => client.delete_policy(("R1", tree_id)),
        };
        let is_refusal = |error: &ApiError| error.cause.contains("nothing was changed");
        let (count, expected) = match &outcome {
            Ok(()) => (&mut self.acknowledged, Some(creates)),
            Err(error) if error.downcast_ref().is_some_and(is_refusal) => {
                (&mut self.refused, Some(!creates))
            }
            Err(_) => (&mut self.in_doubt, None),
        };
        *count += 1;
        self.expected.insert(tree_id, expected);
        outcome.ok().map(|()| tree_id)
    }

    /// Counts the policies that are not as expected, and from then on expects them as they are.
    fn check(&mut self, existing: &BTreeSet<u32>) -> u64 {
        let is_wrong = |(tree_id, expected): (&u32, &mut Option<bool>)| {
            let exists = existing.contains(tree_id);
            u64::from(expected.replace(exists) == Some(!exists))
        };
        self.expected.iter_mut().map(is_wrong).sum()
    }
}

/// Fails the leader `count` times, by each [`ControllerFault`] in turn. `tell` hears of each.
pub fn run(binary: &Path, count: usize, seed: u64, tell: &mut dyn FnMut(&str)) -> Result<Report> {
    tell("starting seven routers, two controllers and three members of etcd");
    let (routers, config) = (LiveLab::build(APPENDIX)?, ControlledLab::router_config);
    let mut lab = ControlledLab::start_cluster(routers, binary, CONTROLLER, config)?;
    let by_te = Some(vec![PathSpec { metric: Metric::Te, ..PathSpec::default() }]);
    lab.change(|it| {
        it.create_policy(&NewPolicy { candidate_paths: by_te, ..policy(STREAM_TREE) })
    })?;
    let (mut report, mut random, stream) =
        (Report::default(), Rng::with_seed(seed), lab.lab.paced_stream()?);
    // Each client has a range of Tree-IDs to itself.
    let mut trackers =
        [1, 2, 3].map(|it| ChangeTracker { last_tree_id: it << 24, ..ChangeTracker::default() });
    let mut existing = BTreeSet::new();
    for (round, fault) in ControllerFault::ALL.into_iter().cycle().take(count).enumerate() {
        let time = fail_over(&mut lab, (round, fault), &mut trackers, &mut random);
        let time = time.with_context(|| format!("after {fault}:{}", lab.logs()))?;
        tell(&format!("the leader was {fault}, and the other had taken over in {time:.2?}"));
        *report.faults.entry(fault).or_default() += 1;
        report.takeover_milliseconds.push(time.as_millis() as u64);
        lab.wait_cluster()?;
        existing = lab.api(Client::policies)?.policies.iter().map(|it| it.tree_id).collect();
        report.changes_wrong += trackers.iter_mut().map(|it| it.check(&existing)).sum::<u64>();
    }
    report.takeover_milliseconds.sort();
    for tracker in &trackers {
        report.changes_acknowledged += tracker.acknowledged;
        report.changes_refused += tracker.refused;
        report.changes_in_doubt += tracker.in_doubt;
    }
    let counts = stream.finish()?;
    report.sent = counts.sent;
    report.lost = counts.lost();
    report.duplicates = counts.duplicates();
    existing.insert(STREAM_TREE);
    report.orphans = lab.count_orphans(&Vec::from_iter(existing)).with_context(|| lab.logs())?;
    Ok(report)
}

/// Fails the leader just after it has begun to move the stream's tree, while a client of each
/// controller makes changes. Returns how long the other took to act.
fn fail_over(
    lab: &mut ControlledLab,
    (round, fault): (usize, ControllerFault),
    [of_leader, of_follower, probe]: &mut [ChangeTracker; 3],
    random: &mut Rng,
) -> Result<Duration> {
    let leader = lab.wait_cluster()?;
    let (old, new) = (lab.member(leader).client()?, lab.member(1 - leader).client()?);
    let (is_over, network) = (AtomicBool::new(false), &*lab);
    let keep_changing = |tracker: &mut ChangeTracker, client| {
        network.namespace.enter(|| {
            while !is_over.load(Ordering::Relaxed) {
                tracker.change(client, true);
                pause(Duration::from_millis(20))?;
            }
            Ok(())
        })
    };
    let mut take_over = || {
        pause(Duration::from_millis(random.u64(50..300)))?;
        let te = Some(if round % 2 == 0 { 10 } else { 1 });
        old.patch_link("l25", &LinkPatch { te, ..LinkPatch::default() })?;
        pause(Duration::from_micros(random.u64(..10_000)))?;
        let start = Instant::now();
        network.break_controller(leader, fault)?;
        wait_leading(&new)?;
        let tree_id = wait_for("a change to be stored", || Ok(probe.change(&new, false)))?;
        wait_until("the routers to have the new policy", || {
            Ok(new.policy(("R1", tree_id))?.summary.state == PolicyState::Up)
        })?;
        let time = start.elapsed();
        probe.change(&new, true);
        Ok(time)
    };
    let time = std::thread::scope(|scope| {
        scope.spawn(|| keep_changing(of_leader, &old));
        scope.spawn(|| keep_changing(of_follower, &new));
        let time = network.namespace.enter(&mut take_over);
        is_over.store(true, Ordering::Relaxed);
        // A client may be waiting for the paused controller, which must then refuse its change.
        network.member(leader).signal(Signal::SIGCONT).and(time)
    })?;
    lab.restore_controller(leader, fault).map(|()| time)
}
