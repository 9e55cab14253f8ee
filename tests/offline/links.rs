//! The documentation's links, and the paths of source files that it names.

use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use crate::support::cli::repository;

fn pages() -> Vec<PathBuf> {
    let in_folder = |folder: &str| fs::read_dir(repository().join(folder)).unwrap();
    let files = ["", "docs", "docs/examples", "tests/released"].into_iter().flat_map(in_folder);
    let paths = files.map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "md")).collect()
}

fn events(page: &Path) -> Vec<Event<'static>> {
    let text = fs::read_to_string(page).unwrap();
    Parser::new_ext(&text, Options::ENABLE_TABLES).map(Event::into_static).collect()
}

/// Returns the anchors that GitHub gives the page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let (mut anchors, mut text) = (Vec::new(), String::new());
    for event in events(page) {
        match event {
            Event::Start(Tag::Heading { .. }) => text.clear(),
            Event::Text(part) | Event::Code(part) => text.push_str(&part),
            Event::End(TagEnd::Heading(_)) => {
                let kept = |c: char| c.is_alphanumeric() || " -_".contains(c);
                anchors.push(text.to_lowercase().replace(|c| !kept(c), "").replace(' ', "-"));
            }
            _ => {}
        }
    }
    anchors
}

#[test]
fn every_link_leads_to_a_file_and_a_heading_that_exist() {
    let (mut checked, mut broken) = (0, Vec::new());
    for page in pages() {
        for event in events(&page) {
            let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event
            else {
                continue;
            };
            if dest_url.contains("://") {
                continue;
            }
            let (file, anchor) = dest_url.split_once('#').unwrap_or((&dest_url, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let has_anchor = || anchor.is_empty() || anchors(&target).iter().any(|a| a == anchor);
            if !(target.exists() && has_anchor()) {
                broken.push(format!("{}: {dest_url}", page.display()));
            }
            checked += 1;
        }
    }
    assert!(checked > 0, "no link was found");
    assert!(broken.is_empty(), "{broken:#?}");
}

#[test]
fn every_source_path_that_a_page_names_exists() {
    const FOLDERS: [&str; 7] =
        ["bench/", "bpf/", "control/", "engine/", "packaging/", "tests/", "tools/"];
    let (mut checked, mut missing) = (0, Vec::new());
    for page in pages() {
        for event in events(&page) {
            let Event::Code(code) = event else { continue };
            // A command's arguments follow its path.
            let path = code.split(' ').next().unwrap();
            if FOLDERS.iter().any(|folder| path.starts_with(folder)) {
                if !repository().join(path).exists() {
                    missing.push(format!("{}: {path}", page.display()));
                }
                checked += 1;
            }
        }
    }
    assert!(checked > 0, "no path was found");
    assert!(missing.is_empty(), "{missing:#?}");
}
