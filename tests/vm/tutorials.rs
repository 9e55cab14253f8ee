//! Both tutorials on Debian's 6.12, run as they are written.

use treesid_lab::Namespace;
use treesid_lab::vm::{Kernel, Machine};

use super::on;
use crate::live::tutorial::{Shell, follow_the_tutorial, steps_of};

#[test]
#[ignore = "it runs with --whole-matrix, and on the host always"]
fn the_first_tutorial_prints_what_the_page_says() {
    on(&[Machine::new(Kernel::V6_12, &[])], |_| follow_the_tutorial());
}

#[test]
#[ignore = "it takes minutes, and runs with --whole-matrix"]
fn four_routers_with_frr_a_controller_and_a_vpn_need_files_of_at_most_20_lines() {
    on(&[Machine::new(Kernel::V6_12, &[])], |_| {
        let machine = Namespace::new().unwrap();
        Shell::open(&machine).follow(&steps_of("tutorial-network.md", 1), |shell, command, _| {
            if command.contains("treesid run") {
                let longest = shell.run("grep -c '' r?.toml | cut -d: -f2 | sort -n | tail -1");
                assert!(longest.trim().parse::<u32>().unwrap() <= 20, "{longest}");
            }
        });
    });
}
