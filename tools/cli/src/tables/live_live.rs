//! What each tree has brought to the leaves of live-live services.

use treesid_management::views::LiveLiveView;

use super::{or_dash, row, table_if_any};

fn milliseconds(microseconds: u64) -> String {
    format!("{:.2} ms", microseconds as f64 / 1000.0)
}

/// Returns `None` if this router is no such leaf. Each view comes with its service's or its VPN's name.
pub fn trees<'a>(views: impl Iterator<Item = (&'a String, &'a LiveLiveView)>) -> Option<String> {
    let rows = views.flat_map(|(name, view)| {
        view.trees.iter().map(move |tree| {
            row![
                name,
                view.root,
                view.tree_id,
                or_dash(tree.instance_id),
                tree.first,
                tree.second,
                tree.missing,
                view.lost,
                milliseconds(tree.skew_us),
                milliseconds(tree.max_skew_us)
            ]
        })
    });
    let headings = [
        "LIVE-LIVE",
        "ROOT",
        ">TREE",
        ">INSTANCE",
        ">FIRST",
        ">SECOND",
        ">NEVER CAME",
        ">LOST ON BOTH",
        ">SKEW",
        ">MAX SKEW",
    ];
    table_if_any(&headings, rows)
}
