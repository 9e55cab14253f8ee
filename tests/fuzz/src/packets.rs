//! What arrives on an interface.

use std::cell::RefCell;
use std::time::Duration;

use treesid_capture::headers::{describe, headers_of};
use treesid_engine::forward::EchoArrival;
use treesid_engine::table::PortId;
use treesid_node::offline::{Emitted, OfflineNode, OfflinePcc};
use treesid_oam::message::{self, Downstream, Echo, Identity};
use treesid_oam::{reply_to, unwrap_request};
use treesid_policy::model::Label;

use crate::support::packets::*;
use crate::support::pcep::tlv;
use crate::{CONFIG, Target};

const INPUTS: [&str; 4] = ["a", "src", "lan", "rx"];

/// A byte that chooses the interface, and the frame.
pub const FRAMES: Target = Target { name: "packets", seeds: frames, run: forward };

/// The label and its TTL, in a byte each, and an echo request or a packet that holds one.
pub const LSP_PING: Target = Target { name: "lsp-ping", seeds: requests, run: answer };

fn frames() -> Vec<Bytes> {
    let on = |input, ethertype, payload: &[u8]| {
        [vec![input], ethernet([2, 0, 0, 0, 0, 1], [2; 6], ethertype, payload)].concat()
    };
    let (v4, v6) = (ip("198.51.100.1", "232.1.1.1", 9), ip("2001:db8:5::1", "ff3e::8000:1", 9));
    let (data, inner) = (v4.udp(b"data"), ethernet([1; 6], [2; 6], IPV6, &v6.udp(b"data")));
    let labelled = |stack: &[u32], payload: &[u8]| {
        on(0, MPLS, &labels(&Vec::from_iter(stack.iter().map(|&label| (label, 0, 9))), payload))
    };
    let to = |sid| ip("2001:db8::1", &format!("2001:db8:2::{sid}"), 9);
    let replicated = to(23).carrying(4, &data);
    vec![
        on(1, IPV4, &v4.unfinished_udp(b"data")),
        on(1, IPV6, &v6.udp(&[7; 250])),
        [vec![2], tagged(7, &inner)].concat(),
        labelled(&[14022], &data),
        labelled(&[14022], &in_packet(&echo_request(""))),
        labelled(&[16002, 0, 7, 99, 14024, 14022, 14099], &inner),
        labelled(&[16007], &v6.udp(b"data")),
        labelled(&[14027, 500], &data),
        on(0, IPV6, &replicated),
        on(0, IPV6, &to(23).carrying(41, &v6.udp(&[7; 200]))),
        on(
            0,
            IPV6,
            &to(23).carrying(
                0,
                &[hex("2b00 0104 00000000"), srh(143, 1, &["2001:db8:ff::2"], &inner)].concat(),
            ),
        ),
        on(0, IPV6, &to(23).icmpv6(128, 0, 1, b"ping")),
        on(0, IPV6, &to(25).carrying(41, &replicated)),
        on(0, IPV6, &to(28).carrying(43, &srh(4, 1, &["2001:db8:9::"], &data))),
        on(0, IPV6, &to(1).carrying(43, &srh(4, 2, &["2001:db8:9::", "2001:db8:2::1"], &data))),
    ]
}

fn forward(input: &[u8]) -> bool {
    thread_local! {
        static NODE: RefCell<(OfflineNode, Duration)> = RefCell::new((OfflineNode::new(&CONFIG).unwrap(), Duration::ZERO));
    }
    let [choice, frame @ ..] = input else { return false };
    let (interface, mut has_left) = (INPUTS[usize::from(*choice) % INPUTS.len()], false);
    describe(&headers_of(frame));
    NODE.with_borrow_mut(|(node, now)| {
        // So that the limits on rates make no difference.
        *now += Duration::from_secs(1);
        node.forward(
            node.port(interface.parse().unwrap()).unwrap(),
            *now,
            [frame],
            |name, emitted| {
                if let Emitted::Sent { frame, .. } = emitted {
                    assert!(interface != "rx", "an edge with no ingress has sent to {name}");
                    assert!(
                        frame.len() <= CONFIG.links[&name].mtu.unwrap_or(1500) as usize + 22,
                        "{} bytes on {name}",
                        frame.len()
                    );
                }
                has_left |= !matches!(emitted, Emitted::LeftToKernel { .. });
            },
        );
        assert_eq!(node.frames_lost(), 0);
    });
    has_left
}

/// RFC 8029 3, for tree 22.
fn echo_request(tlvs: &str) -> Bytes {
    let fec = tlv(1, &tlv(41, "0001 04 00 c0000201 00000016 0001"));
    hex(&format!("0001 0001 0102 0000 0000abcd 00000001 {} {fec} {tlvs}", "00".repeat(16)))
}

fn in_packet(message: &[u8]) -> Bytes {
    let header = hex(&format!("1388 0daf {:04x} 0000", 8 + message.len()));
    ip("192.0.2.1", "127.0.0.1", 1).carrying(17, &[&header, message].concat())
}

fn requests() -> Vec<Bytes> {
    let downstream =
        tlv(20, &format!("05dc 01 02 e0000002 00000000 0000 0008 {}", tlv(2, "00209100")));
    let more = [
        String::new(),
        tlv(3, "02000000")
            + &tlv(10, "c0000000")
            + &tlv(12, "00000001")
            + &tlv(11, &tlv(3, "c0000202")),
        downstream + &tlv(64508, "") + &tlv(7, "01000000 0a000001 0a000001 00209101"),
        tlv(99, "ff"),
    ];
    let messages = more.map(|tlvs| echo_request(&tlvs));
    messages
        .iter()
        .cloned()
        .chain([in_packet(&messages[0])])
        .map(|bytes| [vec![22, 1], bytes].concat())
        .collect()
}

fn answer(input: &[u8]) -> bool {
    thread_local! {
        static NODE: OfflinePcc = OfflinePcc::new(&CONFIG, &Default::default()).unwrap();
    }
    let [label, ttl, bytes @ ..] = input else { return false };
    let Some(request) = Echo::read(unwrap_request(bytes).map_or(bytes, |(_, message)| message))
    else {
        return false;
    };
    // As the sender reads a reply.
    for value in request.tlvs.iter().flatten().map(|tlv| &tlv.value[..]) {
        let _ = (Downstream::read(value), Identity::read(value), message::read_interface(value));
    }
    let label =
        Label::new(14000 + u32::from(*label)).filter(|_| *ttl > 0).map(|label| (label, *ttl));
    let reply = NODE.with(|node| {
        reply_to(&request, node.router(), EchoArrival { port: PortId(0), label, depth: 1 })
    });
    let Some(reply) = reply.map(|reply| reply.write()) else { return false };
    assert!(reply.len() <= bytes.len() + 512, "a reply of {} bytes amplifies", reply.len());
    assert!(
        Echo::read(&reply)
            .is_some_and(|reply| reply.tlvs.is_some() && reply.handle == request.handle)
    );
    true
}
