//! The controller's answers about policies and trees, as text.

use treesid_operator::printable;
use treesid_pce::views::*;

use crate::tables::{joined, or_dash, or_none, row, table, yes_no};

fn state(policy: &PolicySummary) -> String {
    let remarks = [(policy.degraded, "degraded"), (policy.changing, "changing")];
    let remarks = remarks.into_iter().filter(|(holds, _)| *holds).map(|(_, remark)| remark.into());
    joined([policy.state.to_string()].into_iter().chain(remarks), ", ")
}

pub fn status(status: &StatusView) -> String {
    let StatusView { policies, policies_up, changing, routers, routers_up, .. } = status;
    let degraded = match status.policies_degraded {
        0 => String::new(),
        count => format!(" ({count} degraded)"),
    };
    let unknown = match status.unknown_trees {
        0 => String::new(),
        count => format!(" Unknown trees: {count}; see `treesid pce show unknown`."),
    };
    let sources = match status.sources {
        0 => String::new(),
        count => format!(" Sources: {} of {count} up.", status.sources_up),
    };
    let cluster = match &status.cluster {
        Some(cluster) if cluster.leader.is_none() => " No leader; see `treesid pce show cluster`.",
        _ => "",
    };
    format!(
        "Policies: {policies_up} of {policies} up{degraded}, {changing} changing. Sessions: {routers_up} of {routers} up.{sources}{unknown}{cluster}"
    )
}

pub fn moves(view: &ChangePreview) -> String {
    let cost = |tree: &Option<InstanceView>| or_dash(tree.as_ref().map(|it| it.cost));
    let rows = view.policies.iter().flat_map(|policy| {
        policy.candidate_paths.iter().map(move |path| {
            let missed = path.unreached.iter().map(|leaf| &leaf.reason);
            let detail = joined(path.reason.iter().chain(missed), "; ");
            row![
                policy.root,
                policy.tree_id,
                path.name,
                cost(&path.before),
                cost(&path.after),
                detail
            ]
        })
    });
    let caveat = if view.complete { "" } else { " Searches may move more." };
    let total =
        format!("Policies whose trees would change: {}.{caveat} Nothing was changed.", view.total);
    match view.total {
        0 => total,
        _ => table(&["ROOT", ">TREE", "PATH", ">COST", ">THEN", "DETAIL"], rows) + "\n\n" + &total,
    }
}

pub fn unknown_trees(view: &UnknownTreesView) -> String {
    let rows = view.unknown_trees.iter().map(|tree| {
        row![
            tree.root,
            tree.tree_id,
            or_dash(tree.name.as_ref()),
            or_dash(tree.active_instance_id),
            yes_no(tree.delegated),
            or_none(&tree.leaves),
            tree.reason
        ]
    });
    table(&["ROOT", ">TREE", "NAME", ">INSTANCE", "DELEGATED", "LEAVES", "DETAIL"], rows)
}

pub fn policies(view: &PoliciesView) -> String {
    let rows = view.policies.iter().map(|policy| {
        let (path, instance) =
            (or_dash(policy.active_path.as_ref()), or_dash(policy.active_instance_id));
        row![
            policy.root,
            policy.tree_id,
            or_dash(policy.name.as_ref()),
            state(policy),
            policy.leaf_count,
            path,
            instance,
            joined(policy.reason.as_ref().or(policy.warnings.first()), "")
        ]
    });
    table(&["ROOT", ">TREE", "NAME", "STATE", ">LEAVES", "PATH", ">INSTANCE", "DETAIL"], rows)
}

pub fn policy(view: &PolicyView) -> String {
    let summary = &view.summary;
    let name = summary.name.as_ref().map_or(String::new(), |name| format!(" ({name})"));
    let binding = view.binding_sid.map_or(String::new(), |sid| format!(" Binding SID: {sid}."));
    let head = format!(
        "Policy {} {}{name} is {}. Leaves: {}.{binding}",
        summary.root,
        summary.tree_id,
        state(summary),
        or_none(&view.leaves)
    );
    joined([printable(&head)].into_iter().chain(view.candidate_paths.iter().map(path)), "\n\n")
}

