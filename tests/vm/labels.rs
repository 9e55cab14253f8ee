//! Following the kernel's MPLS table and its labelled routes.

use nix::sys::signal::Signal;
use serde_json::json;
use treesid_lab::vm::{Kernel, Machine};

use super::on;
use crate::live::pcep::draft::{D, Lsp, N, cci, cci_with, ero};
use crate::live::pcep::pce::{Setting, towards, transit};
use crate::live::prober::{BranchPath, Prober};
use crate::live::rig::*;
use crate::support::cli::run;
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::plane::Plane;

const LOCAL_SID: &str = "2001:db8:cccc:2:fa::";
const R6: &str = "2001:db8:cccc:6:fa::";

pub fn load_mpls() {
    run(std::process::Command::new("modprobe").args(["-a", "mpls_router", "mpls_iptunnel"]))
        .succeeded();
}

#[test]
fn a_branch_follows_the_kernels_labels_unless_the_file_has_them() {
    on(&[Machine::new(Kernel::V6_12, &[])], |_| {
        load_mpls();
        let rig = Rig::new(&["a", "b", "c"]);
        rig.node.sysctl(&[("mpls/platform_labels", "100000")]).unwrap();
        let mpls = |words: &str| {
            drop(
                run(rig.node.command("ip").args(["-M", "route"]).args(words.split(' ')))
                    .succeeded(),
            )
        };
        mpls("add 16007 as 17007 via inet 10.0.1.2 dev b");
        let srv6 = format!(
            "sid = \"{LOCAL_SID}\"\nbranch = [{{ sid = \"{R6}\", segments = [\"2001:db8:cccc:5::\"] }}]"
        );
        let config = interfaces(&["a", "b", "c"])
            + &segment(1, "sid = 15000\nbranch = [{ sid = 101, segments = [16007] }]")
            + &segment(2, &srv6);
        let (router, mut prober) = (rig.start(&config), Prober::new(&rig, Plane::Mpls));
        prober.awaits(15000, &[("b", &[17007, 101])]);
        let steps: [(&str, BranchPath); 3] = [
            ("replace 16007 via inet6 fe80::2 dev c", ("c", &[101])),
            (
                "replace 16007 as 16005/24001/16007 via inet 10.0.1.2 dev b",
                ("b", &[16005, 24001, 16007, 101]),
            ),
            (
                "replace 16007 nexthop as 1000 via inet 10.0.1.2 dev b nexthop as 2000 via inet 10.0.2.2 dev c",
                ("c", &[2000, 101]),
            ),
        ];
        for (command, path) in steps {
            mpls(command);
            prober.awaits(15000, &[path]);
        }
        prober.awaits(15000, &[("b", &[1000, 101])]);

        router
            .apply(
                &(config.clone()
                    + &expand("[[label]]\nlabel = 16007\nvia = [{ @c, out_label = 99 }]")),
            )
            .unwrap();
        prober.sees(15000, &[("c", &[99, 101])]);
        router.apply(&config).unwrap();
        mpls("replace 16007 as 17007 via inet 10.0.1.2 dev b");

        // No event tells that a label has died with its link, or has come back.
        rig.node.ip("link set dev b down").unwrap();
        await_shown(
            &router,
            "segments",
            "/segments/0/branches/0/reason",
            "the kernel's route for label 16007 has no next hop that is up",
        );
        rig.node.ip("link set dev b up\naddress add fe80::1/64 dev b").unwrap();
        await_shown(&router, "segments", "/segments/0/branches/0/paths/0/sids/0", 17007);

        // Without penultimate-hop popping, a packet comes with this node's own SID above the tree's.
        mpls("add 16002 dev lo");
        let payload = group_v4(9).udp(&[7; 40]);
        rig.assert_forwards(
            &arriving("a", MPLS, &labels(&[(16002, 0, 9), (15000, 5, 9)], &payload)),
            &leaving("b", MPLS, &labels(&[(17007, 5, 255), (101, 5, 8)], &payload)),
        );
        mpls("del 16007");
        await_shown(
            &router,
            "segments",
            "/segments/0/branches/0/reason",
            "label 16007 is not known",
        );

        let outer = ip("2001:db8::1", LOCAL_SID, 64).class(0xa0).flow_label(7);
        let inner = outer.to(R6).ttl(63).carrying(4, &payload);
        let steered =
            ip(NODE_SOURCE, "2001:db8:cccc:5::", 64).class(0xa0).flow_label(7).carrying(41, &inner);
        ["b", "c"].into_iter().for_each(|port| rig.set_gro(port, "on"));
        for (commands, port, stack) in [
            ("route add 2001:db8:cccc::/48 encap mpls 16006 via fe80::2 dev b", "b", &[16006][..]),
            (
                "nexthop add id 1 encap mpls 16005/16006 via fe80::2 dev c\nroute replace 2001:db8:cccc::/48 nhid 1",
                "c",
                &[16005, 16006],
            ),
        ] {
            rig.node.ip(commands).unwrap();
            let entries = Vec::from_iter(stack.iter().map(|&label| (label, 5, 255)));
            rig.assert_forwards(
                &arriving("a", IPV6, &outer.carrying(4, &payload)),
                &leaving(port, MPLS, &labels(&entries, &steered)),
            );
            assert_eq!(
                show(&router, "segments")["segments"][1]["branches"][0]["paths"][0]["sids"][0],
                json!(stack[0])
            );
            await_shown(&router, "segments", "/segments/1/path", "xdp");
            let (before, receiver) = (packets_in_xdp(&router), rig.tap(port));
            rig.tap("a").send(&arriving("a", IPV6, &outer.carrying(4, &payload)).1).unwrap();
            let expected = leaving(port, MPLS, &labels(&entries, &steered)).1;
            assert_eq!(collect(&receiver, 1, is_mpls)[0], expected);
            assert!(packets_in_xdp(&router) > before);
        }
    });
}

