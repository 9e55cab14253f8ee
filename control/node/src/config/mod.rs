//! The configuration file.

mod dataplane;
mod items;
mod operation;
mod outline;

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::path::{Path, PathBuf};

use toml::de::DeTable;
pub use treesid_operator::Source;
use treesid_operator::{ConfigError, Diagnostic, Severity};
use treesid_policy::model::{Intent, InterfaceName, Key, MacAddr};
use treesid_policy::{FieldStep, Router, ValidationError};
use treesid_protocol::{SettingError, SettingsMap};

pub use self::dataplane::DataplaneSettings;
pub use self::operation::MetricsSettings;
use self::outline::Outline;
pub use treesid_pcc::{Offer, PceSettings, PcepSettings};
pub use treesid_protection::{BfdSettings, ProtectionSettings};
use treesid_protocol::table::ValueError;

/// What a live node asks the kernel for.
#[derive(Clone, Copy, Debug, Default)]
pub struct DeclaredLink {
    pub mac: Option<MacAddr>,
    pub mtu: Option<u32>,
}

/// A configuration that is valid in itself. A live node may still refuse it, for a missing interface.
#[derive(Debug, Default)]
pub struct Config {
    pub intent: Intent,
    pub dataplane: DataplaneSettings,
    pub pcep: PcepSettings,
    pub protection: ProtectionSettings,
    pub metrics: MetricsSettings,
    pub state_directory: Option<PathBuf>,
    pub links: BTreeMap<InterfaceName, DeclaredLink>,
    pub warnings: Vec<Diagnostic>,
    /// The settings of every protocol, those of `pcep` and `protection` included.
    pub(crate) protocols: SettingsMap,
    source: Source,
    /// Where each item is in its section.
    positions: HashMap<Key, (&'static str, usize)>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        Self::parse(Source::read(path)?)
    }

    pub fn parse(source: Source) -> Result<Self, ConfigError> {
        let mut config = Self::default();
        let errors = items::read_file(source.text(), &mut config);
        if !errors.is_empty() {
            return Err(ConfigError(source.diagnose(Severity::Error, errors)));
        }
        config.source = source;
        let mut router = Router::new(1);
        router
            .commit(Intent::default().changes_to(&config.intent))
            .map_err(|problems| config.refuse(problems))?;
        let warnings = config.locate(router.warnings(!config.pcep.pces.is_empty()));
        config.warnings = config.source.diagnose(Severity::Warning, warnings);
        Ok(config)
    }

    pub fn file_name(&self) -> &str {
        self.source.name()
    }

    pub(crate) fn refuse(&self, problems: Vec<ValidationError>) -> ConfigError {
        ConfigError(self.source.diagnose(Severity::Error, self.locate(problems)))
    }

    pub(crate) fn refuse_interface(
        &self,
        name: InterfaceName,
        cause: String,
        cure: String,
    ) -> ConfigError {
        self.refuse(vec![ValidationError {
            key: Key::Interface(name),
            field: vec![FieldStep::Field("name")],
            cause,
            cure,
        }])
    }

    pub(crate) fn refuse_setting(
        &self,
        (section, key): (&'static str, &'static str),
        cause: String,
        cure: String,
    ) -> ConfigError {
        let fault =
            self.faults([(vec![FieldStep::Field(section), FieldStep::Field(key)], cause, cure)]);
        ConfigError(self.source.diagnose(Severity::Error, fault))
    }

    /// Checks what the protocols' settings need of this host, such as key files.
    pub(crate) fn check_host(&self) -> Result<(), ConfigError> {
        self.protocols.check_host().map_err(|SettingError { path, cause, cure }| {
            ConfigError(self.source.diagnose(Severity::Error, self.faults([(path, cause, cure)])))
        })
    }

    fn locate(&self, problems: Vec<ValidationError>) -> Vec<ValueError> {
        if problems.is_empty() {
            return Vec::new();
        }
        self.faults(problems.into_iter().map(|ValidationError { key, field, cause, cure }| {
            let item = match self.positions.get(&key) {
                Some(&(section, index)) => vec![FieldStep::Field(section), FieldStep::Index(index)],
                None => vec![FieldStep::Field("node")],
            };
            ([item, field].concat(), cause, cure)
        }))
    }

    /// Parses the file again, since faults are rare and its tree is large.
    fn faults(
        &self,
        problems: impl IntoIterator<Item = (Vec<FieldStep>, String, String)>,
    ) -> Vec<ValueError> {
        let (text, mut by_batch) = (self.source.text(), BTreeMap::<_, Vec<_>>::new());
        let outline = Outline::of(text);
        for (mut path, cause, cure) in problems {
            let batch = match &mut path[..] {
                [FieldStep::Field(section), FieldStep::Index(index), ..] => {
                    let batches = outline.batches(section);
                    let place =
                        batches.partition_point(|batch| batch.first_item <= *index).checked_sub(1);
                    place
                        .inspect(|&place| *index -= batches[place].first_item)
                        .map(|place| (*section, place))
                }
                _ => None,
            };
            by_batch.entry(batch).or_default().push((path, cause, cure));
        }
        let faults = by_batch.into_iter().flat_map(|(batch, problems)| {
            let piece =
                batch.map_or(&outline.head, |(section, place)| &outline.batches(section)[place]);
            piece.read(text, |root| {
                problems
                    .into_iter()
                    .map(|(path, cause, cure)| ValueError {
                        span: span_of(root, &path),
                        cause,
                        cure,
                    })
                    .collect()
            })
        });
        faults.collect()
    }
}

/// A field that was left out is shown at its table.
fn span_of(root: &DeTable, path: &[FieldStep]) -> Range<usize> {
    let [FieldStep::Field(section), inner @ ..] = path else { return 0..0 };
    let mut steps = inner.iter();
    let values = std::iter::successors(root.get(*section), |value| match *steps.next()? {
        FieldStep::Field(name) => value.get_ref().get(name),
        FieldStep::Index(index) => value.get_ref().get(index),
    });
    values.last().map(|value| value.span()).unwrap_or_default()
}