fn path(view: &PathView) -> String {
    let PathView { spec, state, warnings, unreached, instance, pending, refused, .. } = view;
    let kind = if spec.explicit.is_empty() {
        spec.objective.to_string().replace('_', " ")
    } else {
        "explicit".into()
    };
    let by = spec
        .constraints
        .flex_algorithm
        .map_or(spec.metric.to_string(), |it| format!("algorithm {it}"));
    let head = format!(
        "Path {} is {state}: preference {}, {}, {kind} by {by}",
        spec.name,
        spec.preference,
        or_dash(spec.dataplane),
    );
    let other_warnings =
        warnings.iter().filter(|&text| unreached.first().is_none_or(|leaf| leaf.reason != *text));
    let lines = [head]
        .into_iter()
        .chain(view.disjointness.iter().map(disjointness))
        .chain(other_warnings.cloned())
        .chain(unreached.iter().map(missed))
        .map(|line| printable(&line));
    let installed = if *state == PathState::Unknown { ", as in the database" } else { "" };
    let instances =
        [(instance, installed), (pending, ", being programmed"), (refused, ", wanted but refused")]
            .into_iter()
            .filter_map(|(instance, remark)| {
                instance.as_ref().map(|instance| {
                    format!(
                        "Instance {}{remark}, cost {}\n{}",
                        instance.instance_id,
                        instance.cost,
                        segments(instance, true)
                    )
                })
            });
    joined(lines.chain(instances), "\n")
}

fn disjointness(view: &DisjointnessView) -> String {
    let DisjointnessView { path, kind, scope, unprotected_leaves, .. } = view;
    let srlgs = Vec::from_iter(view.shared_srlgs.iter().map(u32::to_string));
    let shared = [("links", &view.shared_links), ("nodes", &view.shared_nodes), ("SRLGs", &srlgs)];
    let shared = shared.into_iter().filter(|(_, names)| !names.is_empty());
    let shared =
        joined(shared.map(|(what, names)| format!(" Shared {what}: {}.", names.join(", "))), "");
    match scope {
        DisjointScope::Trees => format!("The tree is {kind}-disjoint from that of path {path}."),
        DisjointScope::Leaves => {
            format!("The route to each leaf is {kind}-disjoint from that of path {path}.{shared}")
        }
        DisjointScope::Partial => {
            format!(
                "The route to each leaf but {} is {kind}-disjoint from that of path {path}.{shared}",
                unprotected_leaves.join(", ")
            )
        }
    }
}

fn missed(Unreached { leaf, constraint, reason }: &Unreached) -> String {
    format!("{leaf} is not reached ({constraint}): {reason}")
}

/// The table has a column for the state only if some segment is not in order.
fn segments(instance: &InstanceView, is_programmed: bool) -> String {
    let state = |segment: &SegmentView| match (segment.installed, &segment.alarm) {
        (false, _) => "unconfirmed",
        (true, Some(_)) => "alarm",
        (true, None) => "installed",
    };
    let has_state = is_programmed && instance.segments.iter().any(|it| state(it) != "installed");
    let rows = instance.segments.iter().flat_map(|segment| {
        let branch = |branch: &BranchView| {
            let down = if branch.up == Some(false) { ", down" } else { "" };
            let bypass = branch
                .bypass
                .as_ref()
                .map_or(String::new(), |links| format!("; bypass {}", links.join(", ")));
            format!(
                "{}: <{}> by {}{down}{bypass}",
                branch.to,
                joined(&branch.sids, ", "),
                branch.links.join(", ")
            )
        };
        let mut copies = segment
            .leaf
            .then(|| "deliver".to_owned())
            .into_iter()
            .chain(segment.branches.iter().map(branch));
        let mut first = row![segment.node, segment.role, segment.sid, joined(copies.next(), "")];
        first.extend(has_state.then(|| state(segment).into()));
        [first].into_iter().chain(copies.map(|copy| row!["", "", "", copy]))
    });
    table(&["NODE", "ROLE", "SID", "COPIES", "STATE"][..4 + usize::from(has_state)], rows)
}

pub fn preview(Preview { instance, unreached }: &Preview) -> String {
    computed(instance.as_ref(), unreached)
}

pub fn pair_preview(pair: &PairPreview) -> String {
    let sharing = pair.disjointness.iter().map(|view| printable(&disjointness(view)));
    let standby =
        joined(sharing.chain([computed(pair.standby.as_ref(), &pair.standby_unreached)]), "\n");
    format!("Path main\n{}\n\nPath standby\n{standby}", preview(&pair.main))
}

fn computed(instance: Option<&InstanceView>, unreached: &[Unreached]) -> String {
    let tree = instance.map(|it| format!("Cost {}\n{}", it.cost, segments(it, false)));
    joined(tree.into_iter().chain(unreached.iter().map(|leaf| printable(&missed(leaf)))), "\n")
}

pub fn alerts(view: &AlertsView) -> String {
    table(
        &[">AGO", ">TIMES", "ALERT"],
        view.alerts
            .iter()
            .map(|alert| row![format!("{} s", alert.seconds_ago), alert.count, alert.text]),
    )
}
