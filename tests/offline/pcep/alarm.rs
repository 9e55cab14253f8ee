//! The TLV by which a segment's report says why it is losing packets.

use treesid_pcep::codec::{CodePoints, Message, MessageType};
use treesid_pcep::p2mp::LspEntry;
use treesid_pcep::session::{Event, Speaker};

use super::wire::*;

fn read(tlvs: &str) -> Option<String> {
    let mut pce = TestSession::up(full_config(Speaker::Pce), &full_offer());
    let report = message(10, &object(32, 1, &format!("00001100 {tlvs}")));
    let Some(Event::Item(item)) = pce.hear(&report).0.pop() else { panic!("it is refused") };
    LspEntry::read(item, pce.session.agreed(), &CodePoints::default()).unwrap().alarm
}

fn written(alarm: &str, codes: &CodePoints) -> Raw {
    let entry = LspEntry { alarm: Some(alarm.into()), ..LspEntry::default() };
    let item = entry.write(MessageType::REPORT, &full_config(Speaker::Pcc).capabilities, codes);
    encode(&Message::new(MessageType::REPORT, [treesid_pcep::codec::Body::Lsp(item.lsp)]))
}

#[test]
fn an_alarm_is_cut_to_whole_characters_in_both_directions() {
    assert_eq!(read(&tlv(65525, "4d5455")).as_deref(), Some("MTU"));
    assert_eq!((read(""), read(&tlv(65525, ""))), (None, None));
    assert_eq!(read(&tlv(65525, "41ff")).as_deref(), Some("A\u{fffd}"));
    assert_eq!(read(&tlv(65525, &"c3a9".repeat(200))), Some("é".repeat(127)));
    let expected = object(32, 1, &format!("00000100 {}", tlv(65525, &"c3a9".repeat(127))));
    assert_eq!(written(&"é".repeat(200), &CodePoints::default()), message(10, &expected));
}

#[test]
fn a_configuration_that_gives_its_type_to_another_tlv_still_works_without_alarms() {
    let mut codes = CodePoints::default();
    codes.node_role = 65525;
    assert_eq!(codes.ambiguous(), ["segment_alarm"]);
    assert_eq!(written("MTU", &codes), message(10, &lsp(0, 0x100)));
}
