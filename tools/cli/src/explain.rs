//! `treesid explain`.

use std::net::IpAddr;

use anyhow::Result;
use clap::{ArgGroup, Args, value_parser};
use treesid_capture::headers::{Header, describe};
use treesid_management::Client;
use treesid_management::views::{ExplainRequest, Explanation, SidView};

use crate::output::Output;
use crate::tables::{branch_path, joined, meaning_of_reason, row, table};

#[derive(Args)]
#[command(group = ArgGroup::new("packet").required(true).multiple(true).args(["group", "sids"]))]
pub struct ExplainArguments {
    /// The interface that the packet arrives on
    interface: String,
    /// The group that it is sent to
    #[arg(long, value_name = "ADDRESS")]
    group: Option<IpAddr>,
    /// The host that sends it
    #[arg(long, value_name = "ADDRESS")]
    source: Option<IpAddr>,
    /// Its labels or SRv6 SIDs, in the order visited
    #[arg(long = "sid", visible_alias = "label", value_name = "SID,...", value_delimiter = ',')]
    sids: Vec<SidView>,
    /// Those carry an Ethernet frame
    #[arg(long, requires = "sids")]
    ethernet: bool,
    /// The VLAN that it arrives in
    #[arg(long, value_name = "ID", value_parser = value_parser!(u16).range(0..4095))]
    vlan: Option<u16>,
    /// Of its outermost header
    #[arg(long, default_value_t = 64)]
    ttl: u8,
    /// Its top three bits are a label's class
    #[arg(long, default_value_t = 0, value_parser = value_parser!(u8).range(0..64))]
    dscp: u8,
    /// The length of its IP packet
    #[arg(long, value_name = "BYTES", default_value_t = 100)]
    size: u16,
    /// Another port makes another flow, which may take another path
    #[arg(long, value_name = "PORT", default_value_t = 5000)]
    source_port: u16,
}

impl ExplainArguments {
    pub fn run(self, client: &Client, output: Output) -> Result<()> {
        let Self { interface, group, source, sids, ethernet, vlan, ttl, dscp, size, source_port } =
            self;
        output.result(
            &client.explain(ExplainRequest {
                interface,
                vlan,
                sids,
                ethernet,
                source,
                group,
                source_port,
                ttl,
                dscp,
                size,
            })?,
            text,
        )
    }
}

fn text(
    Explanation {
        interface,
        headers,
        taken_by,
        policy,
        candidate_path,
        segment,
        copies,
        drops,
        to_kernel,
        notes,
    }: &Explanation,
) -> String {
    let mut rows = vec![row!["arrives", format!("on {interface}: {}", describe(headers))]];
    rows.extend(taken_by.iter().map(|item| row!["taken by", item]));
    rows.extend(policy.iter().map(|policy| {
        let name = format!("<{}, {}> {}", policy.root, policy.tree_id, joined(&policy.name, ""));
        row!["policy", joined([name.trim_end()].into_iter().chain(policy.reason.as_deref()), ": ")]
    }));
    rows.extend(candidate_path.iter().map(|path| {
        row![
            "path",
            format!(
                "{}, preference {}",
                path.name.clone().unwrap_or(path.discriminator.to_string()),
                path.preference
            )
        ]
    }));
    for segment in segment.iter() {
        let place = segment
            .path_reason
            .as_ref()
            .map_or("in XDP".into(), |reason| format!("in the workers: {reason}"));
        rows.push(row![
            "instance",
            format!(
                "<{}, {}, {}>, {} with SID {}, {place}",
                segment.root, segment.tree_id, segment.instance_id, segment.role, segment.sid
            )
        ]);
        rows.extend(
            segment
                .branches
                .iter()
                .filter(|branch| branch.reason.is_some())
                .map(|branch| row![format!("branch {}", branch.state), branch_path(branch)]),
        );
        rows.extend(
            segment
                .reason
                .iter()
                .filter(|_| segment.state == "up")
                .map(|reason| row!["delivery", reason]),
        );
    }
    rows.extend(copies.iter().map(|copy| {
        let to = copy.headers.first().map(Header::to_string).unwrap_or_default();
        row![
            "sends",
            format!(
                "on {} to {to}: {}, {} bytes",
                copy.interface,
                describe(&copy.headers),
                copy.bytes
            )
        ]
    }));
    for (verb, outcomes) in [("drops", drops), ("passes", to_kernel)] {
        rows.extend(outcomes.iter().map(|outcome| {
            row![
                verb,
                format!(
                    "{} on {} as {}: {}",
                    outcome.packets,
                    outcome.interface,
                    outcome.reason,
                    meaning_of_reason(&outcome.reason)
                )
            ]
        }));
    }
    rows.extend(notes.iter().map(|note| row!["note", note]));
    table(&["", ""], rows).trim_start().into()
}
