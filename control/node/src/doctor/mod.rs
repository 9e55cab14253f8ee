//! `treesid doctor`: this host against a configuration. It changes nothing, and names the command
//! that would cure. It loads the programs and binds a socket as a start would, but attaches no program.

mod cores;
mod device;
mod host;
mod ports;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::config::Config;
use treesid_netlink::Kernel;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Severity {
    Ok,
    /// It could be faster.
    Advice,
    /// Some packets or some features will be lost.
    Warning,
    /// The router will not start, or an interface will not work.
    Error,
}

#[derive(Debug, Serialize)]
pub struct Finding {
    pub severity: Severity,
    /// `kernel`, `privileges`, `cores`, `node`, or an interface.
    pub subject: String,
    pub finding: String,
    /// A shell command.
    pub command: Option<String>,
    /// What cures it where no command on this host can.
    pub otherwise: Option<String>,
}

struct Notes<'a> {
    subject: &'a str,
    findings: &'a mut Vec<Finding>,
}

impl Notes<'_> {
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

    fn run(&mut self, severity: Severity, finding: impl Into<String>, command: String) {
        self.add(severity, finding.into(), Some(command), None);
    }

    fn by_hand(&mut self, severity: Severity, finding: impl Into<String>, cure: impl Into<String>) {
        self.add(severity, finding.into(), None, Some(cure.into()));
    }
}

/// `running` has the interfaces of the router that is running, if one is, whose XDP program is no obstacle.
pub fn examine(config: &Config, running: &[String]) -> Result<Vec<Finding>> {
    let (kernel, mut all) = (Kernel::open().context("cannot read the kernel's links")?, Vec::new());
    let findings = &mut all;
    host::kernel(Notes { subject: "kernel", findings }, config);
    host::privileges(Notes { subject: "privileges", findings }, config);
    host::node(Notes { subject: "node", findings }, config);
    let workers = cores::examine(Notes { subject: "cores", findings }, config);
    for &name in config.intent.interfaces.keys() {
        let is_ours = running.iter().any(|other| other == name.as_str());
        ports::Port { name, config, kernel: &kernel, workers: &workers, is_ours }
            .examine(Notes { subject: name.as_str(), findings });
    }
    Ok(all)
}

/// Empty if it cannot be read.
fn read(path: &str) -> String {
    std::fs::read_to_string(path).unwrap_or_default().trim().into()
}

/// As one word for a shell.
fn quoted(text: impl std::fmt::Display) -> String {
    let (text, is_plain) =
        (text.to_string(), |c: char| c.is_ascii_alphanumeric() || "_-./:@".contains(c));
    if text.chars().all(is_plain) { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
