//! Changing policies and links from the page.

use super::*;

#[test]
fn a_policy_is_made_by_clicking_and_nothing_changes_before_it_is_committed() {
    let rig = Rig::new();
    rig.json("policy add R1 1 R2");
    rig.take_requests();
    let browser = Browser::open(&rig.url());
    browser.press_on("New policy");
    browser.await_text("#editor-hint", "Click the root");
    for name in ["R1", "R6", "R3", "R7", "R3"] {
        browser.click_at(browser.middle_of(&node(name)));
    }
    browser.await_text("#outcome", "main: cost 5 \u{b7} 5 links");
    await_links(&browser, ".planned .branch", "l1-2 l2-3 l2-5 l3-6 l5-7");

    browser.press_on("Constraints");
    browser.type_into("[name='constraints.exclude_nodes']", "R5, R9");
    browser.await_text("#outcome", "Path main: Avoid these nodes: the topology has no node \"R9\"");
    assert_eq!(
        browser.evaluate("[commit.disabled, document.querySelector('[aria-invalid]').value]"),
        json!([true, "R5, R9"])
    );
    browser.keys("\u{e003}4");
    await_links(&browser, ".planned .branch", "l1-2 l2-3 l3-6 l6-7");
    browser.type_into("[name='constraints.bandwidth_mbps']", "500");
    browser.await_text("#outcome .warning", "500 Mbit/s");
    browser.keys("\u{e003}");
    browser.await_text("#outcome", "main: cost 4");
    browser.screenshot("editor");
    assert_eq!(
        (rig.json("show status")["policies"].as_u64(), rig.take_requests()),
        (Some(1), vec![])
    );

    browser.press_on("Create");
    await_links(&browser, ".active .branch", "l1-2 l2-3 l3-6 l6-7");
    assert_eq!(rig.network().deliveries((1, 2)), [6, 7]);
    let constraints = &rig.json("policy show R1 2")["candidate_paths"][0]["spec"]["constraints"];
    assert_eq!(
        json!([constraints["exclude_nodes"], constraints["bandwidth_mbps"]]),
        json!([["R5", "R4"], 50])
    );

    browser.press_on("Edit");
    browser.await_text("#outcome", "cost 4, unchanged");
    browser.press_on("R7 \u{d7}");
    browser.await_text("#outcome", "cost 4 \u{2192} 3");
    await_links(&browser, ".before .branch", "l1-2 l2-3 l3-6 l6-7");
    browser.press_on("Save");
    await_links(&browser, ".active .branch", "l1-2 l2-3 l3-6");
    browser.press_on("Delete");
    browser.accept_dialog();
    browser.await_texts(".entry", |entries| entries.len() == 1);
    assert_no_complaint(&browser);
}

#[test]
fn a_link_is_taken_out_after_a_look_at_the_trees_that_would_move() {
    let rig = Rig::new();
    for words in ["R1 1 R2 R6 R7", "R1 2 R5 --name lonely --exclude-nodes R7", "R6 3 R3"] {
        rig.json(&format!("policy add {words}"));
    }
    let (faults, _, browser) =
        (rig.watch(&[2, 6, 7]), rig.take_requests(), Browser::open(&rig.url()));
    click_link(&browser, "R2", "R5");
    browser.press_on("Take out of service");
    browser.await_text("#plan", "2 policies would change1 policy would lose leaves.");
    assert_eq!(browser.texts(".move button"), ["R1 2 \u{b7} lonely", "R1 1"]);
    browser.press_on("R1 1");
    await_links(&browser, ".before .branch", "l1-2 l2-3 l2-5 l3-6 l5-7");
    await_links(&browser, ".planned .branch", "l1-2 l2-3 l2-4 l3-6 l4-7");
    browser.screenshot("maintenance");
    assert_eq!(rig.take_requests(), [""; 0]);

    browser.press_on("Take it out");
    await_links(&browser, ".maintenance", "l2-5");
    assert_eq!(of_segments(&rig.settled(), "node"), "R1 R2 R3 R4 R6 R7");
    browser.press_on("Put back in service");
    browser.await_texts(".move button", |moved| moved == ["R1 2 \u{b7} lonely"]);
    browser.press_on("Put it back");
    await_links(&browser, ".maintenance", "");
    faults.assert_none();
    assert_no_complaint(&browser);
}

#[test]
fn the_keyboard_alone_makes_a_pair_of_trees_and_takes_a_link_out() {
    let rig = Rig::new();
    let browser = Browser::open(&rig.url());
    let press = |text| {
        browser.tab_to(text);
        browser.keys(ENTER);
    };
    browser.await_text("#totals", "7 of 7 sessions up");
    browser.middle_of(&node("R2"));
    browser.keys(&format!("/r{DOWN}{ENTER}"));
    browser.await_text("#content h2", "R2");
    press("New policy from here");
    browser.await_value("document.activeElement.name", json!("leaves"));
    browser.keys(&format!("R7, 192.0.2.6{ENTER}"));
    press("Add a standby");
    browser.await_text("#outcome", "standby: cost");
    browser.await_text("#outcome", "Shares no link with main.");
    press("Create");
    browser.await_text("#content", "Path standby standby");
    assert_eq!(rig.network().deliveries((2, 1)), [6, 7]);

    browser.keys(&format!("/l6-7{ENTER}"));
    browser.await_text("#content h2", "l6-7");
    press("Take out of service");
    browser.await_text("#plan", "1 policy would change");
    press("Take it out");
    await_links(&browser, ".maintenance", "l6-7");
    browser.keys(ESCAPE);
    browser.await_text("#content h2", "R2 1");

    browser.keys("m0");
    let ([x, y], [far_x, _]) = (browser.middle_of(&node("R2")), browser.middle_of(&node("R7")));
    browser.keys(RIGHT);
    assert_eq!(browser.middle_of(&node("R2")), [x - 80, y]);
    browser.keys("-");
    assert!(
        (browser.middle_of(&node("R7"))[0] - browser.middle_of(&node("R2"))[0]).abs()
            < (far_x - x).abs()
    );
    assert_no_complaint(&browser);
}
