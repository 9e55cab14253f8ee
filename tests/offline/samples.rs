//! Captures from other implementations, which are kept outside the repository.

use std::io::Write;
use std::path::PathBuf;

use super::replay::Folder;
use crate::support::captures::read_pcap;
use crate::support::cli::repository;
use crate::support::node::*;
use crate::support::packets::*;

/// A folder of samples. On a clone that has none beside it, this says that the test is left out.
pub fn sample_folder(name: &str) -> Option<PathBuf> {
    let samples = repository().join("../shared/samples");
    if !samples.exists() {
        // The test harness would hide what `eprintln!` prints.
        let test = std::thread::current().name().unwrap_or("a test").to_owned();
        let _ =
            writeln!(std::io::stderr(), "LEFT OUT: {test}, since there is no ../shared/samples");
        return None;
    }
    let folder = samples.join(name);
    assert!(folder.exists(), "{} is missing", folder.display());
    Some(folder)
}

fn sample(name: &str) -> Option<PathBuf> {
    sample_folder("captures").map(|folder| folder.join(name))
}

/// Replays a sample on `a`, which takes the address that the last frame was sent to.
fn replay_sample(name: &str, items: &str) -> Option<(Bytes, Outcome)> {
    let path = sample(name)?;
    let frame = read_pcap(&path).pop().unwrap();
    let folder = Folder::new(
        &config(items).replace(&mac_text(own_mac("a")), &mac_text(*frame.first_chunk().unwrap())),
    );
    let counters = folder.replay("a", &path).json();
    let sent = ["b", "rx"]
        .into_iter()
        .flat_map(|port| folder.sent(port).into_iter().map(move |frame| (port, frame)));
    Some((frame, Outcome { sent: sent.collect(), counters }))
}

#[test]
fn ppp_framing_is_refused_by_name() {
    for path in ["lspping-fec-ldp.pcap", "lspping-fec-rsvp.pcap", "mpls-traceroute.pcap"]
        .into_iter()
        .filter_map(sample)
    {
        Folder::new(&config("")).replay("a", &path).failed_with(&["PPP framing", "needs Ethernet"]);
    }
}

#[test]
fn a_two_label_frame_is_swapped_and_one_cut_by_the_snap_length_is_counted() {
    let Some((frame, outcome)) =
        replay_sample("MplsPackets.pcap", &segment(1, "sid = 18\nbranch = [{ sid = 19, @b }]"))
    else {
        return;
    };
    outcome
        .is(&[leaving("b", MPLS, &[&hex("000130fd"), &frame[18..]].concat())], &[("truncated", 1)]);
}

#[test]
fn mpls_over_udp_is_the_kernels() {
    let Some((_, outcome)) =
        replay_sample("mpls-over-udp.pcap", &segment(1, "sid = 21\nbranch = [{ sid = 19, @b }]"))
    else {
        return;
    };
    outcome.is(&[], &[("host", 2)]);
}

#[test]
fn an_srh_and_its_tlvs_are_replicated_untouched() {
    let samples = [
        ("ipv6-srh-ext-header.pcap", "a:b:c:2::f1:0"),
        ("ipv6-srh-insert-cksum.pcap", "2::f1:0"),
        ("ipv6-srh-ipproto-ether.pcap", "c::2"),
        ("ipv6-srh-tlv-hmac.pcap", "cafe:1::2"),
        ("ipv6-srh-tlv-pad1-padn-5.pcap", "cafe:1::2"),
    ];
    for (name, sid) in samples {
        let Some((frame, outcome)) = replay_sample(
            name,
            &segment(1, &format!("sid = \"{sid}\"\nbranch = [{{ sid = \"2001:db8::3\", @b }}]")),
        ) else {
            return;
        };
        outcome.is(
            &[leaving(
                "b",
                IPV6,
                &[
                    &frame[14..21],
                    &[frame[21] - 1],
                    &frame[22..38],
                    &v6("2001:db8::3"),
                    &frame[54..],
                ]
                .concat(),
            )],
            &[],
        );
    }
}

#[test]
fn linuxs_ethernet_payload_is_delivered() {
    let leaf = segment(1, "sid = \"c::2\"\nleaf = true")
        + &service("lan", 1, "payload = \"ethernet\"\negress = [\"rx\"]");
    let Some((frame, outcome)) = replay_sample("ipv6-srh-ipproto-ether.pcap", &leaf) else {
        return;
    };
    outcome.is(&[("rx", frame[14 + 40 + 24..].to_vec())], &[]);
}

#[test]
fn end_moves_linuxs_srh_on() {
    let end = "[[local_sid]]\nsid = \"a:b:c:2::f1:0\"\nbehavior = \"End\"\n[[route]]\nprefix = \"::/0\"\nvia = [{ @b }]\n";
    let Some((mut frame, outcome)) = replay_sample("ipv6-srh-ext-header.pcap", end) else { return };
    (frame[21], frame[57]) = (63, 0);
    frame[38..54].copy_from_slice(&v6("a:b:c:3::d6"));
    outcome.is(&[leaving("b", IPV6, &frame[14..])], &[]);
}
