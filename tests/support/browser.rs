//! Headless Chromium, by way of WebDriver.

use std::fs::{self, File};
use std::process::{Child, Command};

use serde_json::{Value, json};
use tempfile::TempDir;
use treesid_lab::{wait_for, wait_until};

use super::http::request;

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

    fn act(&self, selector: &str, action: &str, body: Value) {
        let found = self.post("/element", json!({ "using": "css selector", "value": selector }));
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
