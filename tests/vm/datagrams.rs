//! Batched datagrams on stock kernels, from a host and from a head-end that is Linux itself.

use treesid_lab::vm::{Kernel, Machine};

use super::on;
use crate::live::datagrams::*;
use crate::live::rig::*;
use crate::support::cli::run;
use crate::support::node::*;
use crate::support::plane::{Plane, srv6_sid_of};

#[test]
fn a_batch_is_split_or_dropped_by_name_whatever_it_is_inside() {
    on(&[Kernel::V6_1, Kernel::V6_12].map(|kernel| Machine::new(kernel, &[])), |machine| {
        let modules = ["-a", "bridge", "mpls_iptunnel", "mpls_gso"];
        run(std::process::Command::new("modprobe").args(modules)).succeeded();
        let mut rig = looped_rig();
        rig.connect("a", "");
        ["src", "a"].into_iter().for_each(|port| bridge(&rig, port));
        let (sid, mac) = (srv6_sid_of(102), mac_text(own_mac("a")));
        rig.peers["a"]
            .ip(&format!(
                "address add 2001:db8:a::1/64 dev eth0 nodad
                neighbor add 10.0.0.1 lladdr {mac} dev eth0\nneighbor add fe80::1 lladdr {mac} dev eth0
                route add {sid} via fe80::1 dev eth0
                route add 232.1.1.2/32 encap mpls 101 via 10.0.0.1 dev eth0
                route add 232.1.1.3/32 encap seg6 mode encap segs {sid} dev eth0"
            ))
            .unwrap();
        let leaf = segment(3, "sid = $102\nleaf = true") + &service("out6", 3, "egress = [\"rx\"]");
        let more =
            "[[interface]]\nname = \"a\"\nsr = true\n".to_owned() + &Plane::Srv6.expand(&leaf);
        let router = start(&rig, &(looped_tree(Plane::Mpls) + &more));

        let flows =
            [("src", GROUPS[0]), ("src", GROUPS[1]), ("a", "232.1.1.2"), ("a", "232.1.1.3")];
        for (count, (port, group)) in (1..).zip(flows) {
            println!("From {port} to {group}");
            let channel = Channel::open(&rig, port, group);
            if machine.kernel == Kernel::V6_1 {
                // Its packet sockets cannot say where a batch's datagrams end.
                channel.send_batch(200, 1000);
                await_shown(&router, "counters", "/drops/segmentation_offload", count);
                assert_eq!(show(&router, "counters")["sent"]["packets"], 0);
            } else {
                channel.assert_batches_arrive_as_datagrams();
            }
        }
    });
}
