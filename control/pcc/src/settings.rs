//! The `[pcep]` and `[[pce]]` sections of the configuration file.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::{IpNet, Ipv6Net};
use treesid_engine::wire::is_routable_unicast;
use treesid_pcep::codec::{CodePoints, MultipathCapability, MultipathFlags, TCP_PORT};
use treesid_pcep::session::Capabilities;
use treesid_policy::FieldStep;
use treesid_policy::model::{ExplicitPath, Intent};
use treesid_protocol::table::{FromValue, Table, Value, ValueError};
use treesid_protocol::values::{Labels, Within, parsed};
use treesid_protocol::{SettingError, Settings};
use treesid_transport::{Fingerprint, Md5Key, Tls, TlsFiles};

const MAX_PCES: usize = 16;

/// The settings of the PCC, from `[pcep]` and `[[pce]]`. The default has no PCE.
#[derive(Clone, Debug, PartialEq)]
pub struct PcepSettings {
    /// The PCEs to keep sessions with, in the file's order. A file may list up to 16.
    pub pces: Vec<PceSettings>,
    /// The SR Global Block, from whose start a SID index counts. Without it, the PCC refuses
    /// indexes.
    pub srgb: Option<RangeInclusive<u32>>,
    /// The prefix that holds the SRv6 SIDs that PCEs install and the PCC allocates. Without it, a
    /// PCE may choose any SID and the PCC allocates none.
    pub srv6_block: Option<Ipv6Net>,
    /// How long a lost PCE keeps its delegations (RFC 8231 5.7.2).
    pub redelegation: Duration,
    /// How long the state of an orphaned LSP is kept, counted from the loss of its PCE (RFC 8231
    /// 5.7.2). `None` keeps it indefinitely.
    pub state_timeout: Option<Duration>,
    /// The maximum number of Replication segments and point-to-point candidate paths that all PCEs
    /// together may program.
    pub segment_limit: usize,
    /// The maximum number of branch paths, segment lists and leaves that all PCEs together may
    /// program.
    pub branch_limit: usize,
    /// What the PCC advertises in the Open message of every session.
    pub offer: OpenSettings,
}

/// The settings that go into an Open message. Changing them restarts every session.
#[derive(Clone, Debug, PartialEq)]
pub struct OpenSettings {
    /// The code points to use where IANA has made no permanent assignment.
    pub codes: CodePoints,
    /// The MULTIPATH-CAP TLV to advertise, or `None` to turn multipath off.
    pub multipath: Option<MultipathCapability>,
}

impl OpenSettings {
    /// Returns the capabilities that the Open advertises: trees, point-to-point SR Policies and, if
    /// it is on, multipath.
    pub fn capabilities(&self) -> Capabilities {
        let mut capabilities =
            Capabilities::for_trees(ExplicitPath::MAX_SEGMENTS as u8, &self.codes)
                .with_sr_policies();
        capabilities.multipath = self.multipath.clone();
        capabilities
    }
}

const DEFAULT_MULTIPATH: MultipathCapability =
    MultipathCapability { paths: MultipathCapability::UNLIMITED, flags: MultipathFlags::all() };

/// Reads `[pcep.multipath]`.
fn multipath(value: &Value) -> Result<Option<MultipathCapability>, ValueError> {
    let named: Vec<_> = MultipathFlags::all()
        .iter_names()
        .map(|(name, flag)| (name.to_lowercase(), flag))
        .collect();
    let keys: Vec<_> = ["enabled", "paths"]
        .into_iter()
        .chain(named.iter().map(|(name, _)| name.as_str()))
        .collect();
    let (table, mut flags) = (Table::open(value, &keys)?, MultipathFlags::empty());
    for (name, flag) in &named {
        flags.set(*flag, table.or(name, true)?);
    }
    let paths = table.or("paths", Within::<1, 255>(DEFAULT_MULTIPATH.paths.into()))?.0 as u16;
    Ok(table.or("enabled", true)?.then_some(MultipathCapability { paths, flags }))
}

/// The settings of the session with one PCE, from a `[[pce]]` section.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PceSettings {
    /// The address and TCP port on which the PCE listens. They also identify the PCE across
    /// sessions.
    pub address: SocketAddr,
    /// The local address to connect from, or `None` to let the kernel choose.
    pub source: Option<IpAddr>,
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
}

type Credentials = (Option<Md5Key>, Option<(Tls, String)>);

