//! XDP and the workers give the same bytes and the same counters.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use serde_json::{Value, json};
use treesid_lab::RouterProcess;

use super::probes::{Probes, silent_rig};
use super::rig::*;
use crate::offline::model::{Packet, Setup};
use crate::support::node::*;
use crate::support::packets::*;

const LOCAL_SID: &str = "2001:db8:cccc:2:fa::";
const DATA: &[u8] = &[7; 30];

/// Every number in the node's and the segments' counters, by its place in the JSON.
fn all_counts(router: &RouterProcess) -> BTreeMap<String, u64> {
    fn flatten(place: String, value: &Value, counts: &mut BTreeMap<String, u64>) {
        match value {
            Value::Array(items) => items
                .iter()
                .enumerate()
                .for_each(|(at, item)| flatten(format!("{place}/{at}"), item, counts)),
            Value::Object(fields) => fields
                .iter()
                .for_each(|(key, item)| flatten(format!("{place}/{key}"), item, counts)),
            _ => counts.extend(value.as_u64().map(|count| (place, count))),
        }
    }
    let (client, mut counts) = (router.client(), BTreeMap::new());
    flatten(
        String::new(),
        &json!([client.counters().unwrap(), client.segments().unwrap()]),
        &mut counts,
    );
    counts
}

/// Sends `frames` through the workers and then through XDP, and compares what leaves and what is
/// counted. Returns how many XDP replicated.
#[track_caller]
pub fn assert_paths_agree(
    router: &RouterProcess,
    probes: &mut Probes,
    config: &str,
    cpumap: &str,
    frames: &[On],
) -> u64 {
    assert_paths_give(router, probes, config, cpumap, frames, &replay(config, frames))
}

/// The same, where the outcome depends on more than `frames`.
#[track_caller]
pub fn assert_paths_give(
    router: &RouterProcess,
    probes: &mut Probes,
    config: &str,
    cpumap: &str,
    frames: &[On],
    expected: &Outcome,
) -> u64 {
    let in_xdp = packets_in_xdp(router);
    let [by_workers, by_xdp] =
        ["offload = \"off\"".into(), format!("cpumap = \"{cpumap}\"")].map(|keys: String| {
            router.apply(&with_dataplane(config, &keys)).unwrap();
            let before = all_counts(router);
            let rise = || {
                all_counts(router)
                    .into_iter()
                    .map(|(place, count)| (count - before[&place], place))
                    .filter(|(rise, _)| *rise > 0)
            };
            let total = |counters: &Value| {
                reason_counts(counters).values().sum::<u64>()
                    + counters["sent"]["packets"].as_u64().unwrap()
            };
            let accounted = total(&show(router, "counters")) + total(&expected.counters);
            let context = std::fmt::from_fn(|text| {
                write!(text, "with {keys}, counted: {:?}\n{config}", Vec::from_iter(rise()))
            });
            probes.assert_answer(frames, &expected.sent, context);
            treesid_lab::wait_until("the counters", || {
                Ok(total(&json!(router.client().counters()?)) >= accounted)
            })
            .unwrap();
            rise().collect::<Vec<_>>()
        });
    assert_eq!(by_workers, by_xdp, "{config}");
    packets_in_xdp(router) - in_xdp
}

#[test]
fn both_paths_give_the_same_bytes_and_counters_on_generated_trees() {
    let rig = silent_rig();
    let (router, mut probes) = (rig.start(&config("")), Probes::open(&rig));
    let mut runner = TestRunner::new(ProptestConfig::default());
    let damage = prop::option::weighted(0.3, (14..100_usize, any::<u8>()));
    let cases = (Setup::any(), prop::collection::vec((Packet::any(), damage, 0..3_usize), 150));
    let (mut in_xdp, mut sent) = (0, 0);
    for case in 0..120 {
        let (setup, packets) = cases.new_tree(&mut runner).unwrap().current();
        let setup = setup.for_real_links();
        rig.node
            .ip(&PORTS
                .map(|port| format!("link set dev {port} mtu {}\n", setup.mtu(port)))
                .concat())
            .unwrap();
        let frames = packets.into_iter().map(|(packet, damage, padding)| {
            let (port, mut frame) = packet.frame(&setup);
            if let Some((at, value)) = damage.filter(|(at, _)| *at < frame.len()) {
                frame[at] = value;
            }
            frame.resize(frame.len() + 3 * (padding / 2), 0);
            (port, frame)
        });
        let frames: Vec<_> = frames.collect();
        in_xdp += assert_paths_agree(
            &router,
            &mut probes,
            &setup.config(),
            ["on", "off"][case % 2],
            &frames,
        );
        sent += frames.len();
    }
    println!("{in_xdp} of {sent} packets were replicated inside XDP");
    assert!(in_xdp > 1000, "only {in_xdp} of {sent} packets were replicated inside XDP");
}

