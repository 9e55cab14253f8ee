//! `treesid pce check`: the configuration and the topology file.

use std::fs;

use treesid_lab::ControllerProcess;
use treesid_lab::appendix::ControlledLab;

use crate::support::cli::{Ran, repository, treesid};

const NODES: &str = "[[node]]\nname = \"A\"\naddress = \"192.0.2.1\"\n[[node]]\nname = \"B\"\naddress = \"192.0.2.2\"\n";

fn check(tables: &str, topology: &str) -> Ran {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("pce.toml"), ControllerProcess::FILES.to_owned() + tables)
        .unwrap();
    fs::write(folder.path().join("topology.toml"), topology).unwrap();
    fs::write(folder.path().join("short"), "secret").unwrap();
    treesid(&[&"pce", &"check", &folder.path().join("pce.toml")])
}

#[test]
fn a_fault_in_the_configuration_has_its_line_and_cause() {
    let cases = [
        ("[api]\nlisten = \"0.0.0.0:8189\"", "beyond loopback needs a `token_file`"),
        ("[api]\nlisten = \"localhost\"", "invalid socket address"),
        ("[api]\ntoken_file = \"short\"", "at least 16 characters"),
        ("[pcep]\nkeep_alive = 1", "did you mean `keepalive`?"),
        ("[pcep]\nkeepalive = 256", "from 0 to 255"),
        ("[pcep]\ndead_timer = 30", "before the next Keepalive"),
        ("[pcep]\nmd5_key_files = { A = \"missing\" }", "cannot read"),
        ("[pcep]\ntls = { certificate = \"c\", key = \"k\" }", "either `ca` or `fingerprints`"),
        ("[pcep]\ncode_points = { node_role = 17 }", "another TLV"),
        ("[trees]\nlabels = [15999, 15000]", "the first is greater"),
        ("[trees]\nlabels = [1, 2, 3]", "invalid length"),
        ("[trees]\ndataplane = \"ip\"", "\"mpls\" or \"srv6\""),
    ];
    for (tables, words) in cases {
        check(tables, NODES).failed_with(&["pce.toml:4:", words]);
    }
    let neighbor =
        "[bgp]\nasn = 1\nrouter_id = \"192.0.2.9\"\n[[bgp.neighbor]]\naddress = \"192.0.2.8\"\n";
    let cases = [
        ("passive = true", 8, "needs `listen`"),
        ("hold_seconds = 2", 8, "0, or at least 3"),
        ("source = \"::1\"", 8, "the other family"),
        ("adress = 1", 8, "did you mean `address`?"),
        ("[[bgp.neighbor]]\naddress = \"192.0.2.8\"", 9, "another neighbor has it"),
        ("[[frr]]\nprotocol = \"rip\"", 9, "\"isis\" or \"ospf\""),
        ("[colors]\nblue = 1\nred = 1", 10, "another color has this bit"),
    ];
    for (more, line, words) in cases {
        check(&format!("{neighbor}{more}"), NODES)
            .failed_with(&[&format!("pce.toml:{line}:"), words]);
    }
    check(neighbor, "[override.A-B]\nigp = 0").failed_with(&["topology.toml:2:", "at least 1"]);
    check("", &format!("{NODES}[override.A-B]\nigp = 1")).failed_with(&["has no [bgp] or [[frr]]"]);
}

#[test]
fn a_fault_in_the_settings_of_a_cluster_has_its_line_and_cause() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("pce.toml");
    let check = |text: &str| {
        fs::write(&file, text).unwrap();
        treesid(&[&"pce", &"check", &file])
    };
    fs::write(folder.path().join("token"), "0123456789abcdef").unwrap();
    let etcd =
        "[etcd]\nendpoints = [\"127.0.0.1:2379\", \"http://[::1]:2379/\", \"etcd.example:2379\"]\n";
    check(etcd).succeeded();
    check("").failed_with(&["missing field `database`, or an [etcd] table"]);
    for (text, line, words) in [
        (format!("database = \"pce.db\"\n{etcd}"), 1, "not both"),
        ("[etcd]\nendpoints = []".into(), 2, "at least one"),
        (etcd.replace("example:2379", "example"), 2, "HOST:PORT"),
        (etcd.replace("http:", "https:"), 2, "https needs an [etcd.tls] table"),
        (format!("{etcd}prefix = \"/\""), 3, "must have a name"),
        (format!("{etcd}lease_seconds = 1"), 3, "at least 2"),
        (format!("{etcd}lease = 5"), 3, "lease"),
        (format!("{etcd}tls = {{ ca = \"token\" }}"), 2, "should start with https://"),
        (etcd.replace("http://", "") + "tls = { ca = \"token\" }", 3, "holds no PEM certificate"),
        (etcd.replace("http://", "") + "tls = { ca = \"a\", key = \"b\" }", 3, "or neither"),
        (
            format!("{etcd}[api]\nlisten = \"[::]:8189\"\ntoken_file = \"token\""),
            4,
            "give `advertise`",
        ),
        (format!("{etcd}[api]\nadvertise = \"pce1\""), 4, "HOST:PORT"),
        (format!("{etcd}[api]\ntls = {{ certificate = \"a\", key = \"b\" }}"), 4, "cannot read"),
        (
            format!("{etcd}[pcep]\ncode_points = {{ node_role = 65526 }}"),
            4,
            "the type of `cluster`",
        ),
    ] {
        check(&text).failed_with(&[&format!("pce.toml:{line}:"), words]);
    }
}

