//! Headless Chromium, by way of WebDriver.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command};

use base64::prelude::*;
use serde_json::{Value, json};
use tempfile::TempDir;
use treesid_lab::{wait_for, wait_until};

use super::http::request;

/// These are WebDriver's codes for keys.
const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";
pub const ESCAPE: &str = "\u{e00c}";
pub const RIGHT: &str = "\u{e014}";
pub const DOWN: &str = "\u{e015}";

pub struct Browser {
    driver: Child,
    session: String,
    _folder: TempDir,
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("log");
        let mut command = Command::new("chromedriver");
        let driver = command
            .arg("--port=0")
            .env("TMPDIR", folder.path())
            .stdout(File::create(&log).unwrap())
            .spawn()
            .expect("chromedriver runs");
        let port = || {
            fs::read_to_string(&log)
                .ok()?
                .split_once("successfully on port ")?
                .1
                .split_once('.')
                .map(|(port, _)| port.to_owned())
        };
        let port = wait_for("chromedriver", || Ok(port())).unwrap();
        let mut browser =
            Self { driver, session: format!("http://127.0.0.1:{port}/session"), _folder: folder };

        let quiet = "--disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --no-proxy-server";
        let mut flags: Vec<_> = quiet
            .split(' ')
            .chain(["--headless", "--disable-gpu", "--window-size=1400,900"])
            .collect();
        flags.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*");
        flags.extend(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
        let wanted = json!({ "goog:chromeOptions": { "args": flags }, "goog:loggingPrefs": { "browser": "WARNING" } });
        let session = browser.post("", json!({ "capabilities": { "alwaysMatch": wanted } }));
        browser.session += &format!("/{}", session["sessionId"].as_str().unwrap());
        browser.go_to(url);
        browser
    }

    pub fn go_to(&self, url: &str) {
        self.post("/url", json!({ "url": url }));
    }

    fn post(&self, route: &str, body: Value) -> Value {
        let (status, mut answer) =
            request("POST", &format!("{}{route}", self.session), &[], &body.to_string());
        assert_eq!(status, 200, "{answer}");
        answer["value"].take()
    }

    pub fn evaluate(&self, expression: &str) -> Value {
        self.post("/execute/sync", json!({ "script": format!("return {expression}"), "args": [] }))
    }

