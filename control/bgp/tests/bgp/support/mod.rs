//! Messages written by hand from the RFCs, and the routes that several tests use.

pub mod loopback;

use std::fmt::Debug;
use std::str::FromStr;
use std::time::Instant;

use treesid_bgp::codec::{Capabilities, Message, Open, PeerKind, Update};
use treesid_bgp::session::{Event, Session, SessionConfig};
use treesid_bgp::*;

/// ORIGIN IGP and an empty AS_PATH.
pub const MANDATORY: &str = "40 01 01 00  40 02 00";
/// The multiprotocol capabilities for MCAST-VPN and VPN-IP, each for IPv4 and IPv6.
pub const FAMILIES: &str = "0104 00010005  0104 00020005  0104 00010080  0104 00020080";
/// The four-octet AS capability for AS 65000.
pub const AS4: &str = "4104 0000fde8";

pub fn parse<T: FromStr<Err: Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

pub fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace([' ', '\n'], "")).unwrap()
}

pub fn message(kind: u8, body: &str) -> Vec<u8> {
    bytes(&format!("{} {:04x} {kind:02x} {body}", "ff".repeat(16), 19 + bytes(body).len()))
}

pub fn keepalive() -> Vec<u8> {
    message(4, "")
}

/// Puts a one-octet length before `value`.
pub fn sized(value: &str) -> String {
    format!("{:02x} {value}", bytes(value).len())
}

/// `fields` are the AS, the hold time and the identifier.
pub fn open(fields: &str, capabilities: &str) -> Vec<u8> {
    message(1, &format!("04 {fields} {}", sized(&format!("02 {}", sized(capabilities)))))
}

/// The OPEN of 192.0.2.2 in AS 65000, with a hold time of 90 s, every family and `more`.
pub fn usual_open(more: &str) -> Vec<u8> {
    open("fde8 005a c0000202", &format!("{FAMILIES} {AS4} {more}"))
}

pub fn update(attributes: &str) -> Vec<u8> {
    message(2, &format!("0000 {:04x} {attributes}", bytes(attributes).len()))
}

/// An MP_REACH_NLRI for MCAST-VPN IPv4 with the next hop 192.0.2.2.
pub fn reach(routes: &str) -> String {
    format!("80 0e {}", sized(&format!("0001 05 04 c0000202 00 {routes}")))
}

/// An MP_UNREACH_NLRI for MCAST-VPN IPv4.
pub fn unreach(routes: &str) -> String {
    format!("80 0f {}", sized(&format!("0001 05 {routes}")))
}

/// The bytes of `join(number)`.
pub fn join_hex(number: u16) -> String {
    format!("07 16 0000fde800000001 0000fde8 20 0a010002 20 e801{number:04x}")
}

pub fn announce_join(number: u16) -> Vec<u8> {
    update(&format!("{} {MANDATORY}", reach(&join_hex(number))))
}

/// A Source Tree Join for 10.1.0.2 and a group in 232.1.0.0/16.
pub fn join(number: u16) -> Nlri {
    let [high, low] = number.to_be_bytes();
    let (source, group) = (parse("10.1.0.2"), [232, 1, high, low].into());
    let join = CMulticast { source, group, rd: parse("65000:1"), source_as: 65000 };
    Nlri::McastVpn(Afi::Ipv4, McastVpnRoute::SourceTreeJoin(join))
}

pub fn attributes() -> PathAttributes {
    PathAttributes::new(parse("192.0.2.2"))
}

pub fn decode_update(input: &[u8], peer: PeerKind) -> Update {
    match Message::decode(input, peer) {
        Ok(Message::Update(update)) => update,
        other => panic!("{other:?}"),
    }
}

/// Makes the session of 192.0.2.1 in AS 65000, and drops its OPEN from the output.
pub fn session(peer_asn: u32, now: Instant) -> Session {
    let families = Family::MVPN.into();
    let capabilities = Capabilities { families, four_octet_as: true, ..Capabilities::default() };
    let open = Open { asn: 65000, hold_time: 90, identifier: parse("192.0.2.1"), capabilities };
    let mut session = Session::new(SessionConfig { open, peer_asn }, now);
    take_output(&mut session, now);
    session
}

pub fn feed(session: &mut Session, input: &[u8], now: Instant) -> Vec<Event> {
    session.handle_input(input);
    std::iter::from_fn(|| session.poll_event(now)).collect()
}

pub fn take_output(session: &mut Session, now: Instant) -> Vec<u8> {
    let output = session.output().to_vec();
    session.advance_output(output.len(), now);
    output
}

pub fn established(peer_asn: u32, open: &[u8], now: Instant) -> Session {
    let mut session = session(peer_asn, now);
    let events = feed(&mut session, &[open, &keepalive()].concat(), now);
    assert_eq!(events, [Event::OpenReceived, Event::Established]);
    assert_eq!(take_output(&mut session, now), keepalive());
    session
}

/// Cuts a stream into its whole messages.
pub fn split(mut stream: &[u8]) -> Vec<&[u8]> {
    let next = || {
        let length = u16::from_be_bytes(*stream.get(16..)?.first_chunk()?);
        stream.split_off(..usize::from(length))
    };
    std::iter::from_fn(next).collect()
}
