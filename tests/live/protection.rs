//! Fast reroute and path protection, when a link loses its carrier.

use serde_json::json;
use treesid_lab::RouterProcess;

use super::prober::{BranchPath, Prober};
use super::rig::*;
use crate::support::node::*;
use crate::support::plane::Plane;

const LONG_HOLD: &str = "[protection]\nhold_milliseconds = 3600000\n";
const SHORT_HOLD: &str = "[protection]\nhold_milliseconds = 50\n";
/// The branch that is not protected.
const OTHER: BranchPath = ("a", &[500]);

/// On both data planes, in the workers and inside XDP.
pub fn on_each_path(test: impl Fn(&Rig, Plane, &str)) {
    for (plane, path) in
        Plane::BOTH.into_iter().flat_map(|plane| [(plane, "workers"), (plane, "xdp")])
    {
        let rig = Rig::new(&PORTS);
        ["a", "b", "c"]
            .into_iter()
            .for_each(|port| rig.set_gro(port, if path == "xdp" { "on" } else { "off" }));
        test(&rig, plane, path);
    }
}

/// Tree N has SID 15000 + N.
pub fn protected(tree: u32, backup: &str) -> String {
    segment(
        tree,
        &format!(
            "sid = ${}\nbranch = [{{ sid = $500, @a }}, {{ sid = $501, @b, backup = {backup} }}]",
            15000 + tree
        ),
    )
}

fn await_branch(router: &RouterProcess, key: &str, expected: &str) {
    await_shown(router, "segments", &format!("/segments/0/branches/1/{key}"), expected);
}

#[test]
fn every_kind_of_backup_takes_over_without_the_control_thread() {
    let backups: [(&str, &[u32]); 4] = [
        ("{ @c }", &[501]),
        ("{ @c, segments = [$16004, $16005] }", &[16004, 16005, 501]),
        (&format!("{{ {} }}", by_color(27)), &[16027, 501]),
        ("{ segments = [$15900] }", &[700, 501]),
    ];
    let trees: String =
        (1..).zip(backups).map(|(tree, (backup, _))| protected(tree, backup)).collect();
    let items = trees
        + &sr_policy(27, "", &["{ segments = [$16027], @c }"])
        + &shared(&segment(9, "sid = $15900\nbranch = [{ sid = $700, @c }]"));
    on_each_path(|rig, plane, path| {
        let (router, mut prober) =
            (rig.start(&config(&plane.expand(&items))), Prober::new(rig, plane));
        (0..5).for_each(|index| {
            await_shown(&router, "segments", &format!("/segments/{index}/path"), path)
        });
        (15001..=15004).for_each(|sid| prober.sees(sid, &[OTHER, ("b", &[501])]));

        let busy = HeldThread::control_of(&router);
        rig.set_link("b", "down");
        prober.awaits(15001, &[OTHER, ("c", &[501])]);
        (15001..)
            .zip(backups)
            .for_each(|(sid, (_, stack))| prober.sees(sid, &[OTHER, ("c", stack)]));
        drop(busy);

        await_shown(&router, "segments", "/segments/1/branches/1/state", "backup");
        (15001..)
            .zip(backups)
            .for_each(|(sid, (_, stack))| prober.sees(sid, &[OTHER, ("c", stack)]));
        let received = show(&router, "counters")["received"]["packets"].as_u64().unwrap();
        assert_eq!(packets_in_xdp(&router), if path == "xdp" { received } else { 0 });
    });
}

#[test]
fn copies_that_share_a_port_or_their_flows_are_repaired_on_their_own_path() {
    let lists = "{ segments = [$16001], @a }, { segments = [$16002], @a }";
    let branches = format!(
        "{{ sid = $501, @b, backup = {{ @c }} }}, {{ sid = $502, @c }}, {{ sid = $503, @b, backup = {{ @c }} }}, {{ sid = $504, {} }}",
        by_color(27)
    );
    let items =
        segment(1, &format!("sid = $15001\nbranch = [{branches}]")) + &sr_policy(27, "", &[lists]);
    on_each_path(|rig, plane, path| {
        let (router, mut prober) =
            (rig.start(&config(&plane.expand(&items))), Prober::new(rig, plane));
        await_shown(&router, "segments", "/segments/0/path", path);
        let check = |prober: &mut Prober, protected| {
            let mut counts = prober.spread(15001, 0, 100, 4);
            let shared = [16001, 16002].map(|sid| counts.remove(&("a", vec![sid, 504])).unwrap());
            let whole = [(protected, 501), ("c", 502), (protected, 503)];
            assert_eq!(counts, whole.map(|(port, sid)| ((port, vec![sid]), 100)).into());
            assert_eq!(shared[0] + shared[1], 100);
        };
        check(&mut prober, "b");

        let busy = HeldThread::control_of(&router);
        rig.set_link("b", "down");
        prober.awaits(15001, &[("a", &[16001, 504]), ("c", &[501]), ("c", &[502]), ("c", &[503])]);
        check(&mut prober, "c");
        drop(busy);
        let received = show(&router, "counters")["received"]["packets"].as_u64().unwrap();
        assert_eq!(packets_in_xdp(&router), if path == "xdp" { received } else { 0 });
    });
}

