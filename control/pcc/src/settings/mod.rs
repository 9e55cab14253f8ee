//! The `[pcep]` and `[[pce]]` sections of the configuration file.

mod pce;

use std::ops::RangeInclusive;
use std::time::Duration;

use ipnet::{IpNet, Ipv6Net};
use treesid_engine::wire::is_routable_unicast;
use treesid_pcep::codec::{CodePoints, MultipathCapability, MultipathFlags, StatefulFlags};
use treesid_pcep::session::Capabilities;
use treesid_policy::FieldStep;
use treesid_policy::model::{ExplicitPath, Intent};
use treesid_protocol::table::{FromValue, Table, Value, ValueError};
use treesid_protocol::values::{Labels, Within};
use treesid_protocol::{SettingError, Settings};

pub use self::pce::PceSettings;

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
    /// What the PCC advertises in the Open message of each session, unless its PCE overrides that.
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
    /// Returns the capabilities that the Open advertises: trees, point-to-point SR Policies, colors
    /// and, if it is on, multipath.
    pub fn capabilities(&self) -> Capabilities {
        let mut capabilities =
            Capabilities::for_trees(ExplicitPath::MAX_SEGMENTS as u8, &self.codes)
                .with_sr_policies();
        capabilities.stateful.get_or_insert_default().insert(StatefulFlags::COLOR);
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
            let pce = PceSettings::read(value, settings.offer.codes)?;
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
                codes: table
                    .optional_with("code_points", |value| {
                        code_points(value, CodePoints::default())
                    })?
                    .unwrap_or_default(),
                multipath: table
                    .value("multipath")
                    .map_or(Ok(default.offer.multipath), multipath)?,
            },
        })
    }
}

/// Reads a table of code points, which override those in `codes`.
fn code_points(value: &Value, mut codes: CodePoints) -> Result<CodePoints, ValueError> {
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
