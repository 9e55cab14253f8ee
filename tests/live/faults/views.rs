//! One router with many trees, each on ports of its own. Each tree is broken in its own way, and mended.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use treesid_lab::{Namespace, RouterProcess, Tap, wait_until};

use super::{doctor, with_traffic};
use crate::live::rig::{ask, exclusive, lines};
use crate::support::cli::{binary, run};
use crate::support::http::request;
use crate::support::node::*;
use crate::support::packets::{Bytes, MPLS, labels};
use crate::support::released::assert_keys_kept;

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Root,
    Transit,
    Leaf,
}

/// In any text of a case, `@` is its number. Its tree has that Tree-ID, and the ports `in@` and `out@`.
#[derive(Clone, Copy)]
enum Fault {
    None,
    /// The `ip` commands that cause it and that mend it, on the router's host.
    Host(&'static str, &'static str),
    /// Likewise, at the other end of the links.
    Neighbor(&'static str, &'static str),
    /// A part of the configuration, and what it is changed to.
    File(&'static str, &'static str),
    /// The source sends with this TTL.
    Ttl(u8),
    /// The leaf also gets packets of a service that it does not have.
    OtherService,
}

struct Case {
    role: Role,
    fault: Fault,
    /// The lists in which `--down` finds it.
    lists: &'static [&'static str],
    /// What those lists give as the reason.
    reason: &'static str,
    series: &'static [&'static str],
    /// The start of `doctor`'s line, from the subject on, and a part of its cure.
    finding: [&'static str; 2],
}

const HEALTHY: Case = Case {
    role: Role::Transit,
    fault: Fault::None,
    lists: &[],
    reason: "",
    series: &[],
    finding: ["", ""],
};
const SMALL_MTU: Fault = Fault::Host("link set dev out@ mtu 1300", "link set dev out@ mtu 1600");

