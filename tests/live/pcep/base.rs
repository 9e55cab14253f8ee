//! A PCE that has only RFC 8231, 8281 and 8664, and perhaps RFC 9603 or 9863. The objects are written
//! out from their figures.

use nix::sys::signal::Signal;
use serde_json::json;

use super::draft::*;
use super::multipath::{Candidate, hops, list, offer, pce_offering};
use super::pce::*;
use super::restart::keeping;
use crate::live::prober::Prober;
use crate::live::rig::*;
use crate::support::node::*;
use crate::support::packets::hex;
use crate::support::plane::{Plane, srv6_sid_of};

const THERE: &str = "192.0.2.7";
/// The stateful flags U and I, and the same with the color capability.
const PLAIN: u32 = 5;
const COLORED: u32 = 0x805;
const MADE_HERE: u16 = A | C | D;

/// RFC 8231 7.1.1, RFC 8664 4.1.2 and, for SRv6, RFC 9603 4.1.1.
fn base_offer(flags: u32, plane: Plane) -> String {
    let setup = match plane {
        Plane::Mpls => format!("000000 01 01000000 {}", tlv(26, "00000000")),
        Plane::Srv6 => format!("000000 01 03000000 {}", tlv(27, "00000000")),
    };
    tlv(16, &format!("{flags:08x}")) + &tlv(34, &setup)
}

fn base_pce(setting: &Setting, flags: u32, plane: Plane) -> Pce {
    pce_offering(setting, &base_offer(flags, plane), plane)
}

fn color(color: u32) -> String {
    tlv(67, &format!("{color:08x}"))
}

fn named(plsp_id: u32, flags: u16, name: &str, tlvs: &str) -> String {
    object(32, 1, &format!("{plsp_id:05x}{flags:03x} {} {tlvs}", text(17, name)))
}

/// RFC 5440 7.6.
fn end_points(source: &str, destination: &str) -> String {
    object(4, if source.contains(':') { 2 } else { 1 }, &(address(source) + &address(destination)))
}

/// RFC 8231 7.3.1.
fn identifiers(sender: &str, endpoint: &str) -> String {
    let kind = if sender.contains(':') { 19 } else { 18 };
    tlv(kind, &format!("{0} 0000 0000 {0} {1}", address(sender), address(endpoint)))
}

/// The objects of a PCInitiate before its ERO (RFC 8281 5.1).
pub fn new_path(name: &str, tlvs: &str) -> String {
    named(0, D | A, name, tlvs) + &end_points(HERE, THERE)
}

fn reported(plsp_id: u32, flags: u16, name: &str, tlvs: &str) -> String {
    named(plsp_id, flags, name, &(identifiers(HERE, THERE) + tlvs))
}

/// SID 14000 has one branch, which the policy of color 100 carries.
fn tree(plane: Plane) -> String {
    plane.expand(&segment(
        1,
        &format!("sid = $14000\nbranch = [{{ sid = $501, {} }}]", by_color(100)),
    ))
}

#[test]
fn a_path_with_a_color_carries_packets_and_is_updated_and_removed() {
    for plane in Plane::BOTH {
        let setting = Setting::new(&tree(plane));
        let mut pce = base_pce(&setting, COLORED, plane).synchronized_to(&[]);
        let mut prober = Prober::new(&setting.rig, plane);
        let [first, second] = [("b", 16001), ("c", 16002)]
            .map(|(port, sid)| ero(&hops(&setting, plane, port, &[sid, 16007])));
        let report = |flags| reported(1, MADE_HERE | flags, "gold", &color(100));

        pce.initiate(&(new_path("gold", &color(100)) + &first))
            .answer_is(&(report(ACTIVE) + &first));
        prober.sees(14000, &[("b", &[16001, 16007, 501])]);
        pce.update(&(lsp(1, D | A) + &second)).answer_is(&(report(ACTIVE) + &second));
        prober.sees(14000, &[("c", &[16002, 16007, 501])]);
        setting.rig.set_link("c", "down");
        pce.is_told(&(report(0) + &second));

        // Even a report with no hop has the setup type of its request (RFC 8408 5).
        pce.update(&(lsp(1, D | A) + &ero(""))).answer_is(&(report(0) + &ero("")));
        pce.remove(&lsp(1, 0)).removal_is(&(report(R) + &ero("")));
        assert_eq!(show(&setting.router, "sr-policies")["sr_policies"], json!([]));
        pce.assert_well_formed();
    }
}

