//! Mistakes in the settings, and the manual's examples.

use super::with_membership;
use crate::offline::config::assert_diagnosed;
use crate::offline::docs::toml_of;
use crate::offline::in_memory::parse;
use crate::support::node::*;

#[test]
fn each_mistake_has_its_place_its_cause_and_its_cure() {
    let common = [
        ("fast_leav = true", "fast_leav", "fast_leave"),
        ("igmp_version = 4", "in range", "1 to 3"),
        ("mld_version = 3", "in range", "1 to 2"),
        ("query_interval_seconds = 5", "hosts get 10s to answer", "below 5000"),
        (r#"ssm_range = ["10.0.0.0/8"]"#, "a range of groups", "224.0.0.0/4"),
        (r#"source_map = [{ group = "232.0.0.0/8" }]"#, "has no source", "list the senders"),
        (
            r#"source_map = [{ group = "232.1.1.1", sources = ["2001:db8::1"] }]"#,
            "IPv6",
            "same version",
        ),
    ];
    let own = [
        (
            r#"static_joins = [{ group = "224.0.0.5" }]"#,
            "not a group that routers forward",
            "scope",
        ),
        (
            r#"static_joins = [{ group = "239.1.1.1", source = "239.1.1.2" }]"#,
            "a source",
            "unicast",
        ),
        (r#"static_joins = [{ group = "239.1.1.1", vlan = 4095 }]"#, "in range", "1 to 4094"),
        (r#"sources = ["232.0.0.0/8"]"#, "no senders", "unicast prefix"),
    ];
    for (key, cause, cure) in common {
        assert_diagnosed(&config(&format!("[membership]\n{key} # <\n")), "errors", cause, cure);
    }
    for (key, cause, cure) in common.into_iter().chain(own) {
        let text = with_membership(&config(""), "rx", &format!("{{ {key} }} # <"));
        assert_diagnosed(&text, "errors", cause, cure);
    }
}

#[test]
fn the_manuals_examples_make_one_valid_file() {
    let config = parse(&format!("[node]\naddress = \"192.0.2.2\"\n{}", toml_of("membership.md")));
    assert_eq!(config.intent.membership.len(), 2);
}