const CASES: [Case; 17] = [
    HEALTHY,
    Case { role: Role::Leaf, fault: Fault::OtherService, ..HEALTHY },
    Case {
        role: Role::Root,
        fault: SMALL_MTU,
        lists: &["segments", "policies", "services", "interfaces", "alarms"],
        reason: "too_big on out@: its MTU is 1300, and the copies need 1404",
        series: &[
            r#"policy_degraded{name="",tree_id="@"} 1"#,
            r#"policy_up{name="",tree_id="@"} 1"#,
            r#"interface_up{interface="out@"} 1"#,
            r#"interface_mtu_bytes{interface="out@"} 1300"#,
            r#"interface_needed_mtu_bytes{interface="out@"} 1404"#,
        ],
        finding: ["out@ too_big: its MTU is 1300, and the copies need 1404", "dev out@ mtu 1504"],
    },
    Case {
        role: Role::Transit,
        fault: SMALL_MTU,
        lists: &["segments", "interfaces", "alarms"],
        reason: "too_big on out@: its MTU is 1300, and the copies need 1404",
        series: &[
            r#"segment_up{instance_id="1",root="192.0.2.1",sid="1500@",tree_id="@"} 0"#,
            r#"interface_alarms{interface="out@",reason="too_big"} 1"#,
        ],
        finding: ["out@ too_big: its MTU is 1300", "dev out@ mtu 1504"],
    },
    Case {
        role: Role::Leaf,
        fault: SMALL_MTU,
        lists: &["segments", "services", "interfaces", "alarms"],
        reason: "too_big on out@: its MTU is 1300, and the copies need 1400",
        series: &[
            r#"service_up{name="tv@"} 0"#,
            r#"interface_needed_mtu_bytes{interface="out@"} 1400"#,
        ],
        finding: ["out@ too_big: its MTU is 1300", "dev out@ mtu 1400"],
    },
    Case {
        role: Role::Transit,
        fault: Fault::Neighbor("link set dev out@ mtu 1300", "link set dev out@ mtu 1600"),
        lists: &["interfaces", "alarms"],
        reason: "tx_dropped on out@: the device refused a copy",
        series: &[r#"interface_alarms{interface="out@",reason="tx_dropped"} 1"#],
        finding: [
            "out@ tx_dropped on out@",
            "at its other end, if that has less: ip link set dev PEER mtu 1600",
        ],
    },
    Case {
        role: Role::Root,
        fault: Fault::Ttl(1),
        lists: &["segments", "policies", "services", "interfaces", "alarms"],
        reason: "ttl_expired on in@: the TTL or Hop Limit is 1 or less",
        series: &[r#"interface_alarms{interface="in@",reason="ttl_expired"} 1"#],
        finding: ["in@ tree <192.0.2.2, @>: ttl_expired", "send with a TTL of at least 3"],
    },
    Case {
        role: Role::Transit,
        fault: Fault::File("\"in@\"\nsr = true", "\"in@\"\nsr = false"),
        lists: &["interfaces", "alarms"],
        reason: "not_sr_interface on in@",
        series: &[r#"interface_alarms{interface="in@",reason="not_sr_interface"} 1"#],
        finding: ["in@ not_sr_interface", "set `sr = true`"],
    },
    Case {
        role: Role::Transit,
        fault: Fault::File("sid = 1500@", "sid = 1600@"),
        lists: &["interfaces", "alarms"],
        reason: "unknown_label on in@",
        series: &[r#"interface_alarms{interface="in@",reason="unknown_label"} 1"#],
        finding: ["in@ unknown_label", "compare the SIDs"],
    },
    Case {
        role: Role::Transit,
        fault: Fault::Host(
            "link set dev in@ address 02:00:00:00:09:09",
            "link set dev in@ address 02:00:00:00:01:00",
        ),
        lists: &["interfaces", "alarms"],
        reason: "other_mac on in@",
        series: &[r#"interface_alarms{interface="in@",reason="other_mac"} 1"#],
        finding: ["in@ other_mac", "on the router upstream"],
    },
    Case {
        role: Role::Leaf,
        fault: Fault::File("egress =", "context = 900\negress ="),
        lists: &["segments", "services", "interfaces", "alarms"],
        reason: "unknown_context on in@",
        series: &[r#"interface_alarms{interface="in@",reason="unknown_context"} 1"#],
        finding: ["in@ tree <192.0.2.1, @>: unknown_context", "the same `context`"],
    },
    Case {
        role: Role::Transit,
        fault: Fault::Neighbor(
            "link set dev out@ down",
            "link set dev out@ up\naddress replace fe80::2/64 dev out@",
        ),
        lists: &["segments", "neighbors"],
        reason: "interface out@ is down",
        series: &[r#"interface_up{interface="out@"} 0"#],
        finding: ["out@ it has no carrier", "check the cable"],
    },
    Case {
        role: Role::Leaf,
        fault: Fault::Host("link set dev out@ down", "link set dev out@ up"),
        lists: &["segments", "services"],
        reason: "interface out@ is down",
        series: &[r#"service_up{name="tv@"} 0"#, r#"interface_up{interface="out@"} 0"#],
        finding: ["out@ it is shut down", "ip link set dev out@ up"],
    },
    Case {
        role: Role::Root,
        fault: Fault::File(
            "}] # branches",
            "}, { sid = 102, interface = \"out@\", next_hop = \"fe80::9\" }]",
        ),
        lists: &["segments", "policies", "neighbors"],
        reason: "next hop fe80::9 on out@ is unresolved",
        series: &[
            r#"neighbor_up{address="fe80::9",interface="out@"} 0"#,
            r#"policy_degraded{name="",tree_id="@"} 1"#,
        ],
        finding: [
            "out@ next hop fe80::9 on out@ is unresolved",
            "that the neighbor has that address",
        ],
    },
    Case {
        role: Role::Root,
        fault: Fault::File("[{ instance_id = 1 }]", "[{ instance_id = 7 }]"),
        lists: &["policies", "services"],
        reason: "there is no segment <192.0.2.2, @, 7>",
        series: &[r#"policy_up{name="",tree_id="@"} 0"#, r#"service_up{name="tv@"} 0"#],
        finding: ["router policy @: no candidate path is valid", "correct the candidate path's"],
    },
    Case {
        role: Role::Root,
        fault: Fault::File(
            "[{ instance_id = 1 }]",
            "[{ instance_id = 1 }, { instance_id = 2, preference = 200 }]",
        ),
        lists: &["policies"],
        reason: "the candidate path of preference 200 is invalid: there is no segment <192.0.2.2, @, 2>",
        series: &[r#"policy_degraded{name="",tree_id="@"} 1"#],
        finding: ["router policy @: the candidate path of preference 200", "add that [[segment]]"],
    },
    Case {
        role: Role::Transit,
        fault: Fault::File("# branches", "\n[[pce]]\naddress = \"127.0.0.1\""),
        lists: &["pcep"],
        reason: "refused",
        series: &[r#"pcep_up{pce="127.0.0.1:4189"} 0"#],
        finding: ["router PCE 127.0.0.1:4189: ", "that the PCE runs"],
    },
];

/// Each case, with the function that puts its number into a text.
fn cases() -> impl Iterator<Item = (u32, &'static Case, impl Fn(&str) -> String)> {
    (10..).zip(&CASES).map(|(number, case)| {
        (number, case, move |text: &str| text.replace('@', &number.to_string()))
    })
}

fn file(is_broken: bool) -> String {
    let trees = cases().map(|(number, case, numbered)| {
        let (is_root, is_leaf) = (case.role == Role::Root, case.role == Role::Leaf);
        let ports = format!(
            "[[interface]]\nname = \"in@\"\nsr = {}\n[[interface]]\nname = \"out@\"\nsr = {}\n",
            !is_root, !is_leaf
        );
        let sends = "sid = 1500@\nbranch = [{ sid = 101, interface = \"out@\", next_hop = \"fe80::2\" }] # branches";
        let tree = match case.role {
            Role::Root => root(number, "", sends) + &rooted_here(&service("tv@", number, "ingress = [{ interface = \"in@\" }]")),
            Role::Transit => segment(number, sends),
            Role::Leaf => segment(number, "sid = 1500@\nleaf = true") + &service("tv@", number, "egress = [\"out@\"]"),
        };
        numbered(&match case.fault {
            Fault::File(from, to) if is_broken => (ports + &tree).replace(from, to),
            _ => ports + &tree,
        })
    });
    "[node]\naddress = \"192.0.2.2\"\n[metrics]\nlisten = \"127.0.0.1:9464\"\n".to_owned()
        + &trees.collect::<String>()
}

/// The IP packets have 1400 bytes, and may not be fragmented.
fn frames(number: u32, case: &Case, is_broken: bool) -> Vec<Bytes> {
    let (data, sid) = ([7; 1400 - 28], 150_000 + number);
    let labelled = |stack: &[_]| arriving("a", MPLS, &labels(stack, &group_v4(9).udp(&data))).1;
    match (case.role, case.fault) {
        (_, Fault::Ttl(ttl)) if is_broken => vec![multicast("a", &group_v4(ttl), &data).1],
        (_, Fault::OtherService) => {
            vec![labelled(&[(sid, 0, 64)]), labelled(&[(sid, 0, 64), (900, 0, 64)])]
        }
        (Role::Root, _) => vec![multicast("a", &group_v4(9), &data).1],
        _ => vec![labelled(&[(sid, 0, 64)])],
    }
}

struct Network {
    router: RouterProcess,
    host: Namespace,
    neighbor: Namespace,
}

impl Network {
    fn new() -> Self {
        let (host, neighbor) = (Namespace::new().unwrap(), Namespace::new().unwrap());
        host.ip("address add 192.0.2.2 dev lo").unwrap();
        for (_, case, numbered) in cases() {
            let in_mtu = if case.role == Role::Root { 1500 } else { 1600 };
            for (port, mtu) in [(numbered("in@"), in_mtu), (numbered("out@"), 1600)] {
                let [near, far] = [own_mac("a"), peer_mac("a")]
                    .map(|mac| format!("address {} mtu {mtu}", mac_text(mac)));
                host.veth(&port, &near).join(neighbor.veth(&port, &far)).unwrap();
            }
            host.ip(&numbered("address add fe80::1/64 dev out@")).unwrap();
            neighbor.ip(&numbered("address add fe80::2/64 dev out@")).unwrap();
        }
        let router = RouterProcess::start(binary(), &host, &file(false)).unwrap();
        Self { router, host, neighbor }
    }

    fn set_broken(&self, is_broken: bool) {
        for (_, case, numbered) in cases() {
            let (place, cause, cure) = match case.fault {
                Fault::Host(cause, cure) => (&self.host, cause, cure),
                Fault::Neighbor(cause, cure) => (&self.neighbor, cause, cure),
                _ => continue,
            };
            place.ip(&numbered(if is_broken { cause } else { cure })).unwrap();
        }
        std::fs::write(self.router.config_path(), file(is_broken)).unwrap();
    }

    /// The lines of a list, without its headings and without the workers that follow the interfaces.
    fn down(&self, list: &str) -> Vec<String> {
        let filter = if list == "alarms" { "" } else { "--down" };
        let text = ask(&self.router, &format!("show {list} {filter}")).succeeded().stdout;
        lines(&text).into_iter().skip(1).take_while(|line| !line.is_empty()).collect()
    }

    fn metrics(&self) -> String {
        let get = || Ok(request("GET", "http://127.0.0.1:9464/metrics", &[], "").1);
        self.host.enter(get).unwrap().as_str().unwrap().into()
    }

    /// Each warning and error, with its cures.
    fn faults(&self) -> Vec<String> {
        let faults = doctor(&self.host, &self.router).into_iter().filter(|found| found.is_fault());
        let line = |found: super::Finding| {
            let cures = Vec::from_iter(found.command.into_iter().chain(found.otherwise));
            format!("{} {} => {}", found.subject, found.finding, cures.join("; "))
        };
        faults.map(line).collect()
    }

    /// Waits until `amiss` finds nothing.
    #[track_caller]
    fn settles(&self, amiss: impl Fn() -> Option<String>) {
        let settled = wait_until("the views", || Ok(amiss().is_none()));
        assert!(settled.is_ok(), "{}\n{}", amiss().unwrap_or_default(), self.router.log());
    }

    #[track_caller]
    fn becomes_healthy(&self) {
        for list in ["alarms", "segments", "policies", "services", "interfaces", "neighbors"] {
            self.settles(|| self.down(list).first().map(|line| format!("{list}: {line}")));
        }
        assert!(self.metrics().contains("\ntreesid_alarms 0\n"));
        assert_eq!(self.faults(), [""; 0]);
    }
}

#[test]
fn show_the_metrics_doctor_and_the_log_each_say_what_is_broken_and_why() {
    let _guard = exclusive();
    let (network, is_broken) = (Network::new(), AtomicBool::new(false));
    let (router, mut taps) = (&network.router, Vec::new());
    for (number, case, numbered) in cases() {
        let tap = Tap::open(&network.neighbor, &numbered("in@")).unwrap();
        taps.push((tap, [false, true].map(|is_broken| frames(number, case, is_broken))));
    }
    let send = || {
        for (tap, frames) in &taps {
            frames[usize::from(is_broken.load(Relaxed))]
                .iter()
                .for_each(|frame| drop(tap.send(frame)));
        }
    };
    with_traffic(send, || {
        network.becomes_healthy();
        network.set_broken(true);
        is_broken.store(true, Relaxed);
        // The file has been edited, and not yet applied.
        let findings = doctor(&network.host, router);
        let stale = findings.iter().find(|found| found.finding.contains("differs from this file"));
        let command =
            stale.and_then(|found| found.command.as_ref()).expect("a command to apply it");
        let command = command.replacen("treesid", binary().to_str().unwrap(), 1);
        run(network.host.command("sh").args(["-c", &command])).succeeded();

        for (_, case, numbered) in cases() {
            for list in case.lists {
                let reason = numbered(case.reason);
                network.settles(|| {
                    let shown = network.down(list).join("\n");
                    (!shown.contains(&reason))
                        .then(|| format!("{reason} is not in {list}:\n{shown}"))
                });
            }
        }
        let (metrics, faults) = (network.metrics(), network.faults());
        for (_, case, numbered) in cases().filter(|(_, case, _)| !case.lists.is_empty()) {
            for series in case.series.iter().map(|series| format!("treesid_{}", numbered(series))) {
                assert!(
                    metrics.lines().any(|line| line == series),
                    "{series} is not in:\n{metrics}"
                );
            }
            let [start, cure] = case.finding.map(&numbered);
            let is_found =
                faults.iter().any(|line| line.starts_with(&start) && line.contains(&cure));
            assert!(is_found, "{start} => {cure} is not in {faults:#?}");
        }
        let count = |list| CASES.iter().filter(|case| case.lists.contains(&list)).count();
        assert_eq!(faults.len(), CASES.len() - 2, "one finding for each fault: {faults:#?}");
        for list in ["segments", "policies", "services", "alarms"] {
            let filter = if list == "alarms" { "" } else { "--down" };
            let view = ask(router, &format!("show {list} {filter} --json")).json();
            assert_eq!(view[list].as_array().unwrap().len(), count(list), "{view:#}");
        }
        assert_keys_kept("show-alarms", &ask(router, "show alarms --json").json());

        network.set_broken(false);
        is_broken.store(false, Relaxed);
        router.apply(&file(false)).unwrap();
        network.becomes_healthy();
        let logged = |phrase| router.log().matches(phrase).count();
        network.settles(|| {
            (logged("no longer loses") != count("alarms")).then(|| "not all cleared".into())
        });
        assert_eq!(logged("is losing packets"), count("alarms"), "{}", router.log());
        let line = "service \"tv12\" is losing packets: too_big on out12: its MTU is 1300, and the copies need 1404";
        assert_eq!(logged(line), 1, "{}", router.log());
    });
    let idle = "router no packet has entered any of its trees in the last second";
    network.settles(|| {
        let faults = network.faults();
        (faults.len() != 1 || !faults[0].starts_with(idle)).then(|| format!("{faults:#?}"))
    });
}