#[test]
fn a_pcinitiate_written_out_in_bytes_gives_a_path_that_carries_packets() {
    let setting = Setting::new("[[label]]\nlabel = 16007\nvia = [{ @b, out_label = 16007 }]\n");
    let mut pce = base_pce(&setting, PLAIN, Plane::Mpls).synchronized_to(&[]);
    let route = "07 10 0018  24 0c 1001 03e87000 c0000207  24 08 0009 05dc1000";
    pce.send(&hex(&format!(
        "20 0c 004c
         21 10 0014 00000000 0000002a 001c 0004 00000001
         20 10 0010 00000009 0011 0002 74310000
         04 10 000c c0000202 c0000207
         {route}"
    )));
    pce.hears(&hex(&format!(
        "20 0a 0060
         21 10 0014 00000000 0000002a 001c 0004 00000001
         20 10 0030 000010a9 0011 0002 74310000
                    0012 0010 c0000202 0000 0000 c0000202 c0000207
                    0037 0007 00000000 03e7f000
         {route}"
    )));
    Prober::new(&setting.rig, Plane::Mpls).sees(15999, &[("b", &[16007, 24001])]);
}

#[test]
fn paths_without_a_color_each_get_a_binding_sid_and_survive_a_restart() {
    for plane in Plane::BOTH {
        let folder = tempfile::tempdir().unwrap();
        let block = "[pcep]\nsrv6_block = \"2001:db8:cccc::/112\"\n";
        let mut setting = Setting::new(&keeping(folder.path(), block));
        let mut pce = base_pce(&setting, PLAIN, plane).synchronized_to(&[]);
        let top = if plane == Plane::Mpls { 15999 } else { 0xffff };
        let bound = |sid| match plane {
            Plane::Mpls => binding(0, Some(sid)),
            Plane::Srv6 => tlv(55, &format!("02 00 0000 {}", address(&srv6_sid_of(sid)))),
        };
        let paths = [(1, "one", "b", top), (2, "two", "c", top - 1), (3, "own", "b", 15500)];
        let routes = paths.map(|(id, _, port, _)| ero(&hops(&setting, plane, port, &[16000 + id])));
        let reports = |flags| {
            let report = |((id, name, _, sid), route)| {
                reported(id, MADE_HERE | ACTIVE | flags, name, &bound(sid)) + String::as_str(route)
            };
            Vec::from_iter(paths.into_iter().zip(&routes).map(report))
        };
        for (((_, name, _, sid), route), report) in paths.iter().zip(&routes).zip(reports(0)) {
            let asked = if *name == "own" { bound(*sid) } else { String::new() };
            pce.initiate(&(new_path(name, &asked) + route)).answer_is(&report);
        }
        let assert_carry = |setting: &Setting| {
            let mut prober = Prober::new(&setting.rig, plane);
            for (id, _, port, sid) in paths {
                prober.sees(sid, &[(port, &[16000 + id])]);
            }
        };
        assert_carry(&setting);

        setting.router.signal(Signal::SIGKILL).and_then(|()| setting.router.wait_exit()).unwrap();
        setting.router.restart().unwrap();
        assert_carry(&setting);
        let mut pce = base_pce(&setting, PLAIN, plane).synchronized_to(&reports(SYNC));
        pce.update(&(lsp(1, D | A) + &routes[1])).succeeds();
        Prober::new(&setting.rig, plane).sees(top, &[("c", &[16002])]);
        pce.remove(&lsp(0, 0)).succeeds();
        assert_eq!(show(&setting.router, "pcep")["lsps"], 0);
    }
}

#[test]
fn default_color_lets_the_files_branches_use_a_path_without_one() {
    let setting = Setting::new(&tree(Plane::Mpls));
    let mut pce = base_pce(&setting, PLAIN, Plane::Mpls).synchronized_to(&[]);
    let file = config(&tree(Plane::Mpls)) + AT_LOOPBACK + "default_color = 100\n";
    setting.router.apply(&file).unwrap();
    // The source is left to the router, and then the ERO alone says where a path leads.
    let route = ero(&towards("b", 16001));
    pce.initiate(&(named(0, D | A, "old", "") + &end_points("0.0.0.0", THERE) + &route))
        .answer_is(&(reported(1, MADE_HERE | ACTIVE, "old", "") + &route));
    let mut prober = Prober::new(&setting.rig, Plane::Mpls);
    prober.sees(14000, &[("b", &[16001, 501])]);
    let last = subobject(36, &format!("1001 03e87000 {}", address(THERE)));
    pce.initiate(&(named(0, D | A, "new", "") + &ero(&(node("10.0.2.2") + &last)))).succeeds();
    prober.sees(14000, &[("c", &[16007, 501])]);
}

