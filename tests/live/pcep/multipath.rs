//! The multipath draft: the examples of its section 10, its capabilities and its errors. The objects are
//! written out from its figures and those of RFC 9862.

use serde_json::json;

use super::draft::*;
use super::pce::*;
use crate::live::prober::Prober;
use crate::live::rig::*;
use crate::support::node::{by_color, segment};
use crate::support::plane::{Plane, srv6_sid_of};

const ENDPOINT: &str = "192.0.2.7";
const SHORT_HOLD: &str = "[protection]\nhold_milliseconds = 50\n";
/// In a PATH-ATTRIB's flags, as `UP` and `ACTIVE` are once shifted.
pub const REVERSE: u16 = 0x80;
const MADE_UNICAST: u16 = A | C | D;

pub fn offer(multipath_flags: u16) -> String {
    let offer =
        full_offer().replace(&tlv(35, "0009"), &(tlv(35, "0006 0009") + &tlv(71, "00000000")));
    offer.replace(&tlv(60, "00ff 001f"), &tlv(60, &format!("00ff {multipath_flags:04x}")))
}

pub fn pce_offering(setting: &Setting, offer: &str, plane: Plane) -> Pce {
    let mut pce = Pce::over(setting.listener.connection()).opened(offer);
    pce.setup_type = if plane == Plane::Mpls { 1 } else { 3 };
    pce
}

/// Tree 1, with SID 14000, has one branch, which the policy of color 100 carries.
fn start(plane: Plane, items: &str) -> (Setting, Pce, Prober) {
    let tree = segment(1, &format!("sid = $14000\nbranch = [{{ sid = $501, {} }}]", by_color(100)));
    let setting = Setting::new(&plane.expand(&(tree + SHORT_HOLD + items)));
    let (pce, prober) = (
        pce_offering(&setting, &offer(0x1f), plane).synchronized_to(&[]),
        Prober::new(&setting.rig, plane),
    );
    (setting, pce, prober)
}

#[derive(Clone, Copy)]
pub struct Candidate {
    plsp_id: u32,
    color: u32,
    preference: u32,
}

impl Candidate {
    pub const FIRST: Self = Self { plsp_id: 1, color: 100, preference: 200 };
    pub const OTHER_COLOR: Self = Self { plsp_id: 2, color: 101, preference: 100 };
    const SECOND: Self = Self { plsp_id: 2, color: 100, preference: 100 };

    fn lsp(self, plsp_id: u32, flags: u16, tlvs: &str) -> String {
        object(
            32,
            1,
            &format!(
                "{plsp_id:05x}{flags:03x} {} {tlvs}",
                text(17, &format!("CP{}", self.plsp_id))
            ),
        )
    }

    /// RFC 9862 4.4 and 4.5.
    pub fn association(self) -> String {
        let tlvs = tlv(31, &format!("{:08x} {}", self.color, address(ENDPOINT)))
            + &tlv(
                57,
                &format!("0a000000 00000064 {} {:08x}", address("::192.0.2.1"), self.plsp_id),
            )
            + &tlv(59, &format!("{:08x}", self.preference));
        object(40, 1, &format!("0000 0000 0006 0001 {} {tlvs}", address(HERE)))
    }

    pub fn new_one(self, lsp_tlvs: &str) -> String {
        self.lsp(0, D | A, lsp_tlvs) + &self.association()
    }

    fn changed(self) -> String {
        self.lsp(self.plsp_id, D | A, "")
    }

    pub fn reported(self, state: u16) -> String {
        let ends = tlv(18, &format!("{0} 0000 0000 {0} {1}", address(HERE), address(ENDPOINT)));
        self.lsp(self.plsp_id, MADE_UNICAST | state, &ends) + &self.association()
    }
}

pub fn list(path_id: u32, flags: u16, tlvs: &str, hops: &str) -> String {
    object(45, 1, &format!("{:08x} {path_id:08x} {tlvs}", flags >> 4)) + &ero(hops)
}

pub fn weight(weight: u32) -> String {
    tlv(61, &format!("{weight:08x}"))
}

fn color(color: u32) -> String {
    tlv(67, &format!("{color:08x}"))
}

fn backed_by(path_ids: &[u32]) -> String {
    tlv(
        62,
        &(format!("{:04x} 0000", path_ids.len())
            + &path_ids.iter().map(|id| format!("{id:08x}")).collect::<String>()),
    )
}

