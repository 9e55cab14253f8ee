//! The file's sections, and the items of the model that they give.

mod node;
mod path;
mod sr_policy;
mod trees;
mod unicast;

use treesid_policy::model::Change;
use treesid_protocol::table::{Table, Value, ValueError};

use super::chunks::ChunkedFile;
use super::{Config, operation};
use crate::protocols::PROTOCOLS;

type ReadItem = fn(&Value, &mut Config) -> Result<Change, ValueError>;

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

/// Reads all that it can, so that one run reports the errors of every item.
pub fn read_file(text: &str, config: &mut Config) -> Vec<ValueError> {
    let (file_chunks, mut in_batches) = (ChunkedFile::of(text), Vec::new());
    let in_head = file_chunks.head.read(text, |head| {
        let (head, mut errors) = (Table::root(head), Vec::new());
        read_settings(&head, config, &mut errors);
        for section in REPEATED {
            errors.extend(read_items(&head, section, config));
            for batch in file_chunks.batches(section.0) {
                in_batches.extend(
                    batch.read(text, |items| read_items(&Table::root(items), section, config)),
                );
            }
            // A protocol's settings name interfaces, and the later items depend on those settings.
            if section.0 == "interface" {
                read_protocols(&head, config, &mut errors);
            }
        }
        errors.extend(
            sr_policy::classes(&head).map(|classes| config.intent.node.classes = classes).err(),
        );
        errors
    });
    in_head.into_iter().chain(in_batches).collect()
}

fn read_settings(file: &Table, config: &mut Config, errors: &mut Vec<ValueError>) {
    let known: Vec<_> = ["node", "dataplane"]
        .into_iter()
        .chain(REPEATED.map(|(name, _)| name))
        .chain(["forwarding_class"])
        .chain(PROTOCOLS.iter().flat_map(|protocol| protocol.keys()).copied())
        .chain(["metrics", "state"])
        .collect();
    errors.extend(file.check_keys(&known).err());
    errors.extend(node::node(file).map(|node| config.intent.node = node).err());
    errors.extend(
        file.optional("dataplane")
            .map(|settings| config.dataplane = settings.unwrap_or_default())
            .err(),
    );
    errors.extend(
        file.optional("metrics")
            .map(|settings| config.metrics = settings.unwrap_or_default())
            .err(),
    );
    errors.extend(operation::state_directory(file).map(|path| config.state_directory = path).err());
}

fn read_protocols(file: &Table, config: &mut Config, errors: &mut Vec<ValueError>) {
    for protocol in PROTOCOLS {
        errors.extend(protocol.read(file, &config.intent, &mut config.protocols).err());
    }
    config.pcep = config.protocols.get().cloned().unwrap_or_default();
    config.protection = config.protocols.get().cloned().unwrap_or_default();
}

fn read_items(
    file: &Table,
    (section, read): (&'static str, ReadItem),
    config: &mut Config,
) -> Vec<ValueError> {
    let error =
        |value| read(value, config).and_then(|item| add(config, item, section, value)).err();
    file.section(section)
        .map_or_else(|error| vec![error], |values| values.iter().filter_map(error).collect())
}

fn add(
    config: &mut Config,
    item: Change,
    section: &'static str,
    value: &Value,
) -> Result<(), ValueError> {
    let key = item.key();
    if !config.intent.apply(item).is_removal() {
        return Err(ValueError::new(
            value.span(),
            format!("{key} is defined twice"),
            "remove one of the two, or merge them",
        ));
    }
    config.keys.entry(section).or_default().push(key);
    Ok(())
}
