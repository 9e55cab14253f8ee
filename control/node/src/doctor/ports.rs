//! One interface: its state, its MTU, and the devices that it is made of.

use treesid_management::views::AlarmView;
use treesid_netlink::Kernel;
use treesid_policy::DownReason;
use treesid_policy::model::InterfaceName;

use super::Severity::{Error, Warning};
use super::mtu::MtuCheck;
use super::{Findings, quoted};
use crate::config::Config;
use crate::live::upper_device_to_use;

pub struct Port<'a> {
    pub name: InterfaceName,
    pub config: &'a Config,
    pub kernel: &'a Kernel,
    pub workers: &'a [usize],
    /// The running router has it.
    pub is_ours: bool,
    pub mtus: &'a MtuCheck<'a>,
    /// Those of the running router, on any interface.
    pub alarms: &'a [AlarmView],
}

impl Port<'_> {
    pub fn examine(&self, mut findings: Findings) {
        let Some(link) = self.kernel.links().named(self.name) else {
            let is_optional = self.config.optional_interfaces.contains(&self.name);
            return findings.with_advice(
                if is_optional { Warning } else { Error },
                "it does not exist",
                "correct its name; `ip link` lists them",
            );
        };
        if link.mac.is_none() {
            return findings.with_advice(Error, "it is not Ethernet", "name an Ethernet interface");
        }
        let name = quoted(self.name);
        if !link.admin_up {
            findings.with_command(Error, "it is shut down", format!("ip link set dev {name} up"));
        } else if !link.carrier {
            findings.with_advice(
                Warning,
                "it has no carrier",
                "check the cable, and the other end",
            );
        }
        let is_sr = self.config.intent.interfaces.get(&self.name).is_some_and(|it| it.sr);
        if let Some(upper) = upper_device_to_use(self.kernel.links(), link, is_sr) {
            findings.with_advice(
                Warning,
                DownReason::UnderDevice(self.name, upper).to_string(),
                format!("replace {} with {upper} throughout the file", self.name),
            );
        }
        let devices = self.kernel.links().devices(link);
        if devices.is_empty() {
            findings.with_advice(
                Error,
                "the bond has no member",
                format!("ip link set dev MEMBER master {name}"),
            );
        }
        for device in devices {
            let subject = self.kernel.links().spec(device).name;
            self.device(
                &mut Findings { subject: &subject, findings: findings.findings },
                link,
                device,
            );
        }
        self.mtus.examine(&mut findings, self.name, link, self.alarms);
    }
}
