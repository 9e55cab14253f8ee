//! `treesid check`.

use crate::support::cli::{Ran, treesid};
use crate::support::node::*;

fn check(bytes: impl AsRef<[u8]>, json: bool) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("node.toml");
    std::fs::write(&file, bytes).unwrap();
    if json { treesid(&[&"check", &file, &"--json"]) } else { treesid(&[&"check", &file]) }
}

/// The diagnostic is at the line that ends in `# <`, and has both phrases.
#[track_caller]
pub fn assert_diagnosed(text: &str, kind: &str, cause: &str, cure: &str) {
    let line = 1 + text.lines().position(|line| line.ends_with("# <")).expect("a marked line");
    let ran = check(text, true);
    assert_eq!(ran.code, Some(i32::from(kind == "errors")), "{text}\n{}", ran.stderr);
    assert!(ran.stderr.contains(&format!("node.toml:{line}:")), "{text}\n{}", ran.stderr);
    let report: serde_json::Value = serde_json::from_str(&ran.stdout).unwrap();
    let says = |found: &serde_json::Value, key: &str, phrase| {
        found[key].as_str().unwrap().contains(phrase)
    };
    let matches =
        |found| says(found, "cause", cause) && says(found, "cure", cure) && found["line"] == line;
    assert!(
        report[kind].as_array().unwrap().iter().any(matches),
        "{cause:?}, {cure:?} in:\n{}",
        ran.stderr
    );
}

fn branch(fields: &str) -> String {
    segment(1, &format!("sid = 15000\nbranch = [\n{{ {fields} }}, # <\n]"))
}

fn ingress(flow: &str) -> String {
    rooted_here(&service("tv", 1, &format!("ingress = [{{ {flow} }}] # <")))
}

#[test]
fn a_wrong_value_gets_line_cause_and_cure() {
    let cases = [
        (segment(1, "sid = 15000\nlaef = true # <"), "unknown key `laef`", "did you mean `leaf`?"),
        ("[[segments]] # <\n".into(), "unknown key `segments`", "did you mean `segment`?"),
        (
            "[[segment]] # <\nroot = \"192.0.2.1\"\ntree_id = 1\ninstance_id = 1\n".into(),
            "`sid` is missing",
            "add `sid",
        ),
        ("[segment] # <\nsid = 1\n".into(), "expected a list", "double brackets"),
        (segment(1, "sid = 1048576 # <"), "not an MPLS label", "16 to 1048575"),
        (segment(1, "sid = 3 # <"), "label 3 is reserved", "16 to 1048575"),
        (segment(1, "sid = \"2001:db8::1/64\" # <"), "not a SID", "2001:db8"),
        (segment(1, "sid = 2001:db8::1 # <"), "invalid TOML", "double quotes"),
        (segment(1, "sid = \"ff02::1\" # <"), "cannot be a SID", "unicast"),
        (segment(1, "sid = 16\nhop_limit_threshold = 256 # <"), "not in range", "0 to 255"),
        (branch("sid = 16, interface = \"a\""), "needs a `next_hop`", "neighbor's address"),
        (
            branch("sid = 16, interface = \"eth9\", next_hop = \"fe80::2\""),
            "eth9 is not declared",
            "[[interface]]",
        ),
        (branch("sid = \"2001:db8::1\", @b"), "is an SRv6 SID, but", "MPLS label"),
        (branch(&format!("@b, segments = {:?}", [16; 33])), "more than 32 SIDs", "Binding SID"),
        (branch(""), "nothing says where", "next_hop"),
        (
            "[[route]]\nprefix = \"2001:db8::1/64\" # <\nvia = [{ @a }]\n".into(),
            "beyond its length",
            "2001:db8::/64",
        ),
        (
            "[[label]]\nlabel = 16\nvia = [{ @a, out_label = 3 }] # <\n".into(),
            "implicit null",
            "leave it out",
        ),
        (
            "[[local_sid]]\nsid = \"2001:db8::9\"\nbehavior = \"End.T\" # <\n".into(),
            "not a known choice",
            "\"End.X\"",
        ),
        (
            "[[local_sid]] # <\nsid = \"2001:db8::9\"\nbehavior = \"End.X\"\n".into(),
            "no next hop",
            "`via`",
        ),
        ("[[interface]]\nname = \"../x\" # <\n".into(), "not an interface name", "15"),
        ("[dataplane]\ncores = [1, 1] # <\n".into(), "listed twice", "once"),
        ("[dataplane]\nrx_ring = 1000 # <\n".into(), "power of two", "1024"),
        (
            ingress("interface = \"src\", group = \"224.0.0.5\""),
            "not a routable multicast group",
            "224.0.0.0/24",
        ),
        (
            ingress("interface = \"src\", source = \"192.0.2.1\", group = \"ff3e::1\""),
            "different IP versions",
            "both",
        ),
        (ingress("interface = \"a\"") + "payload = \"ethernet\"", "inside the SR domain", "`vlan`"),
        (
            service("tv", 1, "ingress = [{ interface = \"src\" }] # <"),
            "enters at the root, 192.0.2.1",
            "correct `root`",
        ),
    ];
    cases
        .iter()
        .for_each(|(items, cause, cure)| assert_diagnosed(&config(items), "errors", cause, cure));
}

