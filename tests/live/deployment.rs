//! The Debian package, and the router as its unit runs it.

use std::fs::{self, File};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::net::UnixDatagram;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::prober::Prober;
use super::rig::*;
use crate::support::cli::{binary, exit_of, run};
use crate::support::node::*;
use crate::support::package::build_package;
use crate::support::plane::Plane;
use crate::support::unit::{self, USER};

fn open_folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
    folder
}

#[test]
fn the_package_has_all_its_parts_and_its_binary_runs_the_demo() {
    let (_guard, folder) = (exclusive(), open_folder());
    let package = build_package(binary(), folder.path());
    let root = folder.path().join("root");
    run(Command::new("dpkg-deb").arg("--extract").arg(&package).arg(&root)).succeeded();
    assert!(
        run(Command::new("dpkg-deb").args(["--field", &package, "Depends"]))
            .stdout
            .contains("libelf1")
    );
    for file in [
        "man/man1/treesid.1.gz",
        "man/man1/treesid-pce-policy-add.1.gz",
        "zsh/vendor-completions/_treesid",
        "treesid/grafana.json",
    ] {
        assert!(root.join("usr/share").join(file).is_file(), "{file}");
    }
    let complete = "source usr/share/bash-completion/completions/treesid; COMP_WORDS=(treesid trac); COMP_CWORD=1; _treesid treesid trac treesid; echo $COMPREPLY";
    assert_eq!(
        run(Command::new("bash").args(["-c", complete]).current_dir(&root)).stdout,
        "traceroute\n"
    );

    let installed = root.join("usr/bin/treesid");
    for (unit, exposure) in [("treesid.service", "30"), ("treesid-pce.service", "20")] {
        let (path, moved) = (root.join("lib/systemd/system").join(unit), folder.path().join(unit));
        fs::write(
            &moved,
            fs::read_to_string(&path)
                .unwrap()
                .replace("/usr/bin/treesid", installed.to_str().unwrap()),
        )
        .unwrap();
        assert_eq!(
            run(Command::new("systemd-analyze")
                .args(["verify", "--man=no", "--recursive-errors=no"])
                .arg(&moved))
            .succeeded()
            .stderr,
            ""
        );
        run(Command::new("systemd-analyze")
            .args(["security", "--offline=yes", "--threshold", exposure])
            .arg(&path))
        .succeeded();
    }
    let treesid = |words: &str| {
        run(Command::new(&installed).args(words.split(' ')).current_dir(&root)).succeeded()
    };
    assert_eq!(treesid("check usr/share/doc/treesid/docs/examples/server/router.toml").stderr, "");
    let report = treesid("demo --json --switchovers 3").json();
    assert!(report["mode"] == "namespaces" && report["runs"][1]["switchovers"] == 3, "{report}");
}

/// Runs `arguments` as an ordinary user with `capabilities`, and hears what it tells systemd.
fn supervise(
    rig: &Rig,
    folder: &Path,
    capabilities: &str,
    arguments: &str,
) -> (Child, impl Fn(&str)) {
    let (socket, user) = (UnixDatagram::bind(folder.join("notify")).unwrap(), USER.to_string());
    run(Command::new("cp").arg(binary()).arg(folder)).succeeded();
    [folder, &folder.join("notify")].iter().for_each(|path| chown(path, Some(USER), None).unwrap());
    socket.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    let mut command = rig.node.command("setpriv");
    command.args([
        "--reuid",
        &user,
        "--regid",
        &user,
        "--clear-groups",
        "--no-new-privs",
        "--pdeathsig",
        "KILL",
    ]);
    command
        .args(["--inh-caps", capabilities, "--ambient-caps", capabilities, "./treesid"])
        .args(arguments.split(' '));
    let log = folder.join("log");
    let child = command
        .current_dir(folder)
        .env("NOTIFY_SOCKET", folder.join("notify"))
        .stderr(File::create(&log).unwrap())
        .spawn()
        .unwrap();
    let hears = move |wanted: &str| {
        let mut buffer = [0; 64];
        let heard = treesid_lab::wait_until(wanted, || {
            let len = socket.recv(&mut buffer)?;
            Ok(buffer[..len] == *format!("{wanted}\n").as_bytes())
        });
        heard.unwrap_or_else(|error| panic!("{error}: {:?}", fs::read_to_string(&log)));
    };
    (child, hears)
}

fn stop(mut child: Child, hears: impl Fn(&str)) {
    hears("WATCHDOG=1");
    kill(Pid::from_raw(child.id() as i32), Signal::SIGTERM).unwrap();
    hears("STOPPING=1");
    assert!(exit_of(&mut child).success());
}

#[test]
fn the_router_works_as_an_ordinary_user_with_its_units_capabilities() {
    let (rig, folder) = (Rig::new(&PORTS), open_folder());
    rig.set_gro("b", "on");
    rig.node.ip("address add 192.0.2.2 dev lo").unwrap();
    let granted = unit::capabilities();
    let items = root(1, "", "sid = 15001\nleaf = true\nbranch = [{ sid = 101, @c }]")
        + &segment(2, "sid = 15002\nbranch = [{ sid = 102, @b }]");
    let kept = format!(
        "[state]\ndirectory = {:?}\n[[bfd]]\ninterface = \"b\"\npeer = \"fe80::2\"\n",
        folder.path().join("state")
    );
    fs::write(folder.path().join("router.toml"), config(&items) + &kept).unwrap();
    let (child, hears) = supervise(
        &rig,
        folder.path(),
        &granted,
        "run --config router.toml --socket socket --log-level debug",
    );
    hears("READY=1");

    let mut prober = Prober::new(&rig, Plane::Mpls);
    prober.sees(15001, &[("c", &[101])]);
    prober.sees(15002, &[("b", &[102])]);
    let as_user = |user, words: &str| {
        run(Command::new(folder.path().join("treesid"))
            .args(words.split(' '))
            .args(["--socket", "socket"])
            .current_dir(&folder)
            .uid(user))
    };
    assert_eq!(as_user(USER, "show workers --json").json()["received_in_xdp"], 20);
    for words in [
        "apply router.toml",
        "capture --seconds 0 --write frames",
        "explain a --label 15002",
        "ping 1 --count 1 --leaf 192.0.2.2",
    ] {
        as_user(USER, words).succeeded();
    }
    as_user(USER + 1, "show segments").failed_with(&["run this as the router's user"]);
    stop(child, hears);
    let log = fs::read_to_string(folder.path().join("log")).unwrap();
    assert!(!log.contains("ordinary priority") && !log.contains("cannot"), "{log}");
    assert_eq!(
        fs::metadata(folder.path().join("state/router.state")).unwrap().permissions().mode()
            & 0o777,
        0o600
    );
}

#[test]
fn the_controller_needs_no_capability_and_tells_systemd_how_it_is() {
    let (rig, folder) = (Rig::new(&[]), open_folder());
    fs::write(folder.path().join("pce.toml"), "database = \"pce.db\"\n").unwrap();
    let (child, hears) = supervise(&rig, folder.path(), "-all", "pce run --config pce.toml");
    hears("READY=1");
    stop(child, hears);
}
