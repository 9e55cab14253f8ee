//! The documentation against the product.

use std::fs;

use strum::{EnumMessage, VariantArray};
use treesid_engine::outcome::{DropReason, KernelReason};
use treesid_lab::appendix::{LEAVES, MemoryLab, ROUTERS, Scenario, Span};

use super::in_memory::parse;
use crate::support::cli::{repository, treesid};

fn page(name: &str) -> String {
    fs::read_to_string(repository().join("docs").join(name)).unwrap()
}

/// Returns the page's TOML blocks, joined.
pub fn toml_of(name: &str) -> String {
    let page = page(name);
    page.split("```toml\n").skip(1).map(|block| block.split("```").next().unwrap()).collect()
}

/// `UPDATE_EXAMPLES=1` rewrites them.
#[test]
fn the_examples_are_the_labs_configurations_and_pass_check_without_a_warning() {
    for (name, scenario) in Scenario::examples() {
        let folder = repository().join("docs/examples").join(&name);
        for router in ROUTERS {
            let (path, text) =
                (folder.join(format!("r{router}.toml")), scenario.config_for_replay(router));
            if std::env::var_os("UPDATE_EXAMPLES").is_some() {
                fs::create_dir_all(&folder).and_then(|()| fs::write(&path, &text)).unwrap();
            }
            assert_eq!(fs::read_to_string(&path).unwrap(), text, "{}", path.display());
            assert_eq!(treesid(&[&"check", &path]).succeeded().stderr, "");
        }
        let frames = MemoryLab::new(|router| page(&format!("examples/{name}/r{router}.toml")))
            .unwrap()
            .trace(b"data")
            .unwrap();
        let reached: Vec<_> = frames
            .iter()
            .map(|frame| frame.span)
            .filter(|span| matches!(span, Span::ToReceiver(_)))
            .collect();
        assert_eq!(reached, LEAVES.map(Span::ToReceiver), "{name}");
    }
}

#[test]
fn every_counter_is_documented_with_the_text_that_show_prints() {
    let row = |name: &str, meaning: Option<&str>| format!("| `{name}` | {} |", meaning.unwrap());
    let drops =
        DropReason::VARIANTS.iter().map(|reason| row(reason.into(), reason.get_documentation()));
    let passes =
        KernelReason::VARIANTS.iter().map(|reason| row(reason.into(), reason.get_documentation()));
    let page = page("counters.md");
    assert_eq!(
        page.lines().filter(|line| line.starts_with("| `")).collect::<Vec<_>>(),
        drops.chain(passes).collect::<Vec<_>>()
    );
}

#[test]
fn the_reference_pages_snippets_make_one_valid_file() {
    let config = parse(&toml_of("configuration.md"));
    assert_eq!(config.warnings, []);
    assert!(!config.intent.services.is_empty());
}