#[test]
fn a_wrong_pcep_setting_gets_line_cause_and_cure() {
    let pce = |keys: &str| format!("[[pce]]\naddress = \"192.0.2.100\"\n{keys} # <\n");
    let tls = |keys: &str| pce(&format!("tls = {{ certificate = \"/c\", key = \"/k\"{keys} }}"));
    let pcep = |keys: &str| format!("[pcep]\n{keys} # <\n");
    let cases = [
        ("[[pce]]\naddress = \"fe80::1\" # <\n".into(), "cannot be a PCE", "not link-local"),
        (pce("[[pce]]") + "address = \"192.0.2.100\"", "defined twice", "remove one"),
        (pce("source = \"2001:db8::1\""), "IPv4 and the other IPv6", "same version"),
        (pce("dead_timer = 30"), "before the next Keepalive", "four times"),
        (pce("md5_key_file = \"secret\""), "not the absolute path", "`/`"),
        (tls(""), "whom to trust", "`ca` or `fingerprints`"),
        (tls(", fingerprints = [\"ab:cd\"]"), "not a SHA-256 fingerprint", "64 hexadecimal"),
        (tls(", ca = \"/a\", server_name = \"a b\""), "can have this name", "DNS name"),
        (pcep("srgb = [17000, 16000]"), "not a range", "first and the last"),
        (pcep("srv6_block = \"2001:db8::/120\""), "cannot hold SIDs", "112 bits"),
        (pcep("state_timeout_seconds = 4"), "before another PCE", "use 5 or more"),
        (pcep("code_points = { node_role = 17 }"), "another TLV", "free at both ends"),
    ];
    cases
        .iter()
        .for_each(|(items, cause, cure)| assert_diagnosed(&config(items), "errors", cause, cure));
}

#[test]
fn conflicts_doubling_and_loops_are_refused() {
    let to = |tree_id: u32, sid, next| {
        segment(tree_id, &format!("sid = {sid}\nbranch = [{{ sid = 16, segments = [{next}] }}]"))
    };
    let other_service = rooted_here(&service("other", 2, "ingress = [{ interface = \"src\" }]"));
    let cases = [
        (
            segment(1, "sid = 15000") + &segment(2, "sid = 15000 # <"),
            "also used by segment <192.0.2.1, 1, 1>",
            "another SID",
        ),
        (
            segment(1, "sid = 16") + &segment(1, "sid = 17").replace("]]", "]] # <"),
            "defined twice",
            "remove",
        ),
        (
            segment(1, "sid = 16\nbranch = [{ sid = 17, @b },\n{ sid = 17, @b }] # <"),
            "doubled",
            "remove",
        ),
        (service("tv", 1, "egress = [\"rx\", \"rx\"] # <"), "doubled", "remove"),
        (
            service("tv", 1, "context = 16") + &service("radio", 1, "context = 16 # <"),
            "cannot tell",
            "own `context`",
        ),
        (ingress("interface = \"src\"") + &other_service, "takes the same traffic", "one service"),
        (branch("sid = 15000"), "loop", "another node"),
        (branch("sid = 16, @b, backup = { segments = [15000] }"), "loop", "another node"),
        (
            branch("sid = 16, segments = [15002]") + &to(2, 15002, 15003) + &to(3, 15003, 15000),
            "loop",
            "another node",
        ),
        (
            root(1, "binding_sid = 15999 # <", "sid = 15000\nbranch = [{ sid = 15999 }]"),
            "loop",
            "Binding SID",
        ),
        (shared(&segment(1, "sid = 16\ninstance_id = 4 # <")), "Instance-ID 0", "instance_id = 0"),
    ];
    cases
        .iter()
        .for_each(|(items, cause, cure)| assert_diagnosed(&config(items), "errors", cause, cure));
    let no_source =
        config(&root(1, "", "sid = \"2001:db8::9\" # <")).replace("srv6_source", "# srv6_source");
    assert_diagnosed(&no_source, "errors", "no source address", "srv6_source");
}

