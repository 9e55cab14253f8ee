//! Checking a scrape against Prometheus's own tool, the manual and the dashboard.

use std::fs::{self, File};
use std::process::Command;

use serde_json::{Value, json};

use super::cli::{repository, run};

fn names(text: &str) -> Vec<&str> {
    let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
    words.filter(|word| word.starts_with("treesid_")).collect()
}

fn read(path: &str) -> String {
    fs::read_to_string(repository().join(path)).unwrap()
}

/// Checks that promtool passes `scrape`, and that the manual has each of its metrics.
pub fn assert_valid_and_documented(scrape: &str) {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, scrape).unwrap();
    let input = File::open(&file).unwrap();
    let checked = run(Command::new("promtool").args(["check", "metrics"]).stdin(input));
    assert_eq!(checked.succeeded().stderr, "");
    let page = read("docs/monitoring.md");
    for family in scrape.lines().filter(|line| line.starts_with("# TYPE")).flat_map(names) {
        let name = &family["treesid_".len()..];
        assert!(page.contains(&format!("`{name}`")), "{name} is not documented");
    }
}

/// `scrape` is of a router or of a controller, and must have all that the dashboard asks of one.
pub fn assert_fit_for_dashboard(scrape: &str) {
    assert_valid_and_documented(scrape);
    let folder = tempfile::tempdir().unwrap();
    let (rules, served) = (folder.path().join("rules"), names(scrape));
    let (text, is_of_controller) =
        (read("packaging/grafana.json"), |it: &str| it.contains("_pce_"));
    for name in names(&text) {
        let is_expected = is_of_controller(name) == is_of_controller(served[0]);
        assert!(!is_expected || served.contains(&name), "the dashboard's {name} is not served");
    }

    let (dashboard, mut queries) = (text.parse::<Value>().unwrap(), Vec::new());
    for panel in dashboard["panels"].as_array().unwrap().iter().filter(|it| it["type"] != "row") {
        assert!(
            !names(&panel["targets"].to_string()).is_empty(),
            "{} asks for nothing",
            panel["title"]
        );
        queries.extend(panel["targets"].as_array().unwrap());
    }
    assert!(!queries.is_empty(), "the dashboard has no panels");
    let rule = |(index, query): (usize, &Value)| {
        let expression = query["expr"].as_str().unwrap().replace("$__rate_interval", "1m");
        json!({ "record": format!("query:{index}"), "expr": expression })
    };
    let all = Vec::from_iter(queries.into_iter().enumerate().map(rule));
    fs::write(&rules, json!({ "groups": [{ "name": "dashboard", "rules": all }] }).to_string())
        .unwrap();
    run(Command::new("promtool").args(["check", "rules"]).arg(rules)).succeeded();
}