impl PceSettings {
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

impl Default for PcepSettings {
    fn default() -> Self {
        Self {
            pces: Vec::new(),
            srgb: None,
            srv6_block: None,
            redelegation: Duration::from_secs(5),
            state_timeout: None,
            segment_limit: 1_000_000,
            branch_limit: 16_000_000,
            offer: OpenSettings {
                codes: CodePoints::default(),
                multipath: Some(DEFAULT_MULTIPATH),
            },
        }
    }
}

impl Settings for PcepSettings {
    fn keys() -> &'static [&'static str] {
        &["pcep", "pce"]
    }

    /// Checks that the keys and certificates are usable now. Each connection reads them again.
    fn check_host(&self) -> Result<(), SettingError> {
        self.pces.iter().enumerate().try_for_each(|(index, pce)| {
            pce.credentials().map(drop).map_err(|error| SettingError {
                path: vec![FieldStep::Field("pce"), FieldStep::Index(index)],
                cause: format!("{error:#}"),
                cure: "correct the path or the file, which the router's user must be able to read"
                    .into(),
            })
        })
    }

    fn read(file: &Table, _: &Intent) -> Result<Self, ValueError> {
        let mut settings: Self = file.optional("pcep")?.unwrap_or_default();
        for value in file.section("pce")? {
            let pce = PceSettings::from_value(value)?;
            if settings.pces.iter().any(|other| other.address == pce.address) {
                return Err(ValueError::new(
                    value.span(),
                    format!("PCE {} is defined twice", pce.address),
                    "remove one of the two",
                ));
            }
            if settings.pces.len() == MAX_PCES {
                return Err(ValueError::new(
                    value.span(),
                    format!("there are more than {MAX_PCES} PCEs"),
                    "list fewer",
                ));
            }
            settings.pces.push(pce);
        }
        Ok(settings)
    }
}

impl FromValue for PcepSettings {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let keys = [
            "srgb",
            "srv6_block",
            "redelegation_seconds",
            "state_timeout_seconds",
            "segment_limit",
            "branch_limit",
            "code_points",
            "multipath",
        ];
        let (table, default) = (Table::open(value, &keys)?, Self::default());
        let seconds = |key| {
            Ok(table.optional::<u32>(key)?.map(|seconds| Duration::from_secs(seconds.into())))
        };
        let redelegation = seconds("redelegation_seconds")?.unwrap_or(default.redelegation);
        let state_timeout = seconds("state_timeout_seconds")?;
        if state_timeout.is_some_and(|timeout| timeout < redelegation) {
            let cause = "the state would go before another PCE could take it over (RFC 8231 5.7.2)";
            return Err(table.error_at(
                "state_timeout_seconds",
                cause,
                format!("use {} or more", redelegation.as_secs()),
            ));
        }
        let srv6_block = match table.optional("srv6_block")? {
            None => None,
            Some(IpNet::V6(block))
                if block.prefix_len() <= 112 && is_routable_unicast(block.addr().into()) =>
            {
                Some(block)
            }
            Some(other) => {
                let cure =
                    "use a unicast IPv6 prefix of at most 112 bits, inside this node's locator";
                return Err(table.error_at(
                    "srv6_block",
                    format!("{other} cannot hold SIDs"),
                    cure,
                ));
            }
        };
        let limit =
            |key, default| Ok(table.optional::<u32>(key)?.map_or(default, |limit| limit as usize));
        Ok(Self {
            pces: Vec::new(),
            srgb: table.optional::<Labels>("srgb")?.map(|block| block.0),
            srv6_block,
            redelegation,
            state_timeout,
            segment_limit: limit("segment_limit", default.segment_limit)?,
            branch_limit: limit("branch_limit", default.branch_limit)?,
            offer: OpenSettings {
                codes: table.optional_with("code_points", code_points)?.unwrap_or_default(),
                multipath: table
                    .value("multipath")
                    .map_or(Ok(default.offer.multipath), multipath)?,
            },
        })
    }
}

fn code_points(value: &Value) -> Result<CodePoints, ValueError> {
    let mut codes = CodePoints::default();
    let keys = Vec::from_iter(codes.entries().into_iter().map(|(name, _)| name));
    let table = Table::open(value, &keys)?;
    for (name, code) in codes.entries() {
        *code = table.or(name, Within::<1, 65535>((*code).into()))?.0 as u16;
    }
    match codes.ambiguous().into_iter().find(|name| table.value(name).is_some()) {
        Some(name) => Err(table.error_at(
            name,
            "another TLV has this type",
            "use one that is free at both ends",
        )),
        None => Ok(codes),
    }
}

impl FromValue for PceSettings {
    fn from_value(value: &Value) -> Result<Self, ValueError> {
        let keys = [
            "address",
            "port",
            "source",
            "priority",
            "keepalive",
            "dead_timer",
            "md5_key_file",
            "tls",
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