#[test]
fn what_forwards_nothing_is_a_warning() {
    let cases = [
        (branch("sid = 16, segments = [777]"), "label 777 is not known", "[[label]]"),
        (segment(1, "sid = 16\nleaf = true # <"), "nowhere to deliver", "[[service]]"),
        (service("tv", 1, "egress = [\"rx\"] # <"), "not a leaf", "leaf = true"),
        (
            "[[policy]]\ntree_id = 1\ncandidate_path = [{ instance_id = 5 }] # <\n".into(),
            "no segment <192.0.2.2, 1, 5>",
            "[[segment]]",
        ),
    ];
    cases
        .iter()
        .for_each(|(items, cause, cure)| assert_diagnosed(&config(items), "warnings", cause, cure));
}

/// A service on a tree of its own, with this ingress on `src`.
fn taking(tree_id: u32, payload: &str, flow: &str, mark: &str) -> String {
    let fields =
        format!("payload = \"{payload}\"\ningress = [{{ interface = \"src\"{flow} }}]{mark}");
    rooted_here(&service(&format!("s{tree_id}"), tree_id, &fields))
}

const WITH_PCE: &str = "[[pce]]\naddress = \"192.0.2.100\"\n";
const GROUP: &str = ", group = \"232.1.1.1\"";
const CHANNEL: &str = ", source = \"198.51.100.1\", group = \"232.1.1.1\"";

#[test]
fn a_service_that_takes_traffic_from_another_is_a_warning() {
    let in_vlan = format!(", vlan = 7{CHANNEL}");
    let cases = [
        (("ip", CHANNEL), ("ip", GROUP), "(198.51.100.1, 232.1.1.1)", "(*, 232.1.1.1)"),
        (("ip", CHANNEL), ("ip", ""), "(198.51.100.1, 232.1.1.1)", "every group"),
        (("ip", GROUP), ("ip", ""), "(*, 232.1.1.1)", "every group"),
        (("ip", ""), ("ethernet", ""), "every group", "every frame"),
        (("ip", ", vlan = 7"), ("ethernet", ""), "every group in VLAN 7", "every frame"),
        (
            ("ip", &in_vlan),
            ("ethernet", ", vlan = 7"),
            "(198.51.100.1, 232.1.1.1) in VLAN 7",
            "every frame in VLAN 7",
        ),
        (("ethernet", ", vlan = 7"), ("ethernet", ""), "every frame in VLAN 7", "every frame"),
    ];
    for (narrow, wide, taken, from) in cases {
        let items = taking(1, wide.0, wide.1, "") + &taking(2, narrow.0, narrow.1, " # <");
        let cause = format!("takes {taken} on src away from service \"s1\", which has {from}");
        assert_diagnosed(&config(&(items + WITH_PCE)), "warnings", &cause, "most narrowly");
    }

    let within_one = taking(1, "ip", &format!("{CHANNEL} }}, {{ interface = \"src\"{GROUP}"), "");
    let apart = within_one
        + &taking(2, "ip", ", group = \"232.1.1.2\"", "")
        + &taking(3, "ip", ", vlan = 7", "")
        + &taking(4, "ethernet", ", vlan = 8", "")
        + &taking(5, "ethernet", "", "").replace("src", "rx");
    assert_eq!(check(config(&(apart + WITH_PCE)), false).succeeded().stderr, "");
}