#[test]
fn the_files_paths_are_reported_with_only_what_was_agreed_and_one_is_delegated() {
    let two_lists = "{ segments = [16001], @b, weight = 2 }, { segments = [16002], @c }";
    let items = tree(Plane::Mpls)
        + &sr_policy(27, "", &[two_lists])
        + &sr_policy(28, "", &["{ segments = [\"2001:db8:cccc::1\"], @b }"])
        + &sr_policy(100, "", &[""]);
    let setting = Setting::new(&items);
    let of_file = |plsp_id, flags, number, tlvs: &str| {
        reported(plsp_id, A | flags, &format!("color-{number}-{THERE}-path-1"), tlvs)
    };
    let by = |sid| ero(&(node("fe80::2") + &label(sid)));
    // The PCE has no SRv6, no multipath and no association. At first it has no color either.
    drop(base_pce(&setting, PLAIN, Plane::Mpls).synchronized_to(&[
        of_file(1, SYNC | ACTIVE, 27, "") + &by(16001),
        of_file(3, SYNC | D, 100, "") + &ero(""),
    ]));
    let mut pce = base_pce(&setting, COLORED, Plane::Mpls).synchronized_to(&[
        of_file(1, SYNC | ACTIVE, 27, &color(27)) + &by(16001),
        of_file(3, SYNC | D, 100, &color(100)) + &ero(""),
    ]);
    let route = ero(&towards("c", 16009));
    pce.update(&(lsp(3, D | A) + &route))
        .answer_is(&(of_file(3, D | ACTIVE, 100, &color(100)) + &route));
    Prober::new(&setting.rig, Plane::Mpls).sees(14000, &[("c", &[16009, 501])]);
    pce.update(&(lsp(1, D | A) + &route)).is_refused(19, 1);
    pce.remove(&lsp(3, 0)).is_refused(19, 9);
    // Its one ERO is of a list that works.
    setting.rig.set_link("b", "down");
    pce.is_told(&(of_file(1, ACTIVE, 27, &color(27)) + &by(16002))).assert_well_formed();
}

#[test]
fn each_pce_sees_the_others_path_in_its_own_terms_and_one_for_trees_is_given_none() {
    let rig = Rig::new(&PORTS);
    let [for_trees, base, modern] =
        [1, 2, 3].map(|host| Listener::at(&rig.node, &format!("127.0.0.{host}:4189")));
    let pces = [1, 2, 3].map(|host| format!("[[pce]]\naddress = \"127.0.0.{host}\"\n")).concat();
    let router = rig.start(&config(&(sr_policy(27, "", &[""]) + &pces)));
    let mut for_trees = for_trees.accept();
    assert_eq!(for_trees.synchronization().len(), 1);
    let [mut base, mut modern] = [(base, base_offer(COLORED, Plane::Mpls)), (modern, offer(0x1f))]
        .map(|(listener, offer)| {
            let mut pce = Pce::over(listener.connection()).opened(&offer);
            pce.setup_type = 1;
            pce.synchronization();
            pce
        });
    let delegated = |index: usize| show(&router, "pcep")["pces"][index]["delegated"].take();
    assert_eq!([0, 1, 2].map(delegated), [0, 1, 0]);

    let route = ero(&towards("b", 16001));
    let paired = object(40, 1, &format!("0000 0000 0008 00a1 {}", address(HERE)));
    modern.initiate(&(Candidate::OTHER_COLOR.new_one("") + &paired + &route)).succeeds();
    base.is_told(&(reported(2, A | C | ACTIVE, "CP2", &color(101)) + &route));
    base.initiate(&(new_path("gold", &color(100)) + &route)).succeeds();
    let tlvs = tlv(31, &format!("00000064 {}", address(THERE)))
        + &tlv(57, &format!("0a000000 00000000 {} 00000003", address("::127.0.0.2")))
        + &tlv(59, "00000064")
        + &text(58, "gold");
    let association = object(40, 1, &format!("0000 0000 0006 0001 {} {tlvs}", address(HERE)));
    let lists = list(0, ACTIVE, "", &towards("b", 16001));
    modern.is_told(&(reported(3, A | C | ACTIVE, "gold", "") + &association + &lists));
}