#[test]
fn traffic_returns_only_after_the_hold_time_and_never_goes_both_ways() {
    on_each_path(|rig, plane, path| {
        let with_hold =
            |hold| config(&plane.expand(&(protected(1, "{ @c, segments = [$16004] }") + hold)));
        let (router, mut prober) = (rig.start(&with_hold(SHORT_HOLD)), Prober::new(rig, plane));
        let (primary, backup): (BranchPath, BranchPath) = (("b", &[501]), ("c", &[16004, 501]));
        await_shown(&router, "segments", "/segments/0/path", path);
        for _ in 0..3 {
            rig.set_link("b", "down");
            prober.awaits(15001, &[OTHER, backup]);
            rig.set_link("b", "up");
            prober.awaits(15001, &[OTHER, primary]);
        }

        router.apply(&with_hold(LONG_HOLD)).unwrap();
        rig.set_link("b", "down");
        await_branch(&router, "reason", "interface b is down");
        rig.set_link("b", "up");
        await_branch(&router, "reason", "it works again, and waits for the hold time");
        prober.sees(15001, &[OTHER, backup]);
        let text = client(&router, &[&"show", &"segments"]).succeeded().stdout;
        assert!(text.contains("backup") && text.contains("waits for the hold time"), "{text}");

        // A held path is better than none.
        rig.set_link("c", "down");
        prober.awaits(15001, &[OTHER, primary]);
        let count = |copies: &[(&str, Vec<u32>)], sid| {
            copies.iter().filter(|(_, sids)| sids.last() == Some(&sid)).count()
        };
        assert!(
            prober.copies.values().all(|copies| count(copies, 501) <= 1 && count(copies, 500) <= 1),
            "{:?}",
            prober.copies
        );
    });
}

#[test]
fn two_links_that_fail_together_are_both_repaired() {
    let branch =
        |sid, port| format!("{{ sid = ${sid}, @{port}, backup = {{ @a, segments = [$16004] }} }}");
    let items =
        segment(1, &format!("sid = $15001\nbranch = [{}, {}]", branch(501, "b"), branch(502, "c")));
    on_each_path(|rig, plane, path| {
        let (router, mut prober) =
            (rig.start(&config(&plane.expand(&items))), Prober::new(rig, plane));
        await_shown(&router, "segments", "/segments/0/path", path);
        let _busy = HeldThread::control_of(&router);
        rig.set_link("b", "down");
        prober.awaits(15001, &[("a", &[16004, 501]), ("c", &[502])]);
        rig.set_link("c", "down");
        prober.awaits(15001, &[("a", &[16004, 501]), ("a", &[16004, 502])]);
    });
}

#[test]
fn a_list_that_goes_down_gives_up_its_share_and_show_says_why() {
    let rig = Rig::new(&PORTS);
    let items =
        sr_policy(
            1,
            "name = \"gold\"",
            &[
                "{ segments = [16001], @b }, { segments = [16002], @c, weight = 3 }",
                "{ segments = [16003], @a }",
            ],
        ) + &segment(1, &format!("sid = 15001\nbranch = [{{ sid = 501, {} }}]", by_color(1)));
    let (router, mut prober) =
        (rig.start(&config(&(items + SHORT_HOLD))), Prober::new(&rig, Plane::Mpls));
    let paths = "/sr_policies/0/candidate_paths";
    await_shown(&router, "sr-policies", &format!("{paths}/0/lists/1/shares/0"), 0.75);
    let text = client(&router, &[&"show", &"sr-policies"]).succeeded().stdout;
    assert!(["gold", "25%", "75%", "standby"].iter().all(|word| text.contains(word)), "{text}");

    rig.set_link("c", "down");
    await_shown(
        &router,
        "sr-policies",
        &format!("{paths}/0/lists/1/reason"),
        "interface c is down",
    );
    prober.sees(15001, &[("b", &[16001, 501])]);
    rig.set_link("b", "down");
    await_shown(&router, "sr-policies", &format!("{paths}/1/state"), "active");
    prober.sees(15001, &[("a", &[16003, 501])]);
    rig.set_link("c", "up");
    prober.awaits(15001, &[("c", &[16002, 501])]);
}

#[test]
fn the_root_takes_the_next_candidate_path_and_returns_after_the_hold_time() {
    let instance = |id, port| {
        let fields = format!("sid = $1500{id}\nbranch = [{{ sid = $50{id}, @{port} }}]");
        rooted_here(&segment(1, &fields)).replace("instance_id = 1", &format!("instance_id = {id}"))
    };
    let policy = "[[policy]]\ntree_id = 1\nbinding_sid = $15999\ncandidate_path = [{ instance_id = 1, preference = 200 }, { instance_id = 2 }]\n";
    on_each_path(|rig, plane, _| {
        let with_hold =
            |hold| config(&plane.expand(&(instance(1, "b") + &instance(2, "c") + policy + hold)));
        let (router, mut prober) = (rig.start(&with_hold(SHORT_HOLD)), Prober::new(rig, plane));
        rig.set_link("b", "down");
        prober.awaits(15999, &[("c", &[502])]);
        rig.set_link("b", "up");
        prober.awaits(15999, &[("b", &[501])]);

        router.apply(&with_hold(LONG_HOLD)).unwrap();
        rig.set_link("b", "down");
        await_shown(&router, "policies", "/policies/0/candidate_paths/0/state", "invalid");
        rig.set_link("b", "up");
        await_shown(&router, "policies", "/policies/0/candidate_paths/0/state", "standby");
        assert_eq!(show(&router, "policies")["policies"][0]["active_instance_id"], json!(2));
        prober.sees(15999, &[("c", &[502])]);
    });
}
