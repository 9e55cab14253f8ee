//! Where the workers would run.

use super::Severity::{Advice, Error};
use super::{Findings, read};
use crate::config::Config;

/// A list such as `0-3,8`, as sysfs has them.
pub fn cores_in(path: &str) -> Vec<usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse().ok()?..=last.parse().ok()?)
    };
    read(path).split(',').filter_map(range).flatten().collect()
}

/// Returns the workers' cores.
pub fn examine(mut findings: Findings, config: &Config) -> Vec<usize> {
    let cores = match crate::live::choose_cores(config) {
        Ok((cores, _)) => cores,
        Err(error) => {
            let errors = error
                .downcast_ref::<treesid_operator::ConfigError>()
                .into_iter()
                .flat_map(|error| &error.0);
            errors.for_each(|error| {
                findings.with_advice(
                    Error,
                    error.cause.clone(),
                    format!("for `cores` under [dataplane], {}", error.cure),
                )
            });
            return config.dataplane.cores.clone().unwrap_or_default();
        }
    };
    let listed = Vec::from_iter(cores.iter().map(usize::to_string)).join(",");
    findings.ok(format!("workers on {listed}"));
    if cores_in("/sys/devices/system/cpu/online").iter().all(|core| cores.contains(core)) {
        findings.with_advice(
            Advice,
            "no core is left for the control thread and the host",
            "take one out of `cores` under [dataplane]",
        );
    }
    for &core in &cores {
        let of_core = |file| format!("/sys/devices/system/cpu/cpu{core}/{file}");
        if let Some(sibling) = cores_in(&of_core("topology/thread_siblings_list"))
            .into_iter()
            .find(|other| *other > core && cores.contains(other))
        {
            findings.with_advice(
                Advice,
                format!("{core} and {sibling} are threads of one core"),
                "list one thread of each core under [dataplane]",
            );
        }
        let governor = of_core("cpufreq/scaling_governor");
        if !["", "performance"].contains(&read(&governor).as_str()) {
            findings.with_command(
                Advice,
                format!("core {core} changes its frequency"),
                format!("echo performance > {governor}"),
            );
        }
    }
    let isolated = cores_in("/sys/devices/system/cpu/isolated");
    if !cores.iter().all(|core| isolated.contains(core)) {
        findings.with_advice(
            Advice,
            "other work may run on the workers' cores",
            format!("boot with isolcpus={listed} nohz_full={listed}"),
        );
    }
    cores
}
