//! The page, in Chromium. The tests leave screenshots in `target/tmp/screenshots`.

mod editing;
mod map;

use serde_json::json;

use super::api::guarded_controller;
use super::rig::*;
use crate::support::browser::*;

const MARKUP: &str = "<img src=x onerror=\"document.title='run'\">";

fn node(name: &str) -> String {
    format!("#map [data-node='{name}']")
}

/// Waits until the map has exactly these links in elements of this kind.
#[track_caller]
fn await_links(browser: &Browser, kind: &str, links: &str) {
    let names = format!("[...document.querySelectorAll('#map {kind}')].map(it => it.dataset.link)");
    browser.await_value(&format!("{names}.sort().join(' ')"), json!(links));
}

/// Clicks halfway between two nodes.
fn click_link(browser: &Browser, a: &str, b: &str) {
    let [[x1, y1], [x2, y2]] = [a, b].map(|name| browser.middle_of(&node(name)));
    browser.click_at([(x1 + x2) / 2, (y1 + y2) / 2]);
}

/// Refused requests are logged too, and some tests make those on purpose.
#[track_caller]
fn assert_no_complaint(browser: &Browser) {
    let complaints = browser.complaints();
    assert!(complaints.iter().all(|it| it["source"] == "network"), "{complaints:#?}");
}

#[test]
fn it_draws_the_chosen_tree_follows_changes_and_shows_names_as_text() {
    let tables = format!("{QUICK}link_retry_seconds = 600\n");
    let mut rig = Rig::with(&tables, |topology| topology.replace("\"R7\"", &format!("{MARKUP:?}")));
    let policy = json!({ "root": "R1", "tree_id": 1, "name": MARKUP, "leaves": ["R2", MARKUP], "candidate_paths": [{ "name": MARKUP }] });
    assert_eq!(rig.request("POST", "/policies", &policy.to_string()).0, 201);
    // This is the form of release 0.1.0's links.
    let browser = Browser::open(&format!("{}/#192.0.2.1/1", rig.url()));
    await_links(&browser, ".active .branch", "l1-2 l2-5 l5-7");
    assert_eq!(browser.texts("#map .label").len(), 7);

    rig.network().set_link((2, 5), false);
    await_links(&browser, ".active .branch", "l1-2 l2-4 l4-7");
    await_links(&browser, ".failed", "l2-5");
    browser.await_text("#content", "Instance 2");
    rig.network().router(7).is_offline = true;
    browser.await_text("#content .warning", MARKUP);
    browser.press_on("Edit");
    browser.await_text("#outcome", MARKUP);
    for tab in ["Alerts", "Sessions", "Policies", "Problems"] {
        browser.press_on(tab);
        browser.await_text("#tabs [aria-current]", tab);
        browser.await_text("#content", MARKUP);
    }
    browser.await_text("#content", "l2-5: a router reports a branch on it down");
    assert_eq!(browser.texts(".badge"), ["3"]);
    browser.screenshot("problems");
    browser.keys("/img");
    browser.await_text("#matches", MARKUP);
    browser.keys(ENTER);
    browser.await_text("#content h2", MARKUP);
    assert_eq!(
        browser.evaluate("[document.images.length, document.title]"),
        json!([0, "treesid controller"])
    );

    rig.json("policy add R6 2 R3");
    browser.press_on("Policies");
    browser.await_texts(".entry", |entries| entries.len() == 2);
    browser.type_into("#filter", "R6");
    browser.await_texts(".entry", |entries| entries.len() == 1 && entries[0].starts_with("upR6 2"));
    browser.click(".entry");
    await_links(&browser, ".active .branch", "l3-6");
    let is_own = "performance.getEntriesByType('resource').every(entry => entry.name.startsWith(location.origin))";
    assert_eq!((browser.evaluate(is_own), browser.complaints()), (json!(true), vec![]));

    rig.controller.kill();
    browser.await_text("#notice", "does not answer");
}

#[test]
fn it_asks_for_the_token() {
    let token_file = tempfile::NamedTempFile::new().unwrap();
    let controller = guarded_controller(token_file.path());
    let browser = Browser::open(&format!("http://{}/#view=sessions", controller.api().unwrap()));
    browser.await_text("#notice", "the token is missing or wrong");
    browser.type_into("#token", "0123456789abcdef\n");
    browser.await_text("#content", "192.0.2.1");
}

#[test]
fn it_shows_what_two_trees_share_in_the_dark_and_on_a_small_screen() {
    let rig = Rig::new();
    rig.json("policy add R2 1 R7 --standby node");
    rig.json("policy add R1 2 R6 R7 --standby link --live-live");
    let browser = Browser::open(&format!("{}/#policy=192.0.2.2/1", rig.url()));
    browser.await_text(".disjointness", "Shares no node with main.");
    await_links(&browser, ".shared", "");

    // R1 has only one link, so both trees need it.
    browser.go_to(&format!("{}/#policy=192.0.2.1/2", rig.url()));
    browser.await_text(".disjointness", "One failure can cut R6, R7 off from both");
    browser.await_text("#content .warning", "both trees need link l1-2 to reach R6");
    let shared =
        rig.json("policy show R1 2")["candidate_paths"][1]["disjointness"]["shared_links"].take();
    let shared: Vec<String> = serde_json::from_value(shared).unwrap();
    await_links(&browser, ".shared", &shared.join(" "));
    assert!(shared.contains(&"l1-2".into()) && browser.texts(".disjointness a") == shared);

    let background = "getComputedStyle(document.body).backgroundColor";
    let (light, dark) = (json!("rgb(243, 245, 247)"), json!("rgb(17, 22, 27)"));
    browser.await_value(background, light.clone());
    browser.prefer_dark();
    browser.await_value(background, dark);
    browser.screenshot("shared-dark");
    browser.press_on("Dark");
    browser.await_value(background, light);
    browser.resize(500, 900);
    let covered = "[...document.querySelectorAll('.node')].filter(it => it.getBoundingClientRect().bottom < panel.offsetTop && it.getBoundingClientRect().right < innerWidth).length";
    browser.await_value(covered, json!(7));
    browser.screenshot("narrow");
    assert_no_complaint(&browser);
}
