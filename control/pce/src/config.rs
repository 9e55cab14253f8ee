//! The controller's configuration file.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV4};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use treesid_operator::{ConfigError, Source};
use treesid_pcep::codec::{CodePoints, TCP_PORT};
use treesid_transport::{Md5Key, Tls, TlsFiles};

use crate::ApiError;
use crate::api::{ApiSettings, ApiTable};
use crate::cluster::{EtcdSettings, EtcdTable};
use crate::error::require;
use crate::learn::{BgpTable, FrrTable, Sources};
use crate::sid::{Block, Dataplane};
use crate::topology::{Declared, Graph};

/// The REST API listens here unless `api.listen` says otherwise.
pub const DEFAULT_API: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 8189));

/// This is a checked configuration of the controller. It holds secrets, so it does not implement
/// `Debug`.
pub struct Config {
    pub(crate) storage: Storage,
    /// This is the path of the topology file, if the configuration names one.
    pub topology: Option<PathBuf>,
    pub(crate) settings: Settings,
    pub(crate) pcep: PcepSettings,
    pub(crate) sources: Sources,
    pub(crate) api: ApiSettings,
    /// The metrics are also served here, without a token.
    pub(crate) metrics: Option<SocketAddr>,
}

pub(crate) enum Storage {
    Sqlite(PathBuf),
    Etcd(EtcdSettings),
}

pub(crate) struct PcepSettings {
    /// With `None`, the controller listens on every address.
    pub listen: Option<SocketAddr>,
    pub keepalive: u8,
    pub dead_timer: u8,
    pub codes: CodePoints,
    pub md5_key: Option<Md5Key>,
    /// The keys of this map, and of the map of TLS names, are nodes' names or addresses.
    pub md5_keys: BTreeMap<String, Md5Key>,
    pub tls: Option<(TlsFiles, BTreeMap<String, String>)>,
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub dataplane: Dataplane,
    pub labels: Option<Block>,
    pub functions: Block,
    pub drain: Duration,
    pub attempts: u32,
    first_retry: Duration,
    pub link_retry: Duration,
    pub refusal_retry: Duration,
    pub session_timeout: Duration,
    pub response_timeout: Duration,
    pub codes: CodePoints,
}

#[derive(Deserialize)]
struct File {
    database: Option<PathBuf>,
    etcd: Option<EtcdTable>,
    metrics: Option<MetricsTable>,
    topology: Option<PathBuf>,
    #[serde(default)]
    pcep: PcepTable,
    #[serde(default)]
    api: ApiTable,
    #[serde(default)]
    trees: TreesTable,
    bgp: Option<BgpTable>,
    #[serde(default)]
    frr: Vec<FrrTable>,
    #[serde(default)]
    colors: BTreeMap<String, u16>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct PcepTable {
    listen: Option<SocketAddr>,
    keepalive: Option<u8>,
    dead_timer: Option<u8>,
    wait_seconds: Option<u16>,
    answer_seconds: Option<u16>,
    md5_key_file: Option<PathBuf>,
    md5_key_files: BTreeMap<String, PathBuf>,
    tls: Option<TlsTable>,
    code_points: BTreeMap<String, u16>,
}

#[derive(Deserialize)]
struct TlsTable {
    certificate: PathBuf,
    key: PathBuf,
    ca: Option<PathBuf>,
    #[serde(default)]
    fingerprints: Vec<String>,
    #[serde(default)]
    names: BTreeMap<String, String>,
}

#[derive(Deserialize)]
struct MetricsTable {
    listen: SocketAddr,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct TreesTable {
    dataplane: Dataplane,
    labels: Option<Block>,
    functions: Option<Block>,
    drain_milliseconds: Option<u32>,
    attempts: Option<u8>,
    retry_milliseconds: Option<u32>,
    link_retry_seconds: Option<u16>,
    refusal_retry_seconds: Option<u16>,
}

impl Default for Settings {
    fn default() -> Self {
        Self::new(&TreesTable::default(), &PcepTable::default(), CodePoints::default())
    }
}

impl Settings {
    fn new(trees: &TreesTable, pcep: &PcepTable, codes: CodePoints) -> Self {
        let seconds =
            |value: Option<u16>, default| Duration::from_secs(value.unwrap_or(default).into());
        let milliseconds =
            |value: Option<u32>, default| Duration::from_millis(value.unwrap_or(default).into());
        Self {
            dataplane: trees.dataplane,
            labels: trees.labels,
            functions: trees.functions.unwrap_or(Block([0x8000, 0xffff])),
            drain: milliseconds(trees.drain_milliseconds, 1000),
            attempts: trees.attempts.unwrap_or(3).into(),
            first_retry: milliseconds(trees.retry_milliseconds, 250),
            link_retry: seconds(trees.link_retry_seconds, 10),
            refusal_retry: seconds(trees.refusal_retry_seconds, 5),
            // The default exceeds a router's longest delay between attempts to connect.
            session_timeout: seconds(pcep.wait_seconds, 20),
            response_timeout: seconds(pcep.answer_seconds, 10),
            codes,
        }
    }

