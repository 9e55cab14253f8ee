//! PCEP: the codec alone, and a session with the PCC behind it.

use std::time::{Duration, Instant};

use treesid_node::offline::OfflinePcc;
use treesid_pcep::codec::{CodePoints, Message};
use treesid_pcep::p2mp::LspEntry;
use treesid_pcep::session::{Config, Event, Session, Speaker, State};

use crate::support::draft::*;
use crate::{CONFIG, Target};

pub const BYTES: Target = Target { name: "pcep-bytes", seeds: messages, run: decode };

/// Messages, each after a byte of seconds to wait, with its type and its length in words, a byte each. A first byte of 1 makes
/// the session a controller's, and one of 2 leaves the opening to the input.
pub const SESSION: Target = Target { name: "pcep-session", seeds: conversations, run: converse };

fn offer() -> String {
    full_offer().replace(&tlv(35, "0009"), &(tlv(35, "0006 0009") + &tlv(71, "00000000")))
}

fn stories() -> Vec<Vec<Raw>> {
    let ask = |kind, removes, objects: String| message(kind, &(request(1, removes) + &objects));
    let (initiate, update, remove) = (
        |objects| ask(12, false, objects),
        |objects| ask(11, false, objects),
        |objects| ask(12, true, objects),
    );
    let to = |port: u8, sid| node(&format!("10.0.{port}.2")) + &label(sid);
    let list = |path_id: u32, tlvs: &str, hops: &str| {
        object(45, 1, &format!("00000000 {path_id:08x} {tlvs}")) + &ero(hops)
    };
    // The file's paths have the first five PLSP-IDs.
    let own = Lsp { plsp_id: 6, name: "tv", root: "192.0.2.2", tree_id: 1, instance_id: 4 };
    let (transit, of_file) =
        (Lsp { root: "192.0.2.1", ..own }, Lsp { plsp_id: 3, name: "", tree_id: 9, ..own });
    let shared = Lsp { name: "bypass", root: "0.0.0.0", tree_id: 0, instance_id: 0, ..own };
    let policy = tlv(31, "00000064 c0000207")
        + &tlv(57, &format!("0a000000 00000064 {} 00000001", address("::192.0.2.1")));
    let policy =
        object(40, 1, &format!("0000 0000 0006 0001 c0000202 {policy} {}", tlv(59, "000000c8")));
    let unicast = |kind, objects: String| message(kind, &(request_for(1, 1, false) + &objects));
    vec![
        vec![
            initiate(
                own.new_one().with_tlvs(N | D | A, &binding(0, None))
                    + &own.association(1, 100, false)
                    + &own.leaves(5, &["192.0.2.7"]),
            ),
            initiate(
                own.with(N | D)
                    + &cci(7, 15001)
                    + &list(1, &tlv(62, "0001 0000 00000002"), &to(1, 501))
                    + &list(2, &tlv(62, "0000 0001"), &to(2, 501)),
            ),
            update(own.with(N | D | A)),
            update(
                own.with(N | D | A)
                    + &own.association(1, 200, false)
                    + &own.leaves(1, &["192.0.2.6"]),
            ),
            initiate(own.instance(5).with(N | D) + &cci_with(8, 2, 0, "") + &ero(&to(2, 502))),
            update(own.instance(5).with(N | D | A)),
            remove(own.with(N) + &cci(7, 15001)),
        ],
        vec![
            initiate(shared.new_one().with(N) + &cci(1, 15900) + &ero(&to(1, 700))),
            initiate(
                transit.new_one().with(N | F)
                    + &cci(1, 15002)
                    + &ero(&(label(15900) + &label(501))),
            ),
            initiate(transit.new_one().with(N) + &paths(BUD, 0, &[label(14027) + &label(502)])),
            remove(lsp(6, 0)),
        ],
        vec![initiate(
            transit.new_one().with(N)
                + &srv6_cci(1, 0, "2001:db8:2::99")
                + &ero(&(srv6_sid("2001:db8:4::1") + &srv6_sid("2001:db8:7::99"))),
        )],
        vec![
            initiate(of_file.instance(1).with(N | D) + &cci(1, 15009) + &ero(&to(1, 509))),
            update(of_file.instance(1).with(N | D | A)),
            update(lsp(3, 0)),
            initiate(transit.new_one().with(N) + &cci(1, 15002)),
        ],
        vec![
            unicast(
                12,
                object(32, 1, &format!("00000009 {} {}", text(17, "cp"), binding(0, Some(15927))))
                    + &policy
                    + &list(
                        1,
                        &(tlv(61, "00000002") + &tlv(63, "0000 0000 00000000")),
                        &label(16007),
                    ),
            ),
            unicast(11, lsp(6, D | A) + &list(1, &tlv(67, "0000001b"), "")),
            error(Some(1), 19, 1),
            close(1),
        ],
    ]
}