#[test]
fn a_service_label_that_is_used_twice_is_a_warning() {
    let tv = |keys: &str| service("tv", 1, &format!("egress = [\"rx\"]\n{keys}context = 16 # <"));
    let radio = service("radio", 2, "egress = [\"rx\"]\ncontext = 16");
    let transit = segment(2, "sid = 16\nbranch = [{ sid = 17, @b }]");
    for (other, name) in [(radio, "service \"radio\""), (transit, "segment <192.0.2.1, 2, 1>")] {
        let file = |keys| config(&(tv(keys) + &other + WITH_PCE));
        let cause = format!("label 16 is also used by {name}");
        assert_diagnosed(&file(""), "warnings", &cause, "php = false");
        assert_eq!(check(file("php = false\n"), false).succeeded().stderr, "");
    }
}

/// Comparing each pair would take more than a billion steps.
#[test]
fn many_overlaps_are_found_quickly() {
    let channel = |id: u32| {
        let source = std::net::Ipv4Addr::from_bits(0x0a00_0000 + id);
        taking(id, "ip", &format!(", source = \"{source}\"{GROUP}"), "")
    };
    let items = taking(1, "ip", GROUP, "") + &String::from_iter((2..50_000).map(channel));
    let (file, start) = (config(&(items + WITH_PCE)), std::time::Instant::now());
    assert!(check(file, false).succeeded().stderr.contains("away from service \"s1\""));
    assert!(start.elapsed().as_secs() < 30);
}

#[test]
fn the_file_may_be_saved_and_typed_in_many_ways() {
    let clean = config(&root(
        1,
        "binding_sid = 15000\nttl_model = \"uniform\"",
        "sid = 15000\nbranch = [{ sid = 101, @b }]",
    ));
    let utf16 = |unit: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{clean}").encode_utf16().flat_map(unit).collect::<Vec<_>>()
    };
    let typed = clean
        .replace("sid = 101", "sid = \" 101 \"")
        .replace("fe80", "FE80")
        .replace("02:00:00:00:02:01", "0200.0000.0201")
        .replace("02:00:00:00:02:02", " 02-00-00-00-02-02 ")
        .replace("uniform", "UNIFORM")
        .replace("sr = true", "  sr\t=  \"True\"  ");
    let files = [
        format!("\u{feff}{clean}").into_bytes(),
        clean.replace('\n', "\r\n").into_bytes(),
        [b"# Z\xfcrich\n", clean.as_bytes()].concat(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        typed.into_bytes(),
    ];
    let intent = |bytes: &[u8]| {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        treesid_node::config::Config::load(file.path()).unwrap().intent
    };
    files.iter().for_each(|bytes| assert_eq!(intent(bytes), intent(clean.as_bytes())));
}

#[test]
fn a_file_that_is_no_configuration_is_named() {
    check("", false).failed_with(&["[node] section is missing"]);
    check([0x7f, b'E', b'L', b'F', 0, 0, 0], false).failed_with(&["not UTF-8 or UTF-16"]);
    check(format!("a = {}", "[".repeat(100_000)), false).failed_with(&["invalid TOML"]);
    treesid(&[&"check", &"/nonexistent.toml"]).failed_with(&["/nonexistent.toml", "No such file"]);
    assert_eq!(treesid(&[&"check"]).code, Some(2));
}

#[test]
fn escape_sequences_in_a_file_do_not_reach_the_terminal() {
    for items in [
        "\"\\u001b[2J\\u009b\" = 1\n".into(),
        "x = \"\u{1b}[2J\u{9b}\"\n".into(),
        service("\\u001b[2J", 1, "").repeat(2),
    ] {
        let ran = check(config(&items), false).failed_with(&["error"]);
        assert!(!ran.stderr.contains(['\u{1b}', '\u{9b}']), "{:?}", ran.stderr);
    }
}
