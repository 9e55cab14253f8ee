//! Whether the interfaces that a file names can be ports.

use treesid_engine::live::DeviceSpec;
use treesid_netlink::{LinkInfo, Links};
use treesid_operator::ConfigError;
use treesid_policy::model::{Intent, InterfaceName};

use crate::config::Config;
use crate::live::state::is_restart;

/// Returns the link of an interface that a file adds, or `None` if it is optional and missing. The
/// error says why it cannot be a port.
pub fn require<'a>(
    config: &Config,
    name: InterfaceName,
    links: &'a Links,
) -> Result<Option<&'a LinkInfo>, ConfigError> {
    let other_name = |link: &LinkInfo| {
        let mut names = links.names_of(link.index);
        names.find(|other| *other != name && config.intent.interfaces.contains_key(other))
    };
    let (cause, cure) = match links.named(name) {
        Some(link) if link.mac.is_none() => {
            (format!("{name} is not an Ethernet interface"), "name an Ethernet interface")
        }
        Some(link) if let Some(other) = other_name(link) => {
            (format!("{name} and {other} are names of one interface"), "use only one of the two")
        }
        None if !config.optional_interfaces.contains(&name) => (
            format!("interface {name} does not exist"),
            "create it, or correct the name; `ip link` lists them. With optional = true, the router goes on without it until it comes",
        ),
        link => return Ok(link),
    };
    Err(config.refuse_interface(name, cause, cure.into()))
}

/// Checks that an interface which a file adds is not already one of the router's, under another name.
pub fn require_unused(
    config: &Config,
    name: InterfaceName,
    links: &Links,
    running: &Intent,
) -> Result<(), ConfigError> {
    let mut names = links.named(name).into_iter().flat_map(|link| links.names_of(link.index));
    let Some(old) = names.find(|old| running.interfaces.contains_key(old)) else { return Ok(()) };
    let cause = format!("the router is using {name} under its other name, {old}");
    Err(config.refuse_interface(name, cause, "keep that name, or restart the router".into()))
}

/// Returns the devices that a router which is starting will attach to.
pub fn expect(config: &Config, links: &Links) -> Result<Vec<DeviceSpec>, ConfigError> {
    let mut devices = Vec::new();
    for &name in config.intent.interfaces.keys() {
        let may_come_later = links.named(name).is_none() && is_restart(config);
        if !may_come_later && let Some(port) = require(config, name, links)? {
            devices.extend(links.devices(port).into_iter().map(|it| links.spec(it)));
        }
    }
    Ok(devices)
}
