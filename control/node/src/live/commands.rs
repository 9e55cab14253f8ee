//! Carrying out a request from the management socket or the metrics' server.

use anyhow::{Result, anyhow};
use treesid_management::call::{Call, Command};
use treesid_management::{Answer, LeafChange, Leaves, Response};
use treesid_policy::model::TreeId;

use super::apply::Applies;
use super::node::Node;
use super::{diagnose, show};
use crate::config::Config;

/// `apply` and probes answer later, and everything else at once.
pub fn answer(node: &mut Node, applies: &mut Applies, Call { command, reply }: Call<Config>) {
    let answer = match command {
        Command::Apply { config, dry_run } => return applies.begin(node, config, dry_run, reply),
        Command::Show(topic, filter) => show::topic(node, topic, &filter),
        Command::Leaves(change) => change_leaves(node, change).map(Answer::Leaves),
        Command::Explain(request) => diagnose::explain(node, &request)
            .map(|explanation| Answer::Explanation(explanation.into())),
        Command::Metrics(route) => show::route(node, route).map(Answer::Text),
        Command::StartCapture(filter) => diagnose::start_capture(node, filter).map(Answer::Capture),
        Command::StopCapture => diagnose::stop_capture(node).map(|()| Answer::Text(String::new())),
        Command::Probe(probe) => {
            match treesid_oam::send_probe(&node.router, node.ports.links(), probe) {
                Ok(probed) => {
                    return drop(tokio::spawn(async {
                        drop(reply.send(Response::Done(Answer::Probed(probed.await))))
                    }));
                }
                Err(error) => Err(error),
            }
        }
    };
    // A client that has gone needs no answer.
    let _ = reply
        .send(answer.map_or_else(|error| Response::Failed(format!("{error:#}")), Response::Done));
}

/// Leaves are in no table of the fast path, so the answer need not wait for it.
fn change_leaves(
    node: &mut Node,
    LeafChange { tree_id, leaves, are_wanted }: LeafChange,
) -> Result<Leaves> {
    let transaction = node.router.leaf_change(TreeId(tree_id), &leaves, are_wanted)?;
    let submitted = node.protocols.submit(transaction, &mut node.router);
    submitted.map_err(|mut errors| anyhow!(errors.swap_remove(0).cause))?;
    let policy = node.router.intent().policies.get(&TreeId(tree_id));
    Ok(Leaves { tree_id, leaves: policy.map(|policy| policy.leaves.clone()).unwrap_or_default() })
}
