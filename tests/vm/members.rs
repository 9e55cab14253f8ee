//! Ports that are members of the devices which only a virtual machine's kernel has.

use std::process::Command;

use treesid_lab::vm::{Kernel, Machine};

use super::on;
use crate::live::host::{assert_transit_forwards, transit};
use crate::live::rig::*;
use crate::support::cli::run;

#[test]
fn a_member_of_a_bond_a_team_or_open_vswitch_names_the_device_to_use() {
    on(&[Machine::new(Kernel::V6_12, &[])], |_| {
        run(Command::new("modprobe").args([
            "-a",
            "bonding",
            "bridge",
            "team",
            "openvswitch",
            "vrf",
        ]))
        .succeeded();
        let rig = Rig::new(&["a", "b", "c", "rx"]);
        rig.node
            .ip("link add name blue up type vrf table 7\nlink set dev b master blue\n\
                 link add name bond0 type bond mode active-backup\nlink add name team0 type team\n\
                 link set dev c down\nlink set dev c master bond0\n\
                 link set dev rx down\nlink set dev rx master team0")
            .unwrap();
        let more = "[[interface]]\nname = \"c\"\nsr = true\n[[interface]]\nname = \"rx\"\n";
        let router = rig.start(&(transit() + more));
        let awaits = |port: &str, upper: &str| {
            let advice =
                format!("{port} is under {upper}, which has the addresses; use {upper} as");
            await_logged(&router, &advice);
        };
        awaits("c", "bond0");
        awaits("rx", "team0");
        // The member of a VRF keeps its neighbors.
        assert_transit_forwards(&rig);
        assert!(!router.log().contains("b is under"));

        rig.node.ip("link add name br0 type bridge\nlink set dev bond0 master br0").unwrap();
        awaits("c", "br0");
        run(rig.node.command("ovs-dpctl").args(["add-dp", "switch", "a"])).succeeded();
        awaits("a", "its Open vSwitch bridge");
    });
}