    /// The text of each element that matches.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        serde_json::from_value(self.evaluate(&format!(
            "[...document.querySelectorAll({selector:?})].map(found => found.textContent)"
        )))
        .unwrap()
    }

    #[track_caller]
    pub fn await_texts(&self, selector: &str, holds: impl Fn(&[String]) -> bool) {
        let waited = wait_until("the page", || Ok(holds(&self.texts(selector))));
        assert!(
            waited.is_ok(),
            "{selector} has {:?}; the console has {:?}",
            self.texts(selector),
            self.complaints()
        );
    }

    /// Waits until some element that matches has `text` in it.
    #[track_caller]
    pub fn await_text(&self, selector: &str, text: &str) {
        self.await_texts(selector, |found| found.iter().any(|one| one.contains(text)));
    }

    /// Waits until a JavaScript expression has this value.
    #[track_caller]
    pub fn await_value(&self, expression: &str, expected: Value) {
        let waited = wait_until("the page", || Ok(self.evaluate(expression) == expected));
        let found = || self.evaluate(expression);
        assert!(
            waited.is_ok(),
            "{expression} is {}, not {expected}: {:?}",
            found(),
            self.complaints()
        );
    }

    /// Returns the middle of the first element that matches, once there is one and the map is drawn.
    #[track_caller]
    pub fn middle_of(&self, selector: &str) -> [i64; 2] {
        self.await_texts(selector, |found| !found.is_empty());
        let middle = "({ x, y, width, height }) => [x + width / 2, y + height / 2].map(Math.round)";
        let script = format!(
            "requestAnimationFrame(() => arguments[0](({middle})(document.querySelector({selector:?}).getBoundingClientRect())))"
        );
        serde_json::from_value(self.post("/execute/async", json!({ "script": script, "args": [] })))
            .unwrap()
    }

    fn perform(&self, device: &str, actions: Value) {
        self.post(
            "/actions",
            json!({ "actions": [{ "type": device, "id": device, "actions": actions }] }),
        );
    }

    /// Presses the mouse at one point of the window, and lets go at another.
    pub fn drag(&self, from: [i64; 2], to: [i64; 2]) {
        let [from, to] = [from, to].map(|[x, y]| json!({ "type": "pointerMove", "x": x, "y": y }));
        let [down, up] = ["pointerDown", "pointerUp"].map(|it| json!({ "type": it, "button": 0 }));
        self.perform("pointer", json!([from, down, to, up]));
    }

    pub fn click_at(&self, point: [i64; 2]) {
        self.drag(point, point);
    }

    pub fn turn_wheel(&self, [x, y]: [i64; 2], pixels: i64) {
        self.perform(
            "wheel",
            json!([{ "type": "scroll", "x": x, "y": y, "deltaX": 0, "deltaY": pixels }]),
        );
    }

    /// Types into whatever has the focus.
    pub fn keys(&self, text: &str) {
        let stroke = |key: char| ["keyDown", "keyUp"].map(|it| json!({ "type": it, "value": key }));
        self.perform("key", text.chars().flat_map(stroke).collect());
    }

    /// Presses Tab until the focus is on something with this text or name.
    #[track_caller]
    pub fn tab_to(&self, text: &str) {
        let name = "(it => it.matches('input, select') ? it.name || it.id : it.matches('a, button, summary') ? it.textContent : '')";
        let is_there = format!("{name}(document.activeElement).startsWith({text:?})");
        for _ in 0..80 {
            if self.evaluate(&is_there) == true {
                return;
            }
            self.keys(TAB);
        }
        panic!("Tab does not lead to {text}");
    }

    /// Clicks the button or the link whose text starts so, once it can be clicked.
    #[track_caller]
    pub fn press_on(&self, text: &str) {
        let is_it = format!(
            "it => it.textContent.startsWith({text:?}) && it.checkVisibility() && !it.disabled"
        );
        let find =
            format!("[...document.querySelectorAll('a, button, summary')].find({is_it}) ?? null");
        self.await_value(&format!("({find}) !== null"), json!(true));
        self.act_on(self.evaluate(&find), "click", json!({}));
    }

    pub fn accept_dialog(&self) {
        self.post("/alert/accept", json!({}));
    }

    pub fn prefer_dark(&self) {
        let features = json!({ "features": [{ "name": "prefers-color-scheme", "value": "dark" }] });
        self.post(
            "/goog/cdp/execute",
            json!({ "cmd": "Emulation.setEmulatedMedia", "params": features }),
        );
    }

    pub fn resize(&self, width: u32, height: u32) {
        self.post("/window/rect", json!({ "width": width, "height": height }));
    }

    /// Saves the window as `NAME.png` in `target/tmp/screenshots`, for a person to look at.
    pub fn screenshot(&self, name: &str) {
        self.middle_of("body");
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots");
        let (_, answer) = request("GET", &format!("{}/screenshot", self.session), &[], "");
        let image = BASE64_STANDARD.decode(answer["value"].as_str().unwrap()).unwrap();
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join(format!("{name}.png")), image).unwrap();
    }

    fn act(&self, selector: &str, action: &str, body: Value) {
        let found = self.post("/element", json!({ "using": "css selector", "value": selector }));
        self.act_on(found, action, body);
    }

    fn act_on(&self, found: Value, action: &str, body: Value) {
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.post(&format!("/element/{id}/{action}"), body);
    }

    pub fn click(&self, selector: &str) {
        self.act(selector, "click", json!({}));
    }

    pub fn type_into(&self, selector: &str, text: &str) {
        self.act(selector, "value", json!({ "text": text }));
    }

    /// The console's warnings and errors since the last call.
    pub fn complaints(&self) -> Vec<Value> {
        serde_json::from_value(self.post("/se/log", json!({ "type": "browser" }))).unwrap()
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        request("DELETE", &self.session, &[], "");
        let _ = self.driver.kill();
        let _ = self.driver.wait();
    }
}