    /// Returns how long to wait after `attempts` failed attempts, which must be at least 1.
    pub fn retry_delay(&self, attempts: u32) -> Duration {
        self.first_retry * (1 << (attempts - 1).min(8))
    }

    fn check(&self) -> Result<(), ApiError> {
        self.labels.map_or(Ok(()), |block| block.check(Dataplane::Mpls, "trees.labels"))?;
        self.functions.check(Dataplane::Srv6, "trees.functions")?;
        require(self.attempts > 0, "trees.attempts", "it is at least 1")?;
        require(!self.link_retry.is_zero(), "trees.link_retry_seconds", "it is at least 1")?;
        require(!self.refusal_retry.is_zero(), "trees.refusal_retry_seconds", "it is at least 1")?;
        require(!self.response_timeout.is_zero(), "pcep.answer_seconds", "it is at least 1")
    }
}

impl Config {
    /// Reads and checks a configuration file, and the keys, certificates and token that it names.
    /// Paths in it are relative to its folder.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let source = Source::read(path)?;
        let config = Self::new(source.deserialize()?, path.parent().unwrap_or(path));
        config.map_err(|error| source.error_at(&error.field, error.cause, "correct it"))
    }

    fn new(
        File { database, etcd, metrics, topology, pcep, api, trees, bgp, frr, colors }: File,
        folder: &Path,
    ) -> Result<Self, ApiError> {
        let settings = Settings::new(&trees, &pcep, code_points(&pcep.code_points)?);
        settings.check()?;
        let storage = match (database, etcd) {
            (Some(path), None) => Storage::Sqlite(folder.join(path)),
            (None, Some(table)) => {
                let is_free = !settings.codes.ambiguous().contains(&"cluster");
                require(is_free, "pcep.code_points", "another TLV has the type of `cluster`")?;
                Storage::Etcd(EtcdSettings::new(table, folder).map_err(|it| it.inside("etcd"))?)
            }
            (Some(_), Some(_)) => {
                return Err(ApiError::invalid("database", "give `database` or [etcd], not both"));
            }
            (None, None) => {
                return Err(ApiError::invalid("", "missing field `database`, or an [etcd] table"));
            }
        };
        let is_clustered = matches!(storage, Storage::Etcd(_));
        Ok(Self {
            storage,
            topology: topology.map(|path| folder.join(path)),
            api: ApiSettings::new(api, is_clustered, folder).map_err(|it| it.inside("api"))?,
            pcep: PcepSettings::new(pcep, settings.codes, folder)?,
            sources: Sources::new(bgp, frr, colors, folder)?,
            settings,
            metrics: metrics.map(|metrics| metrics.listen),
        })
    }

    /// Returns `https` if the API has TLS, and otherwise `http`.
    pub fn api_scheme(&self) -> &'static str {
        self.api.scheme()
    }

    /// Reads and checks the topology file, or returns `None` if the configuration names none.
    /// The graph lacks the links to nodes that are yet to be learned.
    pub fn load_topology(&self) -> Result<Option<Graph>, ConfigError> {
        Ok(self.read_topology()?.map(|(_, graph)| graph))
    }

