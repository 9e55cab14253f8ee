//! Learning many groups on a port, and forwarding them.

use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use treesid_lab::{Tap, wait_until};
use treesid_management::views::Filter;
use treesid_membership::RecordType;

use super::report;
use crate::pktgen::packet::offset;
use crate::report::{Dut, ManyGroups, Summary};
use crate::veth::lab::Lab;
use crate::veth::tester::Load;
use crate::veth::traffic::SOURCE;
use crate::veth::trees::{FIRST_GROUP, Trees, output_name};
use crate::{Case, Options, Role};

pub const GROUPS: u32 = 10_000;

pub fn run(binary: &Path, options: &Options) -> Result<Vec<ManyGroups>> {
    let groups = GROUPS / options.shrink;
    let cases = [1, groups].map(|trees| Case { role: Role::JoinedLeaf, trees, ..Case::BASE });
    let trees = cases.map(|case| Trees::of(&[case]));
    let measure = |contender| {
        let mut labs =
            [Lab::build(binary, contender, &trees[0])?, Lab::build(binary, contender, &trees[1])?];
        labs.iter_mut().try_for_each(Lab::wait_ready)?;
        learn(&labs[0], &trees[0], cases[0])?;
        let learning_seconds = learn(&labs[1], &trees[1], cases[1])?;
        let mut rates = [Summary::default(), Summary::default()];
        for _ in 0..options.rounds {
            for ((lab, case), rate) in labs.iter_mut().zip(cases).zip(&mut rates) {
                rate.push(lab.trial(case, Load::Flood, options.duration)?.copies_per_second);
            }
        }
        for lab in &labs {
            lab.check_path()?;
            let drops = lab.router()?.client().counters()?.total.drops;
            ensure!(
                drops.get("not_joined").is_none_or(|&count| count == 0),
                "a group was not learned"
            );
        }
        let [copies_per_second_of_one, copies_per_second] = rates;
        Ok(ManyGroups {
            contender,
            groups,
            learning_seconds,
            copies_per_second_of_one,
            copies_per_second,
        })
    };
    [Dut::Xdp, Dut::Workers].into_iter().map(measure).collect()
}

/// Joins each group with a report of its own, on one port after another. Returns the seconds that each
/// port took. The router shows a group only after its tables have it.
fn learn(lab: &Lab, trees: &Trees, case: Case) -> Result<Summary> {
    let groups = (0..case.trees).map(|number| offset(FIRST_GROUP, trees.first_tree(case) + number));
    let reports = Vec::from_iter(groups.map(|group| report(RecordType::Allow, SOURCE, group)));
    let mut seconds = Summary::default();
    for port in (0..case.fan_out).map(output_name) {
        let tap = Tap::open(lab.far_side(), &port)?;
        let filter = Filter { interface: Some(port), limit: Some(1), ..Filter::default() };
        let (client, start) = (lab.router()?.client().filtered(filter), Instant::now());
        reports.iter().try_for_each(|frame| tap.send(frame))?;
        wait_until("the groups to be learned", || {
            Ok(client.groups()?.interfaces.iter().any(|port| port.groups == reports.len()))
        })?;
        seconds.push(start.elapsed().as_secs_f64());
    }
    Ok(seconds)
}