pub fn messages() -> Vec<Raw> {
    let request = object(2, 1, "00000000 00000001")
        + &object(4, 1, "c0000201 c0000207")
        + &object(6, 1, "0000 0002 41f00000");
    stories().into_iter().flatten().chain([open(30, 120, &offer()), message(3, &request)]).collect()
}

fn decode(mut input: &[u8]) -> bool {
    let codes = CodePoints::default();
    let next = |bytes: &mut &[u8]| Message::split_off(bytes).ok()??.decode(&codes).ok();
    let Some(decoded) = next(&mut input) else { return false };
    let mut again = Vec::new();
    if decoded.encode(&codes, &mut again).is_ok() {
        // As text, since a metric may be NaN.
        assert_eq!(format!("{:?}", next(&mut &again[..])), format!("{:?}", Some(&decoded)));
    }
    true
}

fn conversations() -> Vec<Raw> {
    let told = |first: u8, messages: &[Raw]| {
        let steps = messages.iter().flat_map(|message| {
            [&[1, message[1], (message.len() / 4) as u8], &message[4..]].concat()
        });
        [first].into_iter().chain(steps).collect()
    };
    let mut all = Vec::from_iter(stories().iter().map(|story| told(0, story)));
    let reports = Vec::from_iter(
        stories().concat().into_iter().map(|message| [&[0x20, 10], &message[2..]].concat()),
    );
    all.push(told(1, &reports[..3]));
    all.push(told(
        2,
        &[vec![open(30, 120, &offer()), KEEPALIVE.into()], stories().remove(2)].concat(),
    ));
    all
}

fn converse(input: &[u8]) -> bool {
    let [mode, steps @ ..] = input else { return false };
    let (mut steps, mut now, codes) = (steps, Instant::now(), CodePoints::default());
    let speaker = if *mode == 1 { Speaker::Pce } else { Speaker::Pcc };
    let mut session = Session::new(Config::new(speaker, CONFIG.pcep.offer.capabilities()), now);
    if *mode != 2 {
        session.handle_input(&[open(30, 120, &offer()), KEEPALIVE.into()].concat());
    }
    let (mut pcc, mut has_served, mut ends) =
        (OfflinePcc::new(&CONFIG, &Default::default()).unwrap(), false, 0);
    let mut has_refused = false;
    while let [seconds, kind, words, rest @ ..] = steps {
        let body;
        (body, steps) = rest.split_at((4 * usize::from(*words)).saturating_sub(4).min(rest.len()));
        session.handle_input(
            &[&[0x20, *kind][..], &(4 + body.len() as u16).to_be_bytes(), body].concat(),
        );
        now += Duration::from_secs((*seconds).into());
        while let Some(event) = session.poll_event(now) {
            match event {
                Event::Item(item) if speaker == Speaker::Pce => {
                    has_served |= LspEntry::read(item, session.agreed(), &codes).is_ok()
                }
                Event::Item(item) => {
                    let before = pcc.router().intent().clone();
                    let outcome = pcc.serve(item, session.agreed());
                    assert!(
                        outcome.is_ok() || *pcc.router().intent() == before,
                        "a refusal has changed something"
                    );
                    *(if outcome.is_ok() { &mut has_served } else { &mut has_refused }) = true;
                    outcome
                        .into_iter()
                        .flatten()
                        .for_each(|report| _ = session.send_item(report, now));
                }
                Event::Closed(_) => ends += 1,
                _ => {}
            }
        }
        assert!(session.deadline().is_none_or(|deadline| deadline > now), "it spins");
    }
    assert_eq!(ends, usize::from(session.state() == State::Closed));
    let mut sent = session.output();
    while let Some(frame) = Message::split_off(&mut sent).unwrap() {
        frame.decode(&codes).unwrap();
    }
    assert!(sent.is_empty());
    let intent = pcc.router().intent().clone();
    assert!(
        CONFIG.intent.segments.iter().all(|(id, segment)| intent.segments.get(id) == Some(segment)),
        "a PCE has changed the file's"
    );
    if has_served {
        assert_eq!(
            *OfflinePcc::new(&CONFIG, &pcc.records()).unwrap().router().intent(),
            intent,
            "a restart changes it"
        );
    }
    has_served && !has_refused
}