#[test]
fn a_fault_in_the_topology_has_its_line_and_cause() {
    let link = |b: &str| format!("[[link]]\na = {{ node = \"A\" }}\nb = {{ {b} }}");
    let node = |keys: &str| format!("[[node]]\nname = \"C\"\naddress = \"192.0.2.3\"\n{keys}");
    let cases = [
        (link("node = \"C\""), 9, "the topology has no node \"C\""),
        (link("node = \"A\""), 9, "both ends are on one node"),
        (link("ipv4 = \"10.0.0.2\""), 9, "`node` is missing"),
        (link("node = \"B\", ipv4 = \"10.0.0.2/30\""), 9, "invalid IPv4 address"),
        (link("node = \"B\", ipv6 = \"fe80::2\""), 8, "`a.interface_index`: it is needed"),
        (link("node = \"B\"") + "\n" + &link("node = \"B\""), 10, "A-B is used twice"),
        (node("node_sid = 3"), 10, "from 16 to 1048575"),
        (node("locator = \"2001:db8::1/64\""), 10, "beyond its length"),
        (node("pcep_address = \"192.0.2.1\""), 10, "192.0.2.1 is used twice"),
        (node("replicate = false"), 10, "did you mean `replicates`?"),
    ];
    for (items, line, words) in cases {
        check("", &format!("{NODES}{items}\n"))
            .failed_with(&[&format!("topology.toml:{line}:"), words]);
    }
}

#[test]
fn a_topology_may_be_saved_and_typed_in_many_ways() {
    let compute = |bytes: &[u8]| {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, bytes).unwrap();
        let of = |dataplane: &str| {
            treesid(&[
                &"pce",
                &"compute",
                &file.path(),
                &"R1",
                &"R7",
                &"--replication=ingress",
                &"--dataplane",
                &dataplane,
            ])
        };
        ["mpls", "SRv6"].map(|dataplane| of(dataplane).succeeded().stdout)
    };
    let clean = ControlledLab::topology();
    let typed = clean
        .replace("16007", "\" 16007\"")
        .replace("\"R2\",", "\" R2 \",")
        .replace("db8:cccc", "DB8:CCCC")
        .replace("position", "replicates = \"True\"\nposition");
    let utf16: Vec<_> =
        format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let variants = [
        typed.into_bytes(),
        utf16,
        format!("\u{feff}{}", clean.replace('\n', "\r\n")).into_bytes(),
        [b"# Z\xfcrich\n", clean.as_bytes()].concat(),
    ];
    variants.iter().for_each(|bytes| assert_eq!(compute(bytes), compute(clean.as_bytes())));
}

/// `UPDATE_EXAMPLES=1` rewrites them.
#[test]
fn the_example_is_the_labs() {
    let folder = repository().join("docs/examples/controller");
    for (name, text) in
        [("topology.toml", ControlledLab::topology()), ("r1.toml", ControlledLab::router_config(1))]
    {
        if std::env::var_os("UPDATE_EXAMPLES").is_some() {
            fs::write(folder.join(name), &text).unwrap();
        }
        assert_eq!(fs::read_to_string(folder.join(name)).unwrap(), text);
    }
    assert_eq!(
        treesid(&[&"pce", &"check", &folder.join("pce.toml"), &"--json"]).json()["links"],
        8
    );
    assert_eq!(treesid(&[&"check", &folder.join("r1.toml")]).succeeded().stderr, "");
}

#[test]
fn an_empty_topology_and_a_no_break_space_are_named() {
    check("", "").failed_with(&["the topology has no nodes"]);
    for pasted in ["name\u{a0}= ", "name =\u{a0}", "\u{a0}name = "] {
        check("", &NODES.replacen("name = ", pasted, 1)).failed_with(&["no-break space"]);
    }
}
