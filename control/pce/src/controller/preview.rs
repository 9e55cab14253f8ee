//! The segments that a path would get, with no routers and no state.

use super::network::Network;
use super::record::{Instance, PathRecord};
use super::reported::Reported;
use super::segment_map::SegmentMap;
use crate::ApiError;
use crate::compute::{Conditions, Request};
use crate::config::Settings;
use crate::policy::{PathSpec, addresses_of, check_among};
use crate::topology::Graph;
use crate::views::Preview;

/// Computes the tree and the segments that `spec` would get on `graph`, with the default blocks of
/// SIDs and nothing else reserved. `root` and `leaves` are names or addresses.
///
/// It fails if a node is unknown, if `spec` is invalid, or if the root cannot have a segment. A
/// leaf that cannot be reached is not an error, and is listed in the result.
pub fn preview(
    graph: Graph,
    root: &str,
    leaves: &[String],
    spec: PathSpec,
) -> Result<Preview, ApiError> {
    let (root, leaves) = (graph.named(root, "root")?, addresses_of(leaves, &graph, "leaves")?);
    let (address, dataplane) = (graph.node(root).address, spec.dataplane());
    check_among(&spec, &[], address, &graph)?;
    let (path, conditions) = (PathRecord::new(1, spec), Conditions::default());
    let mut request = Request::new(
        &graph,
        root,
        leaves.iter().filter_map(|&leaf| graph.at(leaf)).collect(),
        &path.spec,
        &conditions,
    );
    if let Some(cause) = request.unsupported_reason(root) {
        return Err(ApiError::invalid("root", format!("{} {cause}", graph.node(root).name)));
    }
    let layout = request.fresh();
    let unreached = request.unreached(&layout.tree);
    if layout.segments.is_empty() {
        return Ok(Preview { instance: None, unreached });
    }
    let draft = Instance::draft(&layout, SegmentMap::of(&layout, &leaves, &graph), &path, &graph);
    let (mut network, nodes) = (
        Network { graph, ..Network::new(Settings::default()) },
        Vec::from_iter(draft.segment_map.nodes()),
    );
    let sids = match path.spec.tree_sid {
        Some(value) => nodes
            .iter()
            .filter_map(|&node| Some((node, network.sid_on(node, dataplane, value)?)))
            .collect(),
        None => {
            network
                .allocate_tree(address, &nodes, dataplane)
                .map_err(|cause| ApiError::invalid("", cause))?
                .1
        }
    };
    let instance = Instance { id: 1, sids, ..draft }.view(address, &Reported::default(), &network);
    Ok(Preview { instance: Some(instance), unreached })
}
