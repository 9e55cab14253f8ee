//! The page, in Chromium.

use serde_json::json;

use super::api::guarded_controller;
use super::rig::*;
use crate::support::browser::Browser;

const MARKUP: &str = "<img src=x onerror=\"document.title='run'\">";

fn has(text: &str) -> impl Fn(&[String]) -> bool {
    move |found| found.iter().any(|one| one.contains(text))
}

#[test]
fn it_draws_the_chosen_tree_follows_changes_and_shows_names_as_text() {
    let mut rig = Rig::with(QUICK, |topology| topology.replace("\"R7\"", &format!("{MARKUP:?}")));
    let policy = json!({ "root": "R1", "tree_id": 1, "name": MARKUP, "leaves": ["R2", MARKUP], "candidate_paths": [{ "name": MARKUP }] });
    assert_eq!(rig.request("POST", "/policies", &policy.to_string()).0, 201);
    let browser = Browser::open(&rig.url());
    let tree = "#map .tree.active";
    browser.await_texts(tree, |links| links == ["l1-2", "l2-5", "l5-7"]);
    assert_eq!(
        [
            browser.texts("#map .node").len(),
            browser.texts("#map .link").len(),
            browser.texts("#routers .up").len()
        ],
        [7, 8, 7]
    );
    let corners = "new Set([...document.querySelectorAll('#map .node')].map(node => [node.x, node.y].map(at => Math.round(at.baseVal.value / 30)).join())).size";
    assert_eq!(browser.evaluate(corners), 7, "each node has its own place");

    rig.json("link l2-5 --down");
    browser.await_texts(tree, |links| links == ["l1-2", "l2-4", "l4-7"]);
    browser.await_texts("#detail", has("Instance 2"));
    assert_eq!(browser.texts("#map .link.down"), ["l2-5: down"]);
    rig.network().router(7).is_offline = true;
    for panel in ["#alerts", "#policies", "#detail", "#routers", "#map"] {
        browser.await_texts(panel, has(MARKUP));
    }
    assert_eq!(
        browser.evaluate("[document.images.length, document.title]"),
        json!([0, "treesid controller"])
    );

    rig.json("policy add R6 2 R3");
    browser.type_into("#filter", "R6");
    browser.await_texts("#policies a", |entries| {
        entries.len() == 1 && entries[0].starts_with("upR6 2")
    });
    browser.click("#policies a");
    browser.await_texts(tree, |links| links == ["l3-6"]);
    let is_own = "performance.getEntriesByType('resource').every(entry => entry.name.startsWith(location.origin))";
    assert_eq!((browser.evaluate(is_own), browser.complaints()), (json!(true), vec![]));

    rig.controller.kill();
    browser.await_texts("#notice", has("does not answer"));
}

#[test]
fn it_asks_for_the_token() {
    let token_file = tempfile::NamedTempFile::new().unwrap();
    let controller = guarded_controller(token_file.path());
    let browser = Browser::open(&format!("http://{}", controller.api().unwrap()));
    browser.await_texts("#notice", has("the token is missing or wrong"));
    browser.type_into("#token", "0123456789abcdef\n");
    browser.await_texts("#routers", has("192.0.2.1"));
}
