//! The package on Debian 12's own kernels.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use treesid_lab::vm::{Kernel, Machine};

use super::{is_guest, on, target};
use crate::support::cli::{binary, run};
use crate::support::package::build_package;
use crate::support::scale::repeats;

/// The host's triggers would rebuild its manual index, which takes minutes in a guest.
pub const INSTALL: &str = "dpkg --install --no-triggers";

/// Returns the package of a build. The host makes it, where a guest finds it.
pub fn package_of(build: &Path) -> PathBuf {
    let package = target().join("vm").join(build.file_name().unwrap()).with_extension("deb");
    static BUILT: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    let mut built = BUILT.lock().unwrap();
    if !is_guest() && !built.contains(&package) {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir_all(package.parent().unwrap()).unwrap();
        std::fs::copy(build_package(build, folder.path()), &package).unwrap();
        built.push(package.clone());
    }
    package
}

#[test]
fn the_package_installs_and_its_demo_passes() {
    let package = package_of(binary());
    let machines = [Kernel::V6_1, Kernel::V6_12].map(|kernel| Machine::new(kernel, &[]));
    // The demo takes minutes in emulation, so the usual run has only the stricter verifier.
    on(&machines[..repeats(1, 2)], |machine| {
        run(Command::new("env").args(INSTALL.split(' ')).arg(&package)).succeeded();
        run(Command::new("id").arg("treesid")).succeeded();
        let switchovers = format!("--switchovers={}", repeats(10, 100));
        let report =
            run(Command::new("/usr/bin/treesid").args(["demo", "--json", &switchovers])).json();
        assert_eq!(report["mode"], "namespaces");
        // Before Linux 6.3 a veth cannot send from XDP, so the demo has no restarts.
        assert_eq!(
            ["joins", "restarts", "live_live"].map(|scene| report[scene]["exact"].as_bool()),
            [Some(true), (machine.kernel != Kernel::V6_1).then_some(true), Some(true)]
        );
        assert_eq!(report["runs"].as_array().unwrap().len(), 2);
        for run in report["runs"].as_array().unwrap() {
            println!("NOTE: {} packets over {}", run["sent"], run["dataplane"]);
            assert_eq!(run["exact"], true);
        }
    });
}