#[test]
fn xdp_takes_every_plain_packet_of_every_role() {
    let rig = silent_rig();
    let (router, mut probes) = (rig.start(&config("")), Probes::open(&rig));
    let context = "2001:db8:cccc:1:5e::";
    let mpls = "sid = 15000\nbranch = [{ sid = 101, @a }, { sid = 102, @b, segments = [16, 17] }, { @c, segments = [18] }]";
    let far = |count: usize| {
        format!("{:?}", (0..count).map(|node| format!("2001:db8:e:{node}::")).collect::<Vec<_>>())
    };
    let srv6 = format!(
        "sid = \"{LOCAL_SID}\"\nbranch = [{{ sid = \"2001:db8:3::\", @a }}, {{ sid = \"2001:db8:4::\", @b, segments = {} }}, {{ sid = \"2001:db8:5::\", @c, segments = {} }}]",
        far(1),
        far(4)
    );
    let (headers, outer) = (
        [group_v4(9).class(0xb9), group_v6(9).class(0x49)],
        ip("2001:db8::1", LOCAL_SID, 64).class(0xb9).flow_label(7),
    );

    let unfinished = |header: &Ip, len| {
        arriving("src", header.ethertype(), &header.unfinished_udp(&vec![0xa5; len]))
    };
    let sourced = headers.iter().flat_map(|header| {
        [multicast("src", header, DATA), unfinished(header, 1), unfinished(header, 1201)]
    });
    let sourced: Vec<_> =
        sourced.flat_map(|(port, frame)| [(port, tagged(0xa007, &frame)), (port, frame)]).collect();
    let bridged = [
        sourced.clone(),
        vec![("src", tagged(0x6008, &ethernet([0xff; 6], [2; 6], 0x0806, &[1; 28])))],
    ]
    .concat();
    let labelled = |stack: &[u32]| {
        headers
            .each_ref()
            .map(|header| {
                arriving(
                    "a",
                    MPLS,
                    &labels(
                        &stack.iter().map(|&label| (label, 5, 7)).collect::<Vec<_>>(),
                        &header.udp(DATA),
                    ),
                )
            })
            .to_vec()
    };
    let encapsulated = |with_context| {
        let packet = |header: &Ip| match (if header.is_v6() { 41 } else { 4 }, header.udp(DATA)) {
            (protocol, payload) if with_context => {
                outer.carrying(43, &srh(protocol, 1, &[context], &payload))
            }
            (protocol, payload) => outer.carrying(protocol, &payload),
        };
        headers.each_ref().map(|header| arriving("a", IPV6, &packet(header))).to_vec()
    };

    // A right checksum that happens to equal an unfinished one.
    let coinciding = headers.each_ref().map(|header| {
        let checksum_of = |packet: &Bytes| packet[packet.len() - DATA.len() - 2..][..2].to_vec();
        let unfinished = checksum_of(&header.unfinished_udp(DATA));
        let mut packets = (0..=u16::MAX).map(|port| header.udp_from(port, DATA));
        let packet = packets.find(|packet| checksum_of(packet) == unfinished).unwrap();
        arriving("a", MPLS, &labels(&[(15000, 0, 7)], &packet))
    });

    let by_ip = rooted_here(&service(
        "tv",
        1,
        "ingress = [{ interface = \"src\" }, { interface = \"src\", vlan = 7 }]",
    ));
    let by_port = rooted_here(&service(
        "lan",
        1,
        "payload = \"ethernet\"\ningress = [{ interface = \"src\" }]",
    ));
    let delivering = |segment_fields: &str, fields: &str| {
        segment(1, &format!("leaf = true\n{segment_fields}"))
            + &service(
                "tv",
                1,
                &format!("egress = [\"rx\", {{ interface = \"rx2\", vlan = 9 }}]\n{fields}"),
            )
    };
    let cases = [
        (root(1, "", mpls) + &by_ip, sourced.clone()),
        (
            root(1, "ttl_model = \"uniform\"", &srv6)
                + &by_ip
                + &format!("context = \"{context}\""),
            sourced,
        ),
        (root(1, "", mpls) + &by_port + "context = 20001", bridged.clone()),
        (root(1, "", &srv6) + &by_port, bridged),
        (
            segment(1, mpls) + "[[label]]\nlabel = 16002\nlocal = true",
            [labelled(&[15000]), labelled(&[0, 16002, 7, 99, 15000, 20001])].concat(),
        ),
        (
            segment(1, "sid = 15000\nbranch = [{ @b }]"),
            [labelled(&[15000]), labelled(&[15000, 20001])].concat(),
        ),
        (segment(1, &srv6), [encapsulated(false), encapsulated(true)].concat()),
        (delivering(mpls, "ttl_model = \"uniform\""), labelled(&[15000])),
        (delivering(mpls, ""), coinciding.to_vec()),
        (delivering("sid = 15000", "context = 20001"), labelled(&[15000, 20001])),
        (delivering(&srv6, ""), encapsulated(false)),
        (delivering(&srv6, &format!("context = \"{context}\"")), encapsulated(true)),
        (
            delivering(&format!("sid = \"{LOCAL_SID}\""), &format!("context = \"{context}\"")),
            encapsulated(true),
        ),
    ];
    for (items, frames) in cases {
        assert_eq!(
            assert_paths_agree(&router, &mut probes, &config(&items), "auto", &frames),
            frames.len() as u64,
            "{items}"
        );
        assert_eq!(show(&router, "segments")["segments"][0]["path"], "xdp");
    }
}
