//! `treesid doctor`: this host, and the router that runs on it, against a configuration. It changes
//! nothing, and names the command that would cure. It loads the programs and binds a socket as a start
//! would, but attaches no program.

mod cores;
mod cures;
mod device;
mod down;
mod host;
mod mtu;
mod ports;
mod router;

use std::path::Path;

use anyhow::{Context, Result};
use serde::Serialize;
use treesid_management::views::AlarmView;
use treesid_netlink::Kernel;

use self::mtu::MtuCheck;
use self::router::RunningRouter;
use crate::config::{Config, Source};
use crate::listeners::{self, HostJoins};

/// How much a finding matters, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Severity {
    /// Nothing is wrong.
    Ok,
    /// The router works, but could be faster or safer.
    Advice,
    /// Some packets or some features will be lost.
    Warning,
    /// The router will not start, or an interface will not work.
    Error,
}

/// The result of one check.
#[derive(Debug, Serialize)]
pub struct Finding {
    /// How much the finding matters.
    pub severity: Severity,
    /// What was checked: `kernel`, `privileges`, `cores`, `node`, `router`, or the name of an interface.
    pub subject: String,
    /// What was found.
    pub finding: String,
    /// A shell command that corrects it, if there is one.
    pub command: Option<String>,
    /// What to do that no command on this host can, instead of `command` or after it.
    pub otherwise: Option<String>,
}

struct Findings<'a> {
    subject: &'a str,
    findings: &'a mut Vec<Finding>,
}

impl Findings<'_> {
    fn add(
        &mut self,
        severity: Severity,
        finding: String,
        command: Option<String>,
        otherwise: Option<String>,
    ) {
        self.findings.push(Finding {
            severity,
            subject: self.subject.into(),
            finding,
            command,
            otherwise,
        });
    }

    fn ok(&mut self, finding: String) {
        self.add(Severity::Ok, finding, None, None);
    }

    fn with_command(&mut self, severity: Severity, finding: impl Into<String>, command: String) {
        self.add(severity, finding.into(), Some(command), None);
    }

    fn with_advice(
        &mut self,
        severity: Severity,
        finding: impl Into<String>,
        cure: impl Into<String>,
    ) {
        self.add(severity, finding.into(), None, Some(cure.into()));
    }
}

/// Checks this host against `config`. `running` lists the interfaces of a router that is already running,
/// so that its XDP program is not reported as another program's.
pub fn examine(config: &Config, running: &[String]) -> Result<Vec<Finding>> {
    Ok(examine_host(config, &open_kernel()?, running, &[]))
}

/// Checks this host against `config`, and then asks the router at `socket` what is down and what it drops.
/// `source` is the text of `config`, which that router compares with what it runs.
pub fn examine_with_router(config: &Config, source: Source, socket: &Path) -> Result<Vec<Finding>> {
    let kernel = open_kernel()?;
    let Some(router) = RunningRouter::ask(socket)? else {
        let mut findings = examine_host(config, &kernel, &[], &[]);
        Findings { subject: "router", findings: &mut findings }.with_advice(
            Severity::Advice,
            "none answers, so only the host was checked",
            "once it runs, run doctor again as its user, and with its --socket",
        );
        return Ok(findings);
    };
    let attached = router.interfaces.iter().filter(|port| port.xdp_mode.is_some());
    let attached = Vec::from_iter(attached.map(|port| port.name.clone()));
    let mut findings = examine_host(config, &kernel, &attached, &router.alarms);
    router.examine(source, kernel.links(), &mut findings)?;
    Ok(findings)
}

fn open_kernel() -> Result<Kernel> {
    Kernel::open().context("cannot read the kernel's links")
}

fn examine_host(
    config: &Config,
    kernel: &Kernel,
    running: &[String],
    alarms: &[AlarmView],
) -> Vec<Finding> {
    let (links, mut all) = (kernel.links(), Vec::new());
    let (findings, mtus) = (&mut all, &MtuCheck::new(config, links));
    host::kernel(Findings { subject: "kernel", findings }, config);
    host::privileges(Findings { subject: "privileges", findings }, config);
    host::node(Findings { subject: "node", findings }, config);
    host::labels(Findings { subject: "node", findings }, config);
    let workers = cores::examine(Findings { subject: "cores", findings }, config);
    for &name in config.intent.interfaces.keys() {
        let mut names = links.named(name).into_iter().flat_map(|link| links.names_of(link.index));
        let is_ours = names.any(|name| running.iter().any(|other| other == name.as_str()));
        ports::Port { name, config, kernel, workers: &workers, is_ours, mtus, alarms }
            .examine(Findings { subject: name.as_str(), findings });
    }
    for listener in HostJoins::read(links).cut_off(&config.intent, links) {
        let mut findings = Findings { subject: listener.interface.as_str(), findings };
        findings.with_advice(Severity::Warning, listener.to_string(), listeners::CURE);
    }
    all
}

/// Returns the trimmed contents of a file, or nothing if it cannot be read.
fn read(path: &str) -> String {
    std::fs::read_to_string(path).unwrap_or_default().trim().into()
}

/// Quotes `text` as one word for a shell.
fn quoted(text: impl std::fmt::Display) -> String {
    let (text, is_plain) =
        (text.to_string(), |c: char| c.is_ascii_alphanumeric() || "_-./:@".contains(c));
    if text.chars().all(is_plain) { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
