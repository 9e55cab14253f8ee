//! Results as aligned text.

mod detail;
mod groups;
mod live_live;
mod mvpn;
mod pcep;
mod ports;
mod protection;
mod trees;

use std::fmt::Display;

use comfy_table::{CellAlignment, Table, presets};
use treesid_node::doctor::Finding;
use treesid_operator::printable;

pub use self::detail::detail;
pub use self::groups::groups;
pub use self::mvpn::{bgp, mvpn};
pub use self::pcep::pcep;
pub use self::ports::{alarms, counters, interfaces, meaning_of_reason, neighbors, workers};
pub use self::protection::{bfd, sr_policies};
pub use self::trees::{branch_path, policies, segments, services};

/// The cells of a row, from anything that can be displayed.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
pub(crate) use row;

/// A heading that starts with `>` is aligned to the right.
pub fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table
        .load_style(presets::NOTHING)
        .set_header(headings.iter().map(|heading| heading.trim_start_matches('>')));
    table.add_rows(
        rows.into_iter().map(|row| row.iter().map(|cell| printable(cell)).collect::<Vec<_>>()),
    );
    for (column, heading) in table.column_iter_mut().zip(headings) {
        column.set_padding((0, 2));
        if heading.starts_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

/// Like [`table`], for a table that is left out if it has no rows.
pub fn table_if_any(
    headings: &[&str],
    rows: impl IntoIterator<Item = Vec<String>>,
) -> Option<String> {
    let mut rows = rows.into_iter().peekable();
    rows.peek().is_some().then(|| table(headings, rows))
}

pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

pub fn or_none(names: &[String]) -> String {
    if names.is_empty() { "none".into() } else { names.join(", ") }
}

pub fn seconds_or_dash(seconds: Option<impl Display>) -> String {
    or_dash(seconds.map(|seconds| format!("{seconds} s")))
}

pub fn joined(values: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    values.into_iter().map(|value| value.to_string()).collect::<Vec<_>>().join(separator)
}

pub fn yes_no(flag: bool) -> &'static str {
    if flag { "yes" } else { "no" }
}

pub fn findings(findings: &[Finding]) -> String {
    let rows =
        findings.iter().flat_map(|Finding { severity, subject, finding, command, otherwise }| {
            let cure = command
                .iter()
                .map(|command| format!("  $ {command}"))
                .chain(otherwise.iter().map(|cure| format!("  {cure}")));
            std::iter::once(row![severity, subject, finding])
                .chain(cure.map(|cure| row!["", "", cure]))
        });
    table(&["", "SUBJECT", "FINDING"], rows)
}
