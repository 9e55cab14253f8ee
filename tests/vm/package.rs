//! The package on Debian 12's own kernels.

use std::process::Command;

use treesid_lab::vm::{Kernel, Machine};

use super::{is_guest, is_whole_matrix, on, target};
use crate::support::cli::{binary, repository, run};

#[test]
fn the_package_installs_and_its_demo_passes() {
    let package = target().join("vm/treesid.deb");
    if !is_guest() {
        let folder = tempfile::tempdir().unwrap();
        let built =
            run(Command::new(repository().join("tools/package")).arg(binary()).arg(folder.path()))
                .succeeded();
        std::fs::create_dir_all(package.parent().unwrap()).unwrap();
        std::fs::copy(built.stdout.trim(), &package).unwrap();
    }
    let machines = [Kernel::V6_1, Kernel::V6_12].map(|kernel| Machine::new(kernel, &[]));
    // The demo takes minutes in emulation, so the usual run has only the stricter verifier.
    on(&machines[..if is_whole_matrix() { 2 } else { 1 }], |_| {
        // The host's triggers would rebuild its manual index, which takes minutes here.
        run(Command::new("dpkg").args(["--install", "--no-triggers"]).arg(&package)).succeeded();
        run(Command::new("id").arg("treesid")).succeeded();
        let report = run(Command::new("/usr/bin/treesid").args(["demo", "--json"])).json();
        assert_eq!(report["mode"], "namespaces");
        assert_eq!(report["joins"]["exact"], true);
        assert_eq!(report["runs"].as_array().unwrap().len(), 2);
        for run in report["runs"].as_array().unwrap() {
            println!("NOTE: {} packets over {}", run["sent"], run["dataplane"]);
            assert_eq!(run["exact"], true);
        }
    });
}
