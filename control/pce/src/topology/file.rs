//! The topology file.

use std::path::Path;

use serde::Deserialize;
use treesid_operator::{ConfigError, Diagnostic, Source};

use super::{Graph, Link, Node, Topology};

#[derive(Default, Deserialize)]
#[serde(default)]
struct File {
    node: Vec<Node>,
    link: Vec<Link>,
}

impl Graph {
    /// Reads and checks a topology file, which must have at least one node.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let source = Source::read(path)?;
        let File { node, link } = source.deserialize()?;
        // A reload of a file that was cut to nothing would take every tree down.
        if node.is_empty() {
            let cure = "add a [[node]], or leave `topology` out of the configuration";
            return Err(
                Diagnostic::of_file(source.name(), "the topology has no nodes", cure).into()
            );
        }
        Self::new(Topology { nodes: node, links: link }).map_err(|error| {
            // The file's lists have singular names, as its tables do.
            source.error_at(
                &error.field.replacen("s[", "[", 1),
                error.cause,
                "correct it, or leave it out",
            )
        })
    }
}
