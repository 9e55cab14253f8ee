//! What the running router says of itself: what is down, what it drops, and whether it runs this file.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use treesid_engine::live::Dataplane;
use treesid_management::views::{AlarmView, Filter, InterfaceView, InterfacesView};
use treesid_management::{Client, DEFAULT_SOCKET};
use treesid_netlink::Links;
use treesid_operator::{ConfigError, Source};

use super::Severity::{self, Error, Warning};
use super::down::{self, Down, ITEMS_OF_A_KIND};
use super::{Finding, Findings, cures, quoted};

/// A router that takes no packet for this long is reported as idle.
const IDLE_TIME: Duration = Duration::from_secs(1);
const IDLE_POLL_INTERVAL: Duration = Duration::from_millis(20);

pub struct RunningRouter<'a> {
    socket: &'a Path,
    client: Client,
    pub interfaces: Vec<InterfaceView>,
    pub alarms: Vec<AlarmView>,
    down: Vec<Down>,
}

/// The findings so far, and the reasons that they give. An item that is down for one of those reasons
/// adds nothing, so that each fault is reported once, at its cause.
struct Report<'a> {
    findings: &'a mut Vec<Finding>,
    reasons: Vec<String>,
}

impl Report<'_> {
    fn about<'a>(&'a mut self, subject: &'a str) -> Findings<'a> {
        Findings { subject, findings: self.findings }
    }

    fn has(&self, subject: &str, severity: Severity) -> bool {
        self.findings.iter().any(|found| found.subject == subject && found.severity >= severity)
    }

    fn down(&mut self, Down { subject, finding, reason, cure }: &Down) {
        let mut known = self.reasons.iter().chain(self.findings.iter().map(|found| &found.finding));
        if !known.any(|known| reason.ends_with(known)) {
            self.about(subject).with_advice(Warning, finding, cure);
            // What follows the last colon is the cause, which other items give too.
            self.reasons.extend(reason.rsplit(": ").next().map(String::from));
        }
    }
}

impl<'a> RunningRouter<'a> {
    /// Returns `None` if no router answers at `socket`.
    pub fn ask(socket: &'a Path) -> Result<Option<Self>> {
        let client = Client::new(socket);
        let Ok(InterfacesView { interfaces, .. }) = client.interfaces() else { return Ok(None) };
        // A router of an earlier release has no alarms.
        let read_alarms = || client.alarms().unwrap_or_default().alarms;
        // An alarm may come or go meanwhile, and an item that it degrades has no cure of its own.
        let (earlier, mut down, alarms) = (read_alarms(), down::list(&client)?, read_alarms());
        for alarm in earlier.iter().chain(&alarms) {
            down.retain(|item| item.reason != alarm.reason);
            let suffix = format!("; {}", alarm.reason);
            down.iter_mut().for_each(|item| item.reason = item.reason.replace(&suffix, ""));
        }
        Ok(Some(Self { socket, client, interfaces, alarms, down }))
    }

    /// Adds to `findings`, which has those about the host.
    pub fn examine(
        &self,
        source: Source,
        links: &Links,
        findings: &mut Vec<Finding>,
    ) -> Result<()> {
        let (before, mut report) = (findings.len(), Report { findings, reasons: Vec::new() });
        self.compare_file(source, report.about("router"))?;
        self.interfaces.iter().for_each(|port| self.examine_port(port, links, &mut report));
        self.down.iter().for_each(|item| report.down(item));
        if report.findings.len() > before || !report.reasons.is_empty() {
            return Ok(());
        }
        let mut findings = report.about("router");
        if self.is_idle()? {
            let finding = "no packet has entered any of its trees in the last second";
            findings.with_advice(Warning, finding, cures::IDLE);
        } else {
            findings.ok("it runs this file, with nothing down and no alarm".into());
        }
        Ok(())
    }

    fn compare_file(&self, source: Source, mut findings: Findings) -> Result<()> {
        let mut command = format!("treesid apply {}", quoted(source.name()));
        if self.socket != Path::new(DEFAULT_SOCKET) {
            command += &format!(" --socket {}", quoted(self.socket.display()));
        }
        match self.client.apply(source, true).map_err(anyhow::Error::downcast::<ConfigError>) {
            Ok(changes) => {
                let mut items =
                    changes.added.iter().chain(&changes.changed).chain(&changes.removed);
                if let Some(first) = items.next() {
                    let others = Some(items.count()).filter(|&count| count > 0);
                    let others =
                        others.map_or(String::new(), |count| format!(", and in {count} more"));
                    let finding = format!("what it runs differs from this file in {first}{others}");
                    findings.with_command(Warning, finding, command);
                }
            }
            Err(Ok(refusal)) => refusal.0.into_iter().take(ITEMS_OF_A_KIND).for_each(|error| {
                let finding = format!("it would refuse this file: {}", error.cause);
                findings.with_advice(Warning, finding, error.cure)
            }),
            Err(Err(error)) => return Err(error),
        }
        Ok(())
    }

    fn examine_port(&self, port: &InterfaceView, links: &Links, report: &mut Report) {
        let name = port.name.as_str();
        let link = name.parse().ok().and_then(|name| links.named(name));
        if let Some(reason) = port.reason.as_ref().filter(|_| !port.is_usable()) {
            report
                .reasons
                .extend(["is down", "does not exist"].map(|it| format!("interface {name} {it}")));
            // The checks of the host have reported a link that is missing or down.
            if link.is_some_and(|link| link.carrier) && !report.has(name, Error) {
                let finding = format!("the router cannot use it: {reason}");
                report.about(name).with_advice(Error, finding, "the router's log has the cause");
            }
        }
        if let Some((link, applied)) = link.zip(port.mtu)
            && applied < link.mtu.min(Dataplane::max_possible_mtu())
        {
            let finding = format!(
                "its MTU has risen to {}, but the router drops packets over {applied} bytes until it restarts",
                link.mtu
            );
            report.about(name).with_command(Warning, finding, "systemctl restart treesid".into());
        }
        for alarm in self.alarms.iter().filter(|alarm| alarm.interface == name) {
            if report.reasons.contains(&alarm.reason) {
                continue;
            }
            report.reasons.push(alarm.reason.clone());
            // The check of the MTU has reported those that need a larger one.
            if alarm.needed_mtu.is_none() {
                let tree = alarm.root.zip(alarm.tree_id);
                let tree =
                    tree.map_or(String::new(), |(root, id)| format!("tree <{root}, {id}>: "));
                let cure = cures::of_counter(&alarm.counter, link);
                report.about(name).with_advice(Warning, tree + &alarm.reason, cure);
            }
        }
    }

    /// Returns whether the router has a tree, and no packet comes for it.
    fn is_idle(&self) -> Result<bool> {
        let first = self.client.clone().filtered(Filter { limit: Some(1), ..Filter::default() });
        if first.segments()?.segments.is_empty() {
            return Ok(false);
        }
        let received = || self.client.counters().map(|view| view.total.received.packets);
        let (at_start, deadline) = (received()?, Instant::now() + IDLE_TIME);
        while Instant::now() < deadline {
            std::thread::sleep(IDLE_POLL_INTERVAL);
            if received()? != at_start {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
