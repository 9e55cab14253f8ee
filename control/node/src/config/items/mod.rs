//! The file's sections, and the items of the model that they give.

mod node;
mod sr_policy;
mod trees;
mod unicast;

use treesid_policy::model::Change;

use super::outline::Outline;
use super::reader::{Fault, Table, Value};
use super::{Config, PcepSettings, ProtectionSettings, operation};

type ReadItem = fn(&Value, &mut Config) -> Result<Change, Fault>;

const REPEATED: [(&str, ReadItem); 9] = [
    ("interface", node::interface),
    ("neighbor", |value, _| unicast::neighbor(value)),
    ("route", |value, _| unicast::route(value)),
    ("label", |value, _| unicast::label(value)),
    ("local_sid", |value, _| unicast::local_sid(value)),
    ("sr_policy", |value, _| sr_policy::sr_policy(value)),
    ("segment", |value, _| trees::segment(value)),
    ("policy", |value, config| trees::policy(value, !config.pcep.pces.is_empty())),
    ("service", |value, _| trees::service(value)),
];

/// Reads all that it can, so that one run reports the faults of every item.
pub fn read_file(text: &str, config: &mut Config) -> Vec<Fault> {
    let (outline, mut in_batches) = (Outline::of(text), Vec::new());
    let in_head = outline.head.read(text, |head| {
        let (head, mut errors) = (Table::root(head), Vec::new());
        read_settings(&head, config, &mut errors);
        for section in REPEATED {
            errors.extend(read_items(&head, section, 0, config));
            for batch in outline.batches(section.0) {
                in_batches.extend(batch.read(text, |items| {
                    read_items(&Table::root(items), section, batch.first_item, config)
                }));
            }
        }
        errors.extend(
            sr_policy::classes(&head).map(|classes| config.intent.node.classes = classes).err(),
        );
        errors.extend(
            ProtectionSettings::read(&head, &config.intent)
                .map(|settings| config.protection = settings)
                .err(),
        );
        errors
    });
    in_head.into_iter().chain(in_batches).collect()
}

fn read_settings(file: &Table, config: &mut Config, errors: &mut Vec<Fault>) {
    let known: Vec<_> = ["node", "dataplane"]
        .into_iter()
        .chain(REPEATED.map(|(name, _)| name))
        .chain(["forwarding_class", "protection", "bfd", "pcep", "pce", "metrics", "state"])
        .collect();
    errors.extend(file.allow(&known).err());
    errors.extend(node::node(file).map(|node| config.intent.node = node).err());
    errors.extend(
        file.optional("dataplane")
            .map(|settings| config.dataplane = settings.unwrap_or_default())
            .err(),
    );
    errors.extend(PcepSettings::read(file).map(|settings| config.pcep = settings).err());
    errors.extend(
        file.optional("metrics")
            .map(|settings| config.metrics = settings.unwrap_or_default())
            .err(),
    );
    errors.extend(operation::state_directory(file).map(|path| config.state_directory = path).err());
}

fn read_items(
    file: &Table,
    (section, read): (&'static str, ReadItem),
    first: usize,
    config: &mut Config,
) -> Vec<Fault> {
    let fault = |(index, value)| {
        read(value, config).and_then(|item| add(config, item, (section, index), value)).err()
    };
    file.section(section).map_or_else(
        |fault| vec![fault],
        |values| (first..).zip(values).filter_map(fault).collect(),
    )
}

fn add(
    config: &mut Config,
    item: Change,
    position: (&'static str, usize),
    value: &Value,
) -> Result<(), Fault> {
    let key = item.key();
    if config.positions.insert(key.clone(), position).is_some() {
        return Err(Fault::new(
            value.span(),
            format!("{key} is defined twice"),
            "remove one of the two, or merge them",
        ));
    }
    config.intent.apply(item);
    Ok(())
}
