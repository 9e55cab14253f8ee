//! Mistakes in `[bgp]` and `[[mvpn]]`, and the manual's examples.

use super::config::assert_diagnosed;
use super::in_memory::parse;
use crate::offline::docs::toml_of;
use crate::support::node::*;

const BGP: &str = "[bgp]\nasn = 65000\n";
const TV: &str = "[[mvpn]]\nname = \"tv\"\nroute_target = \"65000:1\"\ninterfaces = [\"rx\"]\n";

#[test]
fn each_mistake_in_bgp_has_its_place_its_cause_and_its_cure() {
    let neighbor =
        |keys: &str| format!("{BGP}neighbor = [{{ address = \"192.0.2.9\"{keys} }}] # <\n");
    for (text, cause, cure) in [
        ("[bgp]\nasn = 23456 # <\n".into(), "reserved", "four-byte"),
        ("[bgp]\nasn = 0 # <\n".into(), "in range", "1 to 4294967294"),
        (format!("{BGP}router_id = \"0.0.0.0\" # <\n"), "router ID", "IPv4 address"),
        (format!("{BGP}neighbor = [{{ address = \"fe80::1\" }}] # <\n"), "fe80::1", "link-local"),
        (neighbor(", hold_seconds = 2"), "too short", "3 or more"),
        (neighbor(", source = \"2001:db8::1\""), "IPv6", "same version"),
        (neighbor(", pasive = true"), "pasive", "passive"),
        (neighbor(" }, { address = \"192.0.2.9\""), "defined twice", "remove one"),
    ] {
        assert_diagnosed(&config(&text), "errors", cause, cure);
    }
}

#[test]
fn each_mistake_in_a_vpn_has_its_place_its_cause_and_its_cure() {
    let radio = TV.replace("tv", "radio").replace(":1", ":2").replace("rx", "rx2");
    for (old, new, cause, cure) in [
        ("\"radio\"", "\"tv\"", "defined twice", "merge"),
        ("\"65000:2\"", "\"65000:1\"", "also that of VPN \"tv\"", "its own"),
        ("\"65000:2\"", "\"65000\"", "a route target", "65000:1"),
        ("\"65000:2\"", "\"4200000000:70000\"", "a route target", "65000:1"),
        ("[\"rx2\"]", "[\"rx\"]", "also that of VPN \"tv\"", "its own"),
        ("[\"rx2\"]", "[\"rx3\"]", "not declared", "[[interface]]"),
        ("[\"rx2\"]", "[]", "no interface", "list"),
        ("[\"rx2\"]", "[\"rx2\"]\nmax_selective_trees = 0\ninclusive = false", "no tree", "remove"),
    ] {
        let second = radio.replace(old, &format!("{new} # <"));
        assert_diagnosed(&config(&format!("{BGP}{TV}{second}")), "errors", cause, cure);
    }
    assert_diagnosed(&config(&TV.replace("]]", "]] # <")), "errors", "needs BGP", "[bgp]");
}

#[test]
fn the_manuals_examples_make_one_valid_file() {
    let config = parse(&format!("[node]\naddress = \"192.0.2.2\"\n{}", toml_of("mvpn.md")));
    assert!(!config.intent.membership.is_empty(), "a VPN's interfaces have membership");
}
