//! The `[protection]` and `[[bfd]]` sections of the configuration file.

use std::net::IpAddr;
use std::time::Duration;

use treesid_bfd::Timers;
use treesid_policy::model::{Intent, NextHop};
use treesid_protocol::Settings;
use treesid_protocol::table::{Table, Value, ValueError};
use treesid_protocol::values::Within;

/// The most BFD sessions. There are twice as many monitors, so a new configuration never has to
/// reuse a monitor of the old one.
const MAX_SESSIONS: usize = 256;

/// The settings of failure detection, from `[protection]` and `[[bfd]]`. The default has a hold
/// time of five seconds and no BFD session.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProtectionSettings {
    /// How long a failed link or neighbor must work again before traffic returns to it from a
    /// backup path.
    pub hold: Duration,
    /// The BFD sessions to run, at most one for each neighbor. A file may list up to 256.
    pub sessions: Vec<BfdSettings>,
}

/// The settings of one single-hop BFD session (RFC 5881), from a `[[bfd]]` section.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BfdSettings {
    /// The neighbor's interface and address, which also identify the session across reloads.
    pub peer: NextHop,
    /// The local address to send from, or `None` to let the kernel choose.
    pub source: Option<IpAddr>,
    /// The interval and the detection multiplier that this end advertises.
    pub timers: Timers,
    /// Whether a failure of the session fails every next hop on the interface, rather than only
    /// `peer`.
    pub is_for_whole_link: bool,
}

impl Default for ProtectionSettings {
    fn default() -> Self {
        Self { hold: Duration::from_secs(5), sessions: Vec::new() }
    }
}

impl Settings for ProtectionSettings {
    fn keys() -> &'static [&'static str] {
        &["protection", "bfd"]
    }

    fn read(file: &Table, intent: &Intent) -> Result<Self, ValueError> {
        let mut settings = Self::default();
        if let Some(value) = file.value("protection") {
            let hold =
                Table::open(value, &["hold_milliseconds"])?.optional::<u32>("hold_milliseconds")?;
            settings.hold = hold.map_or(settings.hold, |hold| Duration::from_millis(hold.into()));
        }
        for value in file.section("bfd")? {
            let session = session(value, intent)?;
            if settings.sessions.iter().any(|other| other.peer == session.peer) {
                return Err(ValueError::new(
                    value.span(),
                    format!("BFD to {} is defined twice", session.peer),
                    "remove one of the two",
                ));
            }
            if settings.sessions.len() == MAX_SESSIONS {
                return Err(ValueError::new(
                    value.span(),
                    format!("there are more than {MAX_SESSIONS} BFD sessions"),
                    "list fewer",
                ));
            }
            settings.sessions.push(session);
        }
        Ok(settings)
    }
}

fn session(value: &Value, intent: &Intent) -> Result<BfdSettings, ValueError> {
    let table = Table::open(
        value,
        &["interface", "peer", "source", "interval_milliseconds", "multiplier", "whole_link"],
    )?;
    let peer =
        NextHop { interface: table.required("interface")?, address: table.required("peer")? };
    if !intent.interfaces.contains_key(&peer.interface) {
        return Err(table.error_at(
            "interface",
            format!("interface {} is not declared", peer.interface),
            "add an [[interface]], or correct the name",
        ));
    }
    if peer.address.is_multicast() || peer.address.is_unspecified() {
        return Err(table.error_at(
            "peer",
            format!("{} cannot be a neighbor", peer.address),
            "give its unicast address on that link",
        ));
    }
    let source = table.optional::<IpAddr>("source")?;
    if source.is_some_and(|source| source.is_ipv4() != peer.address.is_ipv4()) {
        return Err(table.error_at(
            "source",
            "one address is IPv4 and the other IPv6",
            "use the same version for both",
        ));
    }
    let interval = Duration::from_millis(
        table.or("interval_milliseconds", Within::<3, 60_000>(100))?.0.into(),
    );
    let timers =
        Timers { interval, multiplier: table.or("multiplier", Within::<1, 255>(3))?.0 as u8 };
    Ok(BfdSettings { peer, source, timers, is_for_whole_link: table.or("whole_link", false)? })
}
