//! A `[[pce]]` section of the configuration file.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use treesid_pcep::codec::{CodePoints, SR_POLICY_ASSOCIATION, TCP_PORT};
use treesid_pcep::session::{Config, Speaker};
use treesid_protocol::table::{FromValue, Table, Value, ValueError};
use treesid_protocol::values::{Within, parsed};
use treesid_transport::{Fingerprint, Md5Key, Tls, TlsFiles};

use super::{OpenSettings, code_points};

/// The settings of the session with one PCE, from a `[[pce]]` section.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PceSettings {
    /// The address and TCP port on which the PCE listens. They also identify the PCE across
    /// sessions.
    pub address: SocketAddr,
    /// The local address to connect from. With `None` the kernel chooses, and if the PCE does not
    /// accept that, the node's address is tried.
    pub source: Option<IpAddr>,
    /// The TCP port to connect from, or `None` to let the kernel choose.
    pub source_port: Option<u16>,
    /// The PCE's rank for delegation. The lowest value wins, and in a tie the PCE that is listed
    /// first.
    pub priority: u32,
    /// The longest time between two messages from the PCC, in seconds. With 0 it sends no
    /// Keepalives (RFC 5440 7.3).
    pub keepalive: u8,
    /// The seconds of silence after which the PCE may declare the session down, or 0 for never (RFC
    /// 5440 7.3).
    pub dead_timer: u8,
    /// The file that holds the TCP-MD5 key (RFC 2385), if the session uses one.
    pub md5_key_file: Option<PathBuf>,
    /// The files for PCEP over TLS (RFC 8253), and the name that the PCE's certificate must have.
    /// `None` leaves the session unencrypted.
    pub tls: Option<(TlsFiles, String)>,
    /// The code points of this session, or `None` for those of `[pcep]`.
    pub codes: Option<CodePoints>,
    /// Whether the multipath capability of `[pcep]` is offered to this PCE.
    pub multipath: bool,
    /// Whether the SR Policy association (RFC 9862) is offered to this PCE.
    pub sr_policy_association: bool,
    /// Whether the PCE must send the SRPOLICY-CAPABILITY TLV to use that association (RFC 9862 5.1).
    pub require_sr_policy_capability: bool,
    /// Whether the report of a point-to-point path has its ERO before its associations, and not
    /// after them as RFC 8697 6.3.1 says.
    pub ero_first: bool,
    /// The color of the paths that this PCE initiates without one. With `None`, each such path is an
    /// SR Policy of its own.
    pub default_color: Option<u32>,
}

type Credentials = (Option<Md5Key>, Option<(Tls, String)>);

impl PceSettings {
    /// Returns the configuration of a session with this PCE, given what `[pcep]` offers to all.
    pub(crate) fn session_config(&self, shared: &OpenSettings) -> Config {
        let offer = OpenSettings {
            codes: self.codes.unwrap_or(shared.codes),
            multipath: shared.multipath.clone().filter(|_| self.multipath),
        };
        let mut config = Config::new(Speaker::Pcc, offer.capabilities());
        if !self.sr_policy_association {
            config.capabilities.sr_policy = false;
            config.capabilities.association_types.retain(|kind| *kind != SR_POLICY_ASSOCIATION);
        }
        (config.keepalive, config.dead_timer) = (self.keepalive, self.dead_timer);
        config.requires_sr_policy_capability = self.require_sr_policy_capability;
        config.codes = offer.codes;
        config
    }

    /// Reads the keys and certificates. Each connection does so, so a renewed certificate needs no
    /// reload.
    pub(crate) fn credentials(&self) -> anyhow::Result<Credentials> {
        let tls = self
            .tls
            .as_ref()
            .map(|(files, name)| Tls::client(files).map(|tls| (tls, name.clone())));
        Ok((self.md5_key_file.as_deref().map(Md5Key::read).transpose()?, tls.transpose()?))
    }
}

impl FromValue for PceSettings {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        Self::read(value, CodePoints::default())
    }
}

impl PceSettings {
    /// Reads a `[[pce]]` section. `shared_codes` are the code points of `[pcep]`.
    pub(super) fn read(value: &Value, shared_codes: CodePoints) -> Result<Self, ValueError> {
        let keys = [
            "address",
            "port",
            "source",
            "priority",
            "keepalive",
            "dead_timer",
            "md5_key_file",
            "tls",
            "source_port",
            "code_points",
            "multipath",
            "sr_policy_association",
            "require_sr_policy_capability",
            "ero_first",
            "default_color",
        ];
        let table = Table::open(value, &keys)?;
        let address: IpAddr = table.required("address")?;
        let is_link_local =
            matches!(address, IpAddr::V6(address) if address.is_unicast_link_local());
        if address.is_unspecified() || address.is_multicast() || is_link_local {
            return Err(table.error_at(
                "address",
                format!("{address} cannot be a PCE"),
                "use a unicast address that is not link-local",
            ));
        }
        let source = table.optional::<IpAddr>("source")?;
        if source.is_some_and(|source| source.is_ipv4() != address.is_ipv4()) {
            return Err(table.error_at(
                "source",
                "one address is IPv4 and the other IPv6",
                "use the same version for both",
            ));
        }
        let keepalive: u8 = table.or("keepalive", 30)?;
        let dead_timer: u8 = table.or("dead_timer", keepalive.saturating_mul(4))?;
        if dead_timer != 0 && (dead_timer <= keepalive || keepalive == 0) {
            let cause = "the PCE would give up before the next Keepalive";
            return Err(table.error_at(
                "dead_timer",
                cause,
                "make it four times `keepalive`, or 0 for never",
            ));
        }
        Ok(Self {
            address: (address, table.or("port", Within::<1, 65535>(TCP_PORT.into()))?.0 as u16)
                .into(),
            source,
            priority: table.or("priority", 100)?,
            keepalive,
            dead_timer,
            md5_key_file: table.optional("md5_key_file")?,
            tls: table.value("tls").map(|value| tls(value, address)).transpose()?,
            source_port: table
                .optional::<Within<1, 65535>>("source_port")?
                .map(|port| port.0 as u16),
            codes: table.optional_with("code_points", |value| code_points(value, shared_codes))?,
            multipath: table.or("multipath", true)?,
            sr_policy_association: table.or("sr_policy_association", true)?,
            require_sr_policy_capability: table.or("require_sr_policy_capability", true)?,
            ero_first: table.or("ero_first", false)?,
            default_color: table
                .optional::<Within<1, { u32::MAX }>>("default_color")?
                .map(|color| color.0),
        })
    }
}

fn tls(value: &Value, address: IpAddr) -> Result<(TlsFiles, String), ValueError> {
    let table = Table::open(value, &["certificate", "key", "ca", "fingerprints", "server_name"])?;
    let files = TlsFiles {
        certificate: table.required("certificate")?,
        key: table.required("key")?,
        ca: table.optional("ca")?,
        fingerprints: table.list_with("fingerprints", fingerprint)?,
    };
    if files.ca.is_some() != files.fingerprints.is_empty() {
        return Err(table.error_at(
            "ca",
            "it is not clear whom to trust",
            "give either `ca` or `fingerprints`",
        ));
    }
    let name = table.or("server_name", address.to_string())?;
    if !Tls::is_valid_name(&name) {
        return Err(table.error_at(
            "server_name",
            "no certificate can have this name",
            "use a DNS name or an IP address",
        ));
    }
    Ok((files, name))
}

fn fingerprint(value: &Value) -> Result<Fingerprint, ValueError> {
    parsed(
        value,
        "a SHA-256 fingerprint",
        "write its 64 hexadecimal digits, with or without colons",
    )
}