pub fn pure_backup() -> String {
    tlv(62, "0000 0001")
}

pub fn opposite(path_id: u32) -> String {
    tlv(63, &format!("0000 0000 {path_id:08x}"))
}

fn sids(plane: Plane, sids: &[u32]) -> String {
    sids.iter()
        .map(|&sid| if plane == Plane::Mpls { label(sid) } else { srv6_sid(&srv6_sid_of(sid)) })
        .collect()
}

pub fn hops(setting: &Setting, plane: Plane, port: &str, numbers: &[u32]) -> String {
    let link = link_local(setting.rig.node.ifindex(port).unwrap(), "fe80::2");
    (if plane == Plane::Mpls { nai(6, &link) } else { srv6_nai(6, &link) }) + &sids(plane, numbers)
}

#[track_caller]
fn assert_one_to_three(
    prober: &mut Prober,
    flows: u16,
    light: (&'static str, &[u32]),
    heavy: (&'static str, &[u32]),
) {
    let shares = prober.spread(14000, 0, flows, 1);
    let percent = |(port, sids): (&'static str, &[u32])| {
        100.0 * *shares.get(&(port, sids.to_vec())).unwrap_or(&0) as f64 / f64::from(flows)
    };
    assert!(
        (percent(light) - 25.0).abs() <= 2.0
            && (percent(heavy) - 75.0).abs() <= 2.0
            && shares.len() == 2,
        "{shares:?}"
    );
}

#[test]
fn example_10_1_candidate_paths_with_several_segment_lists() {
    for plane in Plane::BOTH {
        let (setting, mut pce, mut prober) = start(plane, "");
        let hops = |port, sids| hops(&setting, plane, port, sids);
        let first = |b, c| {
            list(1, b, &weight(1), &hops("b", &[16011, 16012]))
                + &list(2, c, &weight(3), &hops("c", &[16021]))
        };
        let second = |state| {
            list(1, state, &weight(3), &hops("a", &[16031]))
                + &list(2, state, &weight(1), &hops("a", &[16041]))
        };
        let (one, two) = (Candidate::FIRST, Candidate::SECOND);
        pce.initiate(&(one.new_one("") + &first(0, 0)))
            .answer_is(&(one.reported(ACTIVE) + &first(ACTIVE, ACTIVE)));
        pce.initiate(&(two.new_one("") + &second(0))).answer_is(&(two.reported(UP) + &second(UP)));
        assert_one_to_three(&mut prober, 10_000, ("b", &[16011, 16012, 501]), ("c", &[16021, 501]));

        setting.rig.set_link("c", "down");
        pce.is_told(&(one.reported(ACTIVE) + &first(ACTIVE, 0)));
        prober.sees(14000, &[("b", &[16011, 16012, 501])]);
        setting.rig.set_link("b", "down");
        pce.is_told(&(one.reported(0) + &first(0, 0)))
            .is_told(&(two.reported(ACTIVE) + &second(ACTIVE)));
        assert_one_to_three(&mut prober, 10_000, ("a", &[16041, 501]), ("a", &[16031, 501]));

        pce.remove(&lsp(2, 0)).succeeds();
        await_shown(&setting.router, "sr-policies", "/sr_policies/0/state", "down");
        pce.assert_well_formed();
    }
}

/// Section 4.4 gives backups only to trees, where A and B are two branches.
#[test]
fn example_10_2_two_primary_paths_protected_by_one_backup_path() {
    for (plane, named) in
        Plane::BOTH.into_iter().flat_map(|plane| [(plane, backed_by(&[3])), (plane, String::new())])
    {
        let (setting, mut pce, mut prober) = start(plane, "");
        pce.setup_type = 2;
        let own =
            if plane == Plane::Mpls { cci(1, 15000) } else { srv6_cci(1, 0, &srv6_sid_of(15000)) };
        let paths = |[a, b, c]: [u16; 3]| {
            own.clone()
                + &list(1, a, &named, &hops(&setting, plane, "a", &[601]))
                + &list(2, b, &named, &hops(&setting, plane, "b", &[602]))
                + &list(3, c, &pure_backup(), &hops(&setting, plane, "c", &[16004, 603]))
        };
        let tree = Lsp { tree_id: 2, ..transit(1, "t") };
        pce.initiate(&(tree.new_one().with(N) + &paths([0; 3])))
            .answer_is(&(tree.with(MADE | UP) + &paths([UP; 3])));
        prober.sees(15000, &[("a", &[601]), ("b", &[602])]);
        setting.rig.set_link("b", "down");
        pce.is_told(&(tree.with(MADE | UP) + &paths([UP, 0, ACTIVE])));
        prober.sees(15000, &[("a", &[601]), ("c", &[16004, 603])]);
        setting.rig.set_link("b", "up");
        prober.awaits(15000, &[("a", &[601]), ("b", &[602])]);
    }
}

#[test]
fn example_10_3_a_composite_candidate_path_and_one_by_class() {
    for plane in Plane::BOTH {
        let (setting, mut pce, mut prober) = start(plane, "");
        for (number, port) in [(1, "b"), (2, "c")] {
            let constituent = Candidate { plsp_id: number, color: number, preference: 100 };
            pce.initiate(
                &(constituent.new_one("") + &ero(&hops(&setting, plane, port, &[16000 + number]))),
            )
            .succeeds();
        }
        // It has no SID of its own to tell a data plane by.
        pce.setup_type = 1;
        let composite = Candidate { plsp_id: 3, ..Candidate::FIRST };
        let lists = |state| {
            list(1, state, &(weight(1) + &color(1)), "")
                + &list(2, state, &(weight(3) + &color(2)), "")
        };
        pce.initiate(&(composite.new_one("") + &lists(0)))
            .answer_is(&(composite.reported(ACTIVE) + &lists(ACTIVE)));
        assert_one_to_three(&mut prober, 10_000, ("b", &[16001, 501]), ("c", &[16002, 501]));

        let by_class = list(1, 0, &(color(1) + &tlv(76, "00000000")), "")
            + &list(2, 0, &(color(2) + &tlv(76, "00000005")), "");
        pce.update(&(composite.changed() + &by_class)).succeeds();
        for (class, port, sid) in [(0, "b", 16001), (3, "b", 16001), (5, "c", 16002)] {
            assert_eq!(prober.spread(14000, class, 20, 1), [((port, vec![sid, 501]), 20)].into());
        }

        let first = Candidate { plsp_id: 1, color: 1, preference: 100 };
        pce.update(&(first.changed() + &list(1, 0, &color(100), ""))).is_refused(24, 1);
        assert!(setting.router.log().contains("this is a loop"), "{}", setting.router.log());
        prober.sees(14000, &[("b", &[16001, 501])]);
    }
}

#[test]
fn example_10_4_opposite_direction_tunnels() {
    // The four reports: each path's direction, and its opposite.
    let examples: [&[(u16, u32)]; 3] = [
        &[(0, 3), (0, 4), (REVERSE, 1), (REVERSE, 2)],
        &[(0, 3), (0, 0), (REVERSE, 1)],
        &[(0, 3), (REVERSE, 0), (REVERSE, 1)],
    ];
    for (plane, example) in
        Plane::BOTH.into_iter().flat_map(|plane| examples.map(|example| (plane, example)))
    {
        let (setting, mut pce, mut prober) = start(plane, "");
        let lists = |forward: u16, reverse: u16| {
            let lists = (1..).zip(example).map(|(id, &(direction, other))| match direction {
                0 => {
                    list(id, forward, &opposite(other), &hops(&setting, plane, "b", &[16000 + id]))
                }
                _ => list(
                    id,
                    REVERSE | reverse,
                    &opposite(other),
                    &sids(plane, &[17000 + id, 16002]),
                ),
            });
            object(40, 1, &format!("0000 0000 0008 00a1 {}", address(HERE)))
                + &lists.collect::<String>()
        };
        let path = Candidate::FIRST;
        pce.initiate(&(path.new_one("") + &lists(0, 0)))
            .answer_is(&(path.reported(ACTIVE) + &lists(ACTIVE, UP)));
        let forward = (1..)
            .zip(example)
            .filter(|(_, (direction, _))| *direction == 0)
            .map(|(id, _)| ("b", vec![16000 + id, 501]));
        assert_eq!(
            Vec::from_iter(prober.spread(14000, 0, 200, 1).into_keys()),
            Vec::from_iter(forward)
        );
        let shown =
            show(&setting.router, "sr-policies")["sr_policies"][0]["candidate_paths"][0]["lists"]
                [2]
            .take();
        assert_eq!((&shown["reverse"], &shown["opposite"][0]["id"]), (&json!(true), &json!(1)));
    }
}

#[test]
fn a_pces_branch_and_its_backup_name_policies_by_binding_sid_or_by_color() {
    let (setting, mut pce, mut prober) = start(Plane::Mpls, "");
    let other = Candidate { plsp_id: 2, color: 27, preference: 100 };
    pce.initiate(&(Candidate::FIRST.new_one("") + &ero(&towards("b", 16001)))).succeeds();
    pce.initiate(&(other.new_one(&binding(0, Some(15927))) + &ero(&towards("c", 16027))))
        .succeeds();
    pce.setup_type = 2;
    let paths = list(1, 0, &color(100), &(node(ENDPOINT) + &label(601)))
        + &list(2, 0, &pure_backup(), &(label(15927) + &label(601)));
    pce.initiate(&(Lsp { tree_id: 2, ..transit(0, "t") }.with(N) + &cci(1, 15000) + &paths))
        .succeeds();
    prober.sees(15000, &[("b", &[16001, 601])]);
    let _busy = HeldThread::control_of(&setting.router);
    setting.rig.set_link("b", "down");
    prober.awaits(15000, &[("c", &[16027, 601])]);
}

/// RFC 9604 4 has a receiver ignore the flags that are not assigned.
#[test]
fn a_binding_sid_stays_with_each_path_that_asks_for_it_whatever_its_unassigned_flags() {
    let (_setting, mut pce, mut prober) = start(Plane::Mpls, "");
    for (path, flags, port) in [(Candidate::FIRST, 0, "b"), (Candidate::SECOND, 1, "c")] {
        let asked = binding(flags, Some(15927));
        pce.initiate(&(path.new_one(&asked) + &ero(&towards(port, 16027)))).succeeds();
    }
    pce.remove(&lsp(1, 0)).succeeds();
    prober.sees(15927, &[("c", &[16027])]);
}

#[test]
fn each_error_of_the_draft_is_given_and_changes_nothing() {
    let (setting, mut pce, mut prober) = start(Plane::Mpls, "");
    let (path, b, c) = (Candidate::FIRST, towards("b", 16001), towards("c", 16002));
    pce.initiate(&(path.new_one("") + &ero(&b))).succeeds();
    let for_policies = [
        (list(1, 0, "", &b) + &list(1, 0, "", &c), (10, 38)),
        (list(1, 0, &backed_by(&[2]), &b) + &list(2, 0, &pure_backup(), &c), (19, 20)),
        (list(1, 0, &color(1), &c), (19, 21)),
        (list(1, 0, &opposite(9), &c), (19, 37)),
        (list(1, 0, &opposite(2), &b) + &list(2, 0, &opposite(1), &c), (19, 37)),
        (list(1, 0, &opposite(2), &b) + &list(2, REVERSE, &opposite(0), &c), (19, 37)),
        (Candidate { color: 7, ..path }.association() + &ero(&c), (26, 20)),
        (Candidate { plsp_id: 7, ..path }.association() + &ero(&c), (26, 21)),
    ];
    for (objects, (kind, value)) in for_policies {
        pce.update(&(path.changed() + &objects)).is_refused(kind, value);
    }
    pce.initiate(&(Candidate::SECOND.lsp(0, D | A, "") + &ero(&c))).is_refused(6, 22);

    pce.setup_type = 2;
    let nine: String =
        (2..=10).map(|id| list(id, 0, &pure_backup(), &towards("c", 16000 + id))).collect();
    let for_trees = [
        list(1, 0, &backed_by(&[9]), &b),
        list(1, 0, &backed_by(&[2]), &b) + &list(2, 0, "", &c),
        list(1, 0, "", &b) + &list(2, 0, &tlv(62, "0001 0001 00000001"), &c),
        list(1, 0, "", &b) + &nine,
    ];
    for paths in for_trees {
        pce.initiate(&(Lsp { tree_id: 2, ..transit(0, "t") }.with(N) + &cci(1, 15000) + &paths))
            .is_refused(19, 20);
    }
    assert_eq!(show(&setting.router, "pcep")["lsps"], 1);
    prober.sees(14000, &[("b", &[16001, 501])]);
}

#[test]
fn each_capability_can_be_switched_off_by_either_side() {
    let (b, back) = (towards("b", 16001), label(16002));
    let uses = [
        ("weight", 1, list(1, 0, &weight(2), &b)),
        ("backup", 2, list(1, 0, &backed_by(&[]), &b)),
        (
            "opposite_direction",
            4,
            list(1, 0, &opposite(2), &b) + &list(2, REVERSE, &opposite(1), &back),
        ),
        ("forward_class", 8, list(1, 0, &tlv(76, "00000001"), &b)),
        ("composite", 0x10, list(1, 0, &color(1), "")),
    ];
    for (key, flag, lists) in uses {
        for (items, own, peers) in [
            (format!("[pcep.multipath]\n{key} = false\n"), 0x1f - flag, 0x1f),
            (String::new(), 0x1f, 0x1f - flag),
        ] {
            let setting = Setting::new(&items);
            let mut pce = pce_offering(&setting, &offer(peers), Plane::Mpls).synchronized_to(&[]);
            assert!(
                pce.heard[0].windows(8).any(|tlv| tlv == [0, 60, 0, 4, 0, 255, 0, own as u8]),
                "{key}"
            );
            pce.initiate(&(Candidate::FIRST.new_one("") + &lists)).is_refused(19, 36);
        }
    }
    let two = list(1, 0, "", &b) + &list(2, 0, "", &towards("c", 16002));
    for (keys, (kind, value)) in [("paths = 1", (19, 36)), ("enabled = false", (10, 45))] {
        let (_setting, mut pce, _) = start(Plane::Mpls, &format!("[pcep.multipath]\n{keys}\n"));
        pce.initiate(&(Candidate::FIRST.new_one("") + &two)).is_refused(kind, value);
        pce.initiate(&(Candidate::FIRST.new_one("") + &ero(&b))).succeeds();
    }
}

#[test]
fn a_path_of_the_file_is_delegated_with_its_own_capability() {
    let policy = "[[sr_policy]]\ncolor = 100\nendpoint = \"192.0.2.7\"\ncandidate_path = [{ multipath = { paths = 2, opposite_direction = false } }]\n";
    let setting = Setting::new(policy);
    let ends = tlv(18, &format!("{0} 0000 0000 {0} {1}", address(HERE), address(ENDPOINT)));
    let named = text(17, "color-100-192.0.2.7-path-1") + &ends + &tlv(60, "0002 001b");
    let identifiers = tlv(31, &format!("00000064 {}", address(ENDPOINT)))
        + &tlv(57, &format!("1e000000 00000000 {} 00000001", address("::")));
    let report = object(32, 1, &format!("00001{:03x} {named}", D | A | SYNC))
        + &object(
            40,
            1,
            &format!("0000 0000 0006 0001 {} {identifiers} {}", address(HERE), tlv(59, "00000064")),
        );
    let mut pce =
        pce_offering(&setting, &offer(0x1f), Plane::Mpls).synchronized_to(&[report + &ero("")]);
    let lists = |count| {
        lsp(1, D | A)
            + &(1..=count).map(|id| list(id, 0, "", &towards("b", 16000 + id))).collect::<String>()
    };
    pce.update(&lists(3)).is_refused(19, 36);
    pce.update(&(lists(0) + &list(1, 0, &opposite(0), &towards("b", 16001)))).is_refused(19, 36);
    pce.update(&lists(2)).succeeds();
    await_shown(
        &setting.router,
        "sr-policies",
        "/sr_policies/0/candidate_paths/0/lists/1/shares/0",
        0.5,
    );
    pce.assert_well_formed();
}

/// RFC 9862 5.1.
#[test]
fn an_sr_policy_without_its_capability_ends_the_session() {
    let setting = Setting::new("");
    let mut pce =
        pce_offering(&setting, &offer(0x1f).replace(&tlv(71, "00000000"), ""), Plane::Mpls)
            .synchronized_to(&[]);
    pce.initiate(&(Candidate::FIRST.new_one("") + &ero(&towards("b", 16001)))).is_refused(10, 44);
    assert_eq!((pce.next()[1], pce.read()), (7, None));
}
