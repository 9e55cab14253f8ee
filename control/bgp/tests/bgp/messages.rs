//! The messages other than UPDATE, against bytes written from the RFCs.

use treesid_bgp::codec::*;

use crate::support::*;

fn decode(input: &[u8]) -> Result<Message, DecodeError> {
    Message::decode(input, PeerKind::INTERNAL)
}

fn encoded(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = Vec::new();
    write(&mut out);
    out
}

#[test]
fn an_open_with_every_capability_is_read_and_written() {
    let wire = open(
        "5ba0 00b4 c0000201",
        "0104 0002 00 05  0104 0001 00 80  0200  0506 0001 0080 0002
         400a 8078 0002 05 80 0001 80 00  4104 fa56ea00",
    );
    let (mcast, vpn) = (Family::McastVpn(Afi::Ipv6), Family::Vpn(Afi::Ipv4));
    let families = [(mcast, true), (vpn, false)].into();
    let restart = GracefulRestartCapability { is_restarting: true, restart_time: 120, families };
    let capabilities = Capabilities {
        families: [mcast, vpn].into(),
        four_octet_as: true,
        route_refresh: true,
        extended_next_hop: [vpn].into(),
        graceful_restart: Some(restart),
    };
    let identifier = parse("192.0.2.1");
    let open = Open { asn: 4_200_000_000, hold_time: 180, identifier, capabilities };
    assert_eq!(encoded(|out| open.encode(out)), wire);
    assert_eq!(decode(&wire), Ok(Message::Open(open)));
}

#[test]
fn extended_parameters_are_read_and_unknown_capabilities_and_families_are_ignored() {
    let long = format!("49ff {} 0104 00010001 0104 00010005", "61".repeat(255));
    let wire = message(1, &format!("04 fde8 005a c0000202 ff ff 0115 02 010d {long} 02 0002 0200"));
    let Ok(Message::Open(open)) = decode(&wire) else { panic!() };
    let families = [Family::McastVpn(Afi::Ipv4)].into();
    let expected = Capabilities { families, route_refresh: true, ..Capabilities::default() };
    assert_eq!((open.asn, open.capabilities), (65000, expected));
}

#[test]
fn a_bad_header_or_open_gets_the_notification_of_rfc_4271() {
    let header = |rest: &str| bytes(&format!("{} {rest}", "ff".repeat(16)));
    for (input, answer) in [
        (bytes(&format!("{} fe 0013 04", "ff".repeat(15))), "0101"),
        (header("0012 04"), "0102 0012"),
        (header("0014 04"), "0102 0014"),
        (header("1001 02"), "0102 1001"),
        (header("0016 02"), "0102 0016"),
        (header("001c 01"), "0102 001c"),
        (header("0014 03"), "0102 0014"),
        (header("0013 06"), "0103 06"),
        (message(1, "03 fde8 005a c0000202 00"), "0201 0004"),
        (message(1, "04 fde8 005a c0000202 02 0100"), "0204"),
        (message(1, "04 fde8 005a c0000202 05 0200"), "0200"),
        (open("fde8 005a c0000202", "4102 fde8"), "0200"),
        (open("fde8 005a c0000202", "0105 00010005"), "0200"),
    ] {
        let notification = decode(&input).unwrap_err().notification;
        assert_eq!(encoded(|out| notification.encode(out)), message(3, answer));
    }
}

#[test]
fn keepalive_and_route_refresh_are_read_and_written() {
    assert_eq!((KEEPALIVE.to_vec(), decode(&keepalive())), (keepalive(), Ok(Message::Keepalive)));
    let (request, wire) = (RouteRefresh::new(Family::Vpn(Afi::Ipv6)), message(5, "0002 00 80"));
    assert_eq!(encoded(|out| request.encode(out)), wire);
    assert_eq!(decode(&wire), Ok(Message::RouteRefresh(request)));
}

#[test]
fn a_notification_is_named_and_its_text_stays_text() {
    for (body, text) in [
        ("0202", "OPEN Message Error, Bad Peer AS"),
        ("0400", "Hold Timer Expired"),
        ("0663", "Cease, subcode 99"),
        ("6301", "error code 99, subcode 1"),
        ("0602 03 627965", "Cease, Administrative Shutdown: \"bye\""),
        ("0604 03 1b610a", "Cease, Administrative Reset: \"\\u{1b}a\\n\""),
        ("0602 04 627965", "Cease, Administrative Shutdown"),
        ("0602 01 ff", "Cease, Administrative Shutdown"),
    ] {
        let Ok(Message::Notification(notification)) = decode(&message(3, body)) else { panic!() };
        assert_eq!(notification.to_string(), text);
    }
    assert_eq!(
        encoded(|out| Notification::shutdown("bye").encode(out)),
        message(3, "0602 03 627965")
    );
    let long = Notification::shutdown(&"€".repeat(100));
    assert_eq!(long.shutdown_communication(), Some(&*"€".repeat(42)));
}
