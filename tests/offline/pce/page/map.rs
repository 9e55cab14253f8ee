//! The map of a real backbone, and of a large network.

use serde_json::Value;
use treesid_lab::simulated::Simulation;
use treesid_lab::{ControllerProcess, Loopback};

use super::*;
use crate::offline::samples::sample_folder;
use crate::support::cli::binary;

/// Starts so many routers, and a controller with a topology that may have more nodes.
fn start(routers: u8, links: &[(u8, u8, &str)], edit: impl FnOnce(String) -> String) -> Rig {
    let loopback = Loopback::fresh();
    let topology = edit(Simulation::topology(loopback, routers, links));
    let tables = loopback.tables() + "wait_seconds = 600\n" + QUICK;
    let controller = ControllerProcess::start(binary(), None, &tables, &topology).unwrap();
    Rig::around(controller, loopback, routers)
}

/// Counts the pairs of matching elements that overlap on the screen.
fn overlaps(browser: &Browser, selector: &str) -> Value {
    let boxes = format!(
        "[...document.querySelectorAll({selector:?})].map(it => it.getBoundingClientRect())"
    );
    let meets = "a.left + 1 < b.right && b.left + 1 < a.right && a.top + 1 < b.bottom && b.top + 1 < a.bottom";
    browser.evaluate(&format!(
        "{boxes}.flatMap((a, index, all) => all.slice(index + 1).filter(b => {meets})).length"
    ))
}

#[test]
fn germany50_is_laid_out_with_every_name_readable() {
    let Some(folder) = sample_folder("topologies") else { return };
    let sample: Value =
        std::fs::read_to_string(folder.join("germany50.json")).unwrap().parse().unwrap();
    let [nodes, edges] = ["nodes", "edges"].map(|list| sample[list].as_array().unwrap());
    let number = |id: &Value| id.as_u64().unwrap() as u8 + 1;
    let keys =
        Vec::from_iter(edges.iter().map(|it| format!("igp = {:.0}", it["dist"].as_f64().unwrap())));
    let links = edges
        .iter()
        .zip(&keys)
        .map(|(it, keys)| (number(&it["source"]), number(&it["target"]), &keys[..]));
    let rename = |text: String, it: &Value| {
        text.replace(&format!("\"R{}\"", number(&it["id"])), &it["name"].to_string())
    };
    let rig = start(50, &Vec::from_iter(links), |text| nodes.iter().fold(text, rename));
    let browser = Browser::open(&rig.url());
    browser.await_texts("#map .label", |labels| labels.len() == 50);
    assert_eq!(overlaps(&browser, "#map .label, #map .node, #panel"), 0);
    browser.screenshot("germany50");

    rig.json(
        "policy add Frankfurt 1 Berlin Hamburg Muenchen Koeln Dresden --standby link --name tv",
    );
    browser.press_on("upFrankfurt 1");
    browser.await_text(".disjointness", "Shares no link");
    browser.screenshot("germany50-trees");
    assert_no_complaint(&browser);
}

#[test]
fn among_750_nodes_labels_thin_out_and_a_tree_or_a_node_can_be_found() {
    // The core is a grid of 6 by 5 routers. Each has three rings of eight nodes, which end at the next.
    let across = (1..=30).filter(|it| it % 6 != 0).map(|it| (it, it + 1, ""));
    let links = Vec::from_iter(across.chain((1..=24).map(|it| (it, it + 6, ""))));
    let access = |index: u32| {
        let (core, place) = (1 + index / 24, index % 8);
        let name = |index: u32| format!("access-{}-{}", 1 + index / 24, index % 24);
        let link = |other: String| {
            format!("[[link]]\na = {{ node = {other:?} }}\nb = {{ node = {:?} }}\n", name(index))
        };
        let before = if place == 0 { format!("R{core}") } else { name(index - 1) };
        let after = (place == 7)
            .then(|| link(format!("R{}", if core % 6 == 0 { core - 1 } else { core + 1 })));
        let address = std::net::Ipv4Addr::from(0x0a00_0001 + index);
        format!(
            "[[node]]\nname = {:?}\naddress = \"{address}\"\n{}{}",
            name(index),
            link(before),
            after.unwrap_or_default()
        )
    };
    let rig = start(30, &links, |text| text + &String::from_iter((0..720).map(access)));
    rig.json("policy add R8 1 R1 R17 R28");
    let browser = Browser::open(&rig.url());
    browser.await_texts("#map .node", |nodes| nodes.len() == 750);
    let shown = browser.texts("#map .label").len();
    assert!((20..400).contains(&shown), "{shown} labels");
    assert_eq!(overlaps(&browser, "#map .label"), 0);
    let fills = "JSON.stringify(map.getBoundingClientRect()) === JSON.stringify(new DOMRect(0, 44, innerWidth, innerHeight - 44))";
    assert_eq!(browser.evaluate(fills), true);
    browser.screenshot("750");

    // The wheel zooms about the pointer, and dragging moves the map.
    let [x, y] = browser.middle_of(&node("R15"));
    browser.turn_wheel([x, y], -600);
    browser.await_texts("#map .node", |nodes| nodes.len() < 400);
    browser.drag([x + 30, y + 30], [x + 80, y + 10]);
    let [new_x, new_y] = browser.middle_of(&node("R15"));
    assert!((new_x - x - 50).abs() < 4 && (new_y - y + 20).abs() < 4, "{x} {y} to {new_x} {new_y}");
    browser.keys(&format!("/access-30-17{ENTER}"));
    browser.await_text("#map .label", "access-30-17");
    browser.await_text("#content", "10.0.2.202");
    browser.screenshot("750-found");

    browser.press_on("Policies");
    browser.press_on("upR8 1");
    for name in ["R8", "R1", "R17", "R28"] {
        browser.await_texts("#map .label.marked", |labels| labels.iter().any(|it| it == name));
    }
    browser.screenshot("750-tree");
    browser.click("#alone");
    let on_tree = of_segments(&rig.json("policy show R8 1"), "node").split(' ').count();
    browser.await_texts("#map .node", |nodes| nodes.len() == on_tree);
    assert_eq!(browser.texts("#map .label").len(), on_tree);
    browser.screenshot("750-alone");
    assert_no_complaint(&browser);
}