    pub(crate) fn read_topology(&self) -> Result<Option<(Declared, Graph)>, ConfigError> {
        self.topology
            .as_deref()
            .map(|path| Declared::load(path, self.sources.is_learning()))
            .transpose()
    }
}

/// Reads an API token from a file, without surrounding whitespace. It fails if the file is
/// unreadable, or if the token is not printable ASCII without spaces.
pub fn read_token(path: &Path) -> Result<String, String> {
    let source = Source::read(path).map_err(|error| {
        error.0.into_iter().map(|diagnostic| diagnostic.cause).collect::<String>()
    })?;
    let token = source.text().trim();
    let is_sendable = token.bytes().all(|byte| byte.is_ascii_graphic());
    is_sendable
        .then(|| token.into())
        .ok_or_else(|| "a token is printable ASCII, without spaces".into())
}

fn code_points(given: &BTreeMap<String, u16>) -> Result<CodePoints, ApiError> {
    let (mut codes, field) =
        (CodePoints::default(), |name: &str| format!("pcep.code_points.{name}"));
    for (name, &value) in given {
        let named = codes.entries().into_iter().find(|(known, _)| known == name);
        *named.ok_or_else(|| ApiError::invalid(field(name), "there is no such code point"))?.1 =
            value;
    }
    let clash = codes.ambiguous().into_iter().find(|&name| given.contains_key(name));
    clash.map_or(Ok(codes), |name| Err(ApiError::invalid(field(name), "another TLV has this type")))
}

impl PcepSettings {
    pub const WILDCARD_ADDRESSES: [SocketAddr; 2] = [
        SocketAddr::new(IpAddr::V6(Ipv6Addr::UNSPECIFIED), TCP_PORT),
        SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), TCP_PORT),
    ];

    fn new(table: PcepTable, codes: CodePoints, folder: &Path) -> Result<Self, ApiError> {
        let keepalive = table.keepalive.unwrap_or(30);
        let dead_timer = table.dead_timer.unwrap_or(keepalive.saturating_mul(4));
        let is_long_enough = dead_timer == 0 || dead_timer > keepalive && keepalive > 0;
        require(
            is_long_enough,
            "pcep.dead_timer",
            "routers would give up before the next Keepalive",
        )?;
        let key = |path: &PathBuf, field: String| {
            Md5Key::read(&folder.join(path))
                .map_err(|error| ApiError::invalid(field, format!("{error:#}")))
        };
        let of_nodes = table.md5_key_files.iter().map(|(node, path)| {
            Ok((node.clone(), key(path, format!("pcep.md5_key_files.{node}"))?))
        });
        Ok(Self {
            listen: table.listen,
            keepalive,
            dead_timer,
            codes,
            md5_key: table
                .md5_key_file
                .as_ref()
                .map(|path| key(path, "pcep.md5_key_file".into()))
                .transpose()?,
            md5_keys: of_nodes.collect::<Result<_, ApiError>>()?,
            tls: table
                .tls
                .map(|tls| tls.check(folder).map_err(|error| error.inside("pcep.tls")))
                .transpose()?,
        })
    }
}

impl TlsTable {
    fn check(self, folder: &Path) -> Result<(TlsFiles, BTreeMap<String, String>), ApiError> {
        require(
            self.ca.is_some() == self.fingerprints.is_empty(),
            "ca",
            "give either `ca` or `fingerprints`",
        )?;
        require(
            self.names.values().all(|name| Tls::is_valid_name(name)),
            "names",
            "each is a DNS name or an IP address",
        )?;
        let fingerprints =
            self.fingerprints.iter().map(|text| text.parse()).collect::<Result<_, ()>>();
        let files = TlsFiles {
            certificate: folder.join(self.certificate),
            key: folder.join(self.key),
            ca: self.ca.map(|path| folder.join(path)),
            fingerprints: fingerprints.map_err(|()| {
                ApiError::invalid("fingerprints", "each has 64 hexadecimal digits")
            })?,
        };
        Tls::server(&files).map_err(|error| ApiError::invalid("", format!("{error:#}")))?;
        Ok((files, self.names))
    }
}
