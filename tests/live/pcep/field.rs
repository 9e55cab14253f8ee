//! What PCEs of other makes have done to other routers.

use std::fs;

use serde_json::json;

use super::draft::*;
use super::pce::*;
use crate::live::prober::Prober;
use crate::live::rig::*;
use crate::offline::samples::sample_folder;
use crate::support::node::*;
use crate::support::plane::Plane;

#[test]
fn a_vendors_open_and_requests_get_a_session_and_answers() {
    let Some(folder) = sample_folder("pcep") else { return };
    let sample = |name| fs::read(folder.join(format!("frrcisco-{name}-1.bin"))).unwrap();
    let setting = Setting::new("");
    let mut pce = Pce::over(setting.listener.connection());
    assert_eq!(pce.next()[1], 1, "an Open");
    pce.send(&[sample("open"), KEEPALIVE.into()].concat());
    pce.synchronization();
    // The first creates an LSP with no path yet, and the second is for an LSP that does not exist.
    pce.send(&sample("pcinitiate"));
    let answer = pce.next();
    assert_eq!((answer[1], &answer[12..16]), (10, &[0, 0, 0, 1][..]), "{}", setting.router.log());
    let policy = &show(&setting.router, "sr-policies")["sr_policies"][0];
    assert_eq!(
        (&policy["endpoint"], &policy["candidate_paths"][0]["name"]),
        (&json!("10.10.10.4"), &json!("POL1_PCINITATE_TEST"))
    );
    pce.send(&sample("pcupd"));
    pce.hears(&error(Some(1), 19, 3));
    let shown = &show(&setting.router, "pcep")["pces"][0];
    assert_eq!(
        (&shown["state"], &shown["counters"]["errors_sent"]),
        (&json!("up"), &json!(1)),
        "{shown:#}"
    );
}

#[test]
fn an_open_from_opendaylights_tests_gets_a_session_and_the_files_paths() {
    let Some(folder) = sample_folder("pcep") else { return };
    let setting = Setting::new(&sr_policy(100, "", &["{ segments = [16001], @b }"]));
    let mut pce = Pce::over(setting.listener.connection());
    assert_eq!(pce.next()[1], 1, "an Open");
    pce.send(&[fs::read(folder.join("odlhex-open-1.bin")).unwrap(), KEEPALIVE.into()].concat());
    assert_eq!(pce.synchronization().len(), 1);
    pce.assert_well_formed();
}

#[test]
fn a_vendors_tlv_is_skipped_and_its_object_is_refused_only_if_it_must_be_processed() {
    let setting = Setting::new("");
    let mut pce = setting.pce();
    let vendors = tlv(7, "00000009 00030004 00000001") + &tlv(65505, "000005dd 7000");
    let with = |number, object: &str| {
        transit(number, "").new_one().with_tlvs(N, &vendors)
            + &cci(1, 15000 + number)
            + object
            + &ero(&towards("b", 501))
    };
    pce.initiate(&with(1, "24 10 0008 0000014d")).succeeds();
    pce.initiate(&with(2, "24 12 0008 0000014d")).is_refused(3, 1);
    Prober::new(&setting.rig, Plane::Mpls).sees(15001, &[("b", &[501])]);
}

#[test]
fn each_operation_works_with_ipv6_addresses_alone() {
    const OWN: &str = "2001:db8::2";
    let rig = Rig::new(&PORTS);
    let listener = Listener::at(&rig.node, "[::1]:4189");
    rig.node.ip("address add 2001:db8:b::1/64 dev b nodad").unwrap();
    rig.peers["b"].ip("address add 2001:db8:b::2/64 dev eth0 nodad").unwrap();
    let router = rig.start(&config("[[pce]]\naddress = \"::1\"\n").replace(HERE, OWN));
    let (mut pce, mut prober) =
        (listener.accept().synchronized_to(&[]), Prober::new(&rig, Plane::Mpls));
    let tree = Lsp { plsp_id: 1, name: "tv", root: OWN, tree_id: 1, instance_id: 1 };
    let (path, branch) =
        (tree.association(1, 100, false), |sid| ero(&(node("2001:db8:b::2") + &label(sid))));

    pce.initiate(&(tree.new_one().with(N | D | A) + &path + &tree.leaves(5, &["2001:db8::7"])))
        .succeeds();
    pce.initiate(&(tree.with(N | D) + &cci(7, 15001) + &branch(501))).succeeds();
    pce.update(&tree.with(N | D | A)).succeeds();
    prober.sees(15001, &[("b", &[501])]);
    pce.update(&(tree.with(N | D | A) + &cci(7, 15001) + &branch(502))).succeeds();
    prober.sees(15001, &[("b", &[502])]);
    pce.update(&(tree.with(N | D | A) + &path + &tree.leaves(1, &["2001:db8::6"]))).succeeds();
    let policy = &show(&router, "policies")["policies"][0];
    assert_eq!(
        (&policy["leaves"], &policy["active_instance_id"]),
        (&json!(["2001:db8::6", "2001:db8::7"]), &json!(1))
    );

    pce.update(&Lsp { plsp_id: 77, ..tree }.with(N | D | A)).is_refused(19, 3);
    pce.remove(&tree.whole().with(N)).succeeds();
    assert_eq!(
        (&show(&router, "segments")["segments"], &show(&router, "policies")["policies"]),
        (&json!([]), &json!([]))
    );
    pce.assert_well_formed();
}
