//! The configuration file.

mod dataplane;
mod items;
mod operation;
mod outline;
mod pcep;
mod protection;
mod reader;
mod values;

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;
use std::path::{Path, PathBuf};

use toml::de::DeTable;
pub use treesid_operator::Source;
use treesid_operator::{Diagnostic, Refusal, Severity};
use treesid_policy::model::{Intent, InterfaceName, Key, MacAddr};
use treesid_policy::{Problem, Router, Step};

pub use self::dataplane::DataplaneSettings;
pub use self::operation::MetricsSettings;
use self::outline::Outline;
pub use self::pcep::{Offer, PceSettings, PcepSettings};
pub use self::protection::{BfdSettings, ProtectionSettings};
use self::reader::Fault;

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
    source: Source,
    /// Where each item is in its section.
    positions: HashMap<Key, (&'static str, usize)>,
}

impl Config {
    pub fn load(path: &Path) -> Result<Self, Refusal> {
        Self::parse(Source::read(path)?)
    }

    pub fn parse(source: Source) -> Result<Self, Refusal> {
        let mut config = Self::default();
        let errors = items::read_file(source.text(), &mut config);
        if !errors.is_empty() {
            return Err(Refusal(source.diagnose(Severity::Error, errors)));
        }
        config.source = source;
        let mut router = Router::new(1);
        router
            .commit(Intent::default().changes_to(&config.intent))
            .map_err(|problems| config.refuse(problems))?;
        let warnings = config.locate(router.advice(!config.pcep.pces.is_empty()));
        config.warnings = config.source.diagnose(Severity::Warning, warnings);
        Ok(config)
    }

    pub fn file_name(&self) -> &str {
        self.source.name()
    }

    pub(crate) fn refuse(&self, problems: Vec<Problem>) -> Refusal {
        Refusal(self.source.diagnose(Severity::Error, self.locate(problems)))
    }

    pub(crate) fn refuse_interface(
        &self,
        name: InterfaceName,
        cause: String,
        cure: String,
    ) -> Refusal {
        self.refuse(vec![Problem {
            key: Key::Interface(name),
            field: vec![Step::Field("name")],
            cause,
            cure,
        }])
    }

    pub(crate) fn refuse_setting(
        &self,
        (section, key): (&'static str, &'static str),
        cause: String,
        cure: String,
    ) -> Refusal {
        let fault = self.faults([(vec![Step::Field(section), Step::Field(key)], cause, cure)]);
        Refusal(self.source.diagnose(Severity::Error, fault))
    }

    /// A fault in the `[[pce]]` with this index.
    pub(crate) fn refuse_pce(&self, index: usize, cause: String, cure: &str) -> Refusal {
        let fault =
            self.faults([(vec![Step::Field("pce"), Step::Index(index)], cause, cure.into())]);
        Refusal(self.source.diagnose(Severity::Error, fault))
    }

    fn locate(&self, problems: Vec<Problem>) -> Vec<Fault> {
        if problems.is_empty() {
            return Vec::new();
        }
        self.faults(problems.into_iter().map(|Problem { key, field, cause, cure }| {
            let item = match self.positions.get(&key) {
                Some(&(section, index)) => vec![Step::Field(section), Step::Index(index)],
                None => vec![Step::Field("node")],
            };
            ([item, field].concat(), cause, cure)
        }))
    }

    /// Parses the file again, since faults are rare and its tree is large.
    fn faults(
        &self,
        problems: impl IntoIterator<Item = (Vec<Step>, String, String)>,
    ) -> Vec<Fault> {
        let (text, mut by_batch) = (self.source.text(), BTreeMap::<_, Vec<_>>::new());
        let outline = Outline::of(text);
        for (mut path, cause, cure) in problems {
            let batch = match &mut path[..] {
                [Step::Field(section), Step::Index(index), ..] => {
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
                    .map(|(path, cause, cure)| Fault { span: span_of(root, &path), cause, cure })
                    .collect()
            })
        });
        faults.collect()
    }
}

/// A field that was left out is shown at its table.
fn span_of(root: &DeTable, path: &[Step]) -> Range<usize> {
    let [Step::Field(section), inner @ ..] = path else { return 0..0 };
    let mut steps = inner.iter();
    let values = std::iter::successors(root.get(*section), |value| match *steps.next()? {
        Step::Field(name) => value.get_ref().get(name),
        Step::Index(index) => value.get_ref().get(index),
    });
    values.last().map(|value| value.span()).unwrap_or_default()
}