#[test]
fn a_bad_request_gets_the_rfcs_error_and_changes_nothing() {
    let setting = Setting::new(&tree(Plane::Mpls));
    let mut pce = base_pce(&setting, COLORED, Plane::Mpls).synchronized_to(&[]);
    let route = ero(&towards("b", 16001));
    pce.initiate(&(new_path("gold", &color(100)) + &route)).succeeds();
    let recolored = named(1, D | A, "gold", &color(101));
    for (kind, objects, (error_type, value)) in [
        (INITIATE, new_path("x", ""), (6, 9)),
        (INITIATE, named(0, D | A, "x", "") + &route, (6, 3)),
        (INITIATE, lsp(0, D | A) + &end_points(HERE, THERE) + &route, (10, 8)),
        (INITIATE, new_path("gold", "") + &route, (23, 1)),
        (INITIATE, new_path("x", &color(0)) + &route, (19, 31)),
        (INITIATE, new_path("x", "") + &ero(&label(16009)), (10, 14)),
        (INITIATE, new_path("x", "") + &ero(&srv6_sid(&srv6_sid_of(1))), (19, 19)),
        (INITIATE, new_path("x", "") + &list(1, 0, "", &towards("b", 16001)), (10, 45)),
        (UPDATE, lsp(1, D | A), (6, 9)),
        (UPDATE, recolored + &ero(&towards("c", 16002)), (19, 31)),
    ] {
        pce.ask(kind, false, &objects).is_refused(error_type, value);
    }
    // An SRP object without a setup type asks for RSVP-TE.
    let strict_hop = ero(&subobject(1, "0a000102 2000"));
    pce.send(&message(INITIATE, &(srp(99) + &new_path("x", "") + &strict_hop)));
    pce.hears(&error(Some(99), 21, 1));
    assert_eq!(show(&setting.router, "pcep")["lsps"], 1);
    Prober::new(&setting.rig, Plane::Mpls).sees(14000, &[("b", &[16001, 501])]);
}

/// RFC 9862 4.1 and 4.4.
#[test]
fn a_report_repeats_the_headend_and_the_ends_that_were_given_even_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let mut setting = Setting::new(&keeping(folder.path(), ""));
    let mut pce = pce_offering(&setting, &offer(0x1f), Plane::Srv6).synchronized_to(&[]);
    let (far, near) = ("2001:db8::7", "2001:db8::6");
    let association = |headend: &str, color: u32| {
        let tlvs = tlv(31, &format!("{color:08x} {}", address(far)))
            + &tlv(57, &format!("0a000000 00000064 {} 00000001", address("::192.0.2.1")))
            + &tlv(59, "00000064");
        let family = if headend == HERE { 1 } else { 2 };
        object(40, family, &format!("0000 0000 0006 0001 {} {tlvs}", address(headend)))
    };
    let route = hops(&setting, Plane::Srv6, "b", &[16001]);
    let cases = [(1, NODE_SOURCE, far), (2, HERE, far), (3, NODE_SOURCE, near)];
    let report = |(id, headend, destination): (u32, &str, &str), flags| {
        named(
            id,
            MADE_HERE | ACTIVE | flags,
            &id.to_string(),
            &identifiers(NODE_SOURCE, destination),
        ) + &association(headend, id)
            + &list(0, ACTIVE, "", &route)
    };
    for case @ (id, headend, destination) in cases {
        let ends = if destination == near { end_points(NODE_SOURCE, near) } else { String::new() };
        let objects = named(0, D | A, &id.to_string(), "") + &ends + &association(headend, id);
        pce.initiate(&(objects + &ero(&route))).answer_is(&report(case, 0));
    }
    setting.router.signal(Signal::SIGKILL).and_then(|()| setting.router.wait_exit()).unwrap();
    setting.router.restart().unwrap();
    pce_offering(&setting, &offer(0x1f), Plane::Srv6)
        .synchronized_to(&cases.map(|case| report(case, SYNC)));
}
