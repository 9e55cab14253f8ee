//! What each release offered, as lists under `tests/released`. The README there says how they are recorded.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::{env, fs};

use serde_json::Value;

use super::certificates::Certificates;
use super::cli::repository;

pub type Lines = BTreeSet<String>;

/// The first release did not have what these files are about. Any other missing file is an error.
const NOT_IN_0_1_0: [&str; 11] = [
    "backup.json",
    "etcd.json",
    "keys/bench-membership.txt",
    "keys/bench-server.txt",
    "keys/failovers.txt",
    "keys/pce-cluster.txt",
    "keys/show-alarms.txt",
    "keys/show-bgp.txt",
    "keys/show-groups.txt",
    "keys/show-mvpn.txt",
    "pce-metrics.txt",
];

/// The folder of one release.
pub struct Release {
    folder: PathBuf,
    is_being_recorded: bool,
}

/// Every release, or only the one that `TREESID_RECORD` names.
pub fn releases() -> Vec<Release> {
    let parent = repository().join("tests/released");
    if let Some(version) = env::var_os("TREESID_RECORD") {
        return vec![Release { folder: parent.join(version), is_being_recorded: true }];
    }
    let folders = fs::read_dir(parent).unwrap().map(|entry| entry.unwrap().path());
    let folders = folders.filter(|folder| folder.join("api.rs").exists());
    let all = Vec::from_iter(folders.map(|folder| Release { folder, is_being_recorded: false }));
    assert!(!all.is_empty(), "no release is recorded");
    all
}

/// The releases that must have recorded a file.
pub fn releases_with(file: &str) -> Vec<Release> {
    let mut all = releases();
    all.retain(|release| !(release.folder.ends_with("0.1.0") && NOT_IN_0_1_0.contains(&file)));
    all
}

impl Release {
    /// The names of the release's TOML files.
    pub fn toml_files(&self) -> Lines {
        let names = fs::read_dir(&self.folder).unwrap().map(|it| it.unwrap().file_name());
        names
            .map(|name| name.display().to_string())
            .filter(|name| name.ends_with(".toml"))
            .collect()
    }

    #[track_caller]
    pub fn text(&self, file: &str) -> String {
        String::from_utf8(self.read(file)).unwrap()
    }

    #[track_caller]
    fn read(&self, file: &str) -> Vec<u8> {
        let path = self.folder.join(file);
        fs::read(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()))
    }

    /// A file that the release wrote. `record` makes it, once, and nothing overwrites it afterwards.
    #[track_caller]
    pub fn stored(&self, file: &str, record: impl FnOnce() -> Vec<u8>) -> Vec<u8> {
        let path = self.folder.join(file);
        if self.is_being_recorded && !path.exists() {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, record()).unwrap();
        }
        self.read(file)
    }

    /// Fails if this build has lost a line of the release's list. It may have more.
    #[track_caller]
    pub fn assert_kept(&self, list: &str, offered: &Lines) {
        let file = format!("{list}.txt");
        self.stored(&file, || String::from_iter(offered.iter().map(|it| it.clone() + "\n")).into());
        let (promised, release) = (self.text(&file), self.folder.file_name().unwrap().display());
        assert!(!promised.is_empty(), "{release}/{file} is empty");
        let lost = Vec::from_iter(promised.lines().filter(|line| !offered.contains(*line)));
        assert!(lost.is_empty(), "this build has lost, of {release}/{file}:\n{}", lost.join("\n"));
    }

    /// A folder with the release's TOML files and the secrets that they name. The router's absolute
    /// paths are changed to lead into it. `refused.toml` is the router's file with an error, and
    /// `warned.toml` has cause for a warning.
    pub fn installed(&self) -> Certificates {
        let folder = Certificates::new(&[("tls", "127.0.0.1")]);
        for secret in ["md5.key", "token"] {
            fs::write(folder.path(secret), "0123456789abcdef").unwrap();
        }
        for file in &self.toml_files() {
            let text = ["/etc/treesid/", "/var/lib/treesid"]
                .iter()
                .fold(self.text(file), |text, place| text.replace(place, &folder.path("")));
            fs::write(folder.path(file), text).unwrap();
        }
        let router = fs::read_to_string(folder.path("router.toml")).unwrap();
        for (file, from, to) in [
            ("refused.toml", "sr = true", "sr = 7"),
            ("warned.toml", "tree_id = 21\negress", "tree_id = 23\negress"),
        ] {
            fs::write(folder.path(file), router.replace(from, to)).unwrap();
        }
        folder
    }
}

/// Fails if this build has lost a line that any release has in this list.
#[track_caller]
pub fn assert_kept(list: &str, offered: &Lines) {
    for release in releases_with(&format!("{list}.txt")) {
        release.assert_kept(list, offered);
    }
}

/// For output that is slow to get, and that another test has anyway.
#[track_caller]
pub fn assert_keys_kept(list: &str, output: &Value) {
    assert_kept(&format!("keys/{list}"), &keys(list, output));
}

/// A line for each key, as in `show segments .segments[].sid`.
pub fn keys(source: &str, value: &Value) -> Lines {
    let mut lines = Lines::new();
    walk(value, "", &|_| "[]".into(), &mut |path, _| {
        if !path.is_empty() && !path.ends_with(']') {
            lines.insert(format!("{source} {path}"));
        }
    });
    lines
}

/// A line for each value, as in `show segments .segments[0].sid = 15001`. Reasons are prose, which may
/// be reworded.
pub fn values(source: &str, value: &Value) -> Lines {
    let mut lines = Lines::new();
    walk(value, "", &|index| format!("[{index}]"), &mut |path, value| match value {
        Value::Array(items) => drop(lines.insert(format!("{source} {path} has {}", items.len()))),
        Value::Object(_) => {}
        Value::String(_) if path.ends_with("reason") => {}
        _ => drop(lines.insert(format!("{source} {path} = {value}"))),
    });
    lines
}

/// A line for each metric with its type, and one for each of its labels.
pub fn metrics(text: &str) -> Lines {
    let mut lines = Lines::new();
    for line in text.lines() {
        lines.extend(line.strip_prefix("# TYPE ").map(String::from));
        if let Some((name, labels)) = line.split_once('{').filter(|_| !line.starts_with('#')) {
            let labels = labels.split(',').filter_map(|pair| pair.split_once("=\""));
            lines.extend(labels.map(|(label, _)| format!("{name}{{{label}}}")));
        }
    }
    lines
}

fn walk(
    value: &Value,
    path: &str,
    step: &dyn Fn(usize) -> String,
    visit: &mut dyn FnMut(&str, &Value),
) {
    visit(path, value);
    for (key, inner) in value.as_object().into_iter().flatten() {
        walk(inner, &format!("{path}.{key}"), step, visit);
    }
    for (index, inner) in value.as_array().into_iter().flatten().enumerate() {
        walk(inner, &format!("{path}{}", step(index)), step, visit);
    }
}