#[test]
fn a_label_of_the_kernels_is_never_given_to_a_pce_and_a_collision_is_named() {
    /// RFC 9050 7.3.
    const ALLOCATE: u16 = 2;
    on(&[Machine::new(Kernel::V6_12, &[])], |_| {
        load_mpls();
        let (rig, folder) = (Rig::new(&PORTS), tempfile::tempdir().unwrap());
        rig.node.sysctl(&[("mpls/platform_labels", "100000")]).unwrap();
        let add_to_kernel = |rig: &Rig, label: u32, port: &str| {
            let route = format!("-M route add {label} via inet6 fe80::2 dev {port}");
            run(rig.node.command("ip").args(route.split(' '))).succeeded();
        };
        [15000, 15001, 15999, 16007].into_iter().for_each(|it| add_to_kernel(&rig, it, "c"));
        // The label of an adjacency that is down is still taken.
        add_to_kernel(&rig, 15998, "rx2");
        rig.node.ip("link set dev rx2 down").unwrap();
        let items = segment(9, "sid = 15000\nbranch = [{ sid = 101, @b }]")
            + &format!(
                "[[label]]\nlabel = 16007\nlocal = true\n[state]\ndirectory = {:?}\n",
                folder.path()
            );
        let mut setting = Setting::on(rig, &items);
        let mut prober = Prober::new(&setting.rig, Plane::Mpls);
        let of_file = "label 15000 of segment <192.0.2.1, 9, 1> is in the kernel's MPLS table too";
        await_logged(&setting.router, of_file);
        prober.awaits(15000, &[("b", &[101])]);

        let mut pce = setting.pce();
        let new = |cci: String| transit(1, "").new_one().with(N) + &cci + &ero(&towards("b", 501));
        pce.initiate(&new(cci(1, 15001))).is_refused(31, 2);
        await_logged(&setting.router, "label 15001 is in the kernel's MPLS table");
        let plsp_id = pce.initiate(&new(cci_with(1, ALLOCATE, 0, ""))).succeeds();
        prober.awaits(15997, &[("b", &[501])]);

        // When the kernel comes second, the segment stays, can be changed, and is restored.
        add_to_kernel(&setting.rig, 15997, "c");
        await_logged(&setting.router, "label 15997 of segment <192.0.2.1, 1, 1>");
        let same = Lsp { plsp_id, ..transit(1, "") };
        pce.update(&(same.with(N | D) + &cci(1, 15997) + &ero(&towards("b", 502)))).succeeds();
        prober.awaits(15997, &[("b", &[502])]);
        assert_eq!(setting.router.log().matches("MPLS table too").count(), 2);
        setting.router.signal(Signal::SIGTERM).unwrap();
        setting.router.wait_exit().and_then(|_| setting.router.restart()).unwrap();
        prober.awaits(15997, &[("b", &[502])]);
        await_logged(&setting.router, "label 15997 of segment <192.0.2.1, 1, 1>");
    });
}
