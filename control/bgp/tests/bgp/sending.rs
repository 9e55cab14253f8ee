//! Sending the local routes, without sockets.

use std::time::Instant;

use treesid_bgp::codec::PeerKind;
use treesid_bgp::rib::{AdjRibOut, LocalRoutes};
use treesid_bgp::session::Session;
use treesid_bgp::*;

use crate::support::*;

const LOCAL_PREF: &str = "400504 00000064";

struct Sender {
    routes: LocalRoutes,
    owed: AdjRibOut,
    session: Session,
}

impl Sender {
    /// Makes a sender whose peer has only MCAST-VPN for IPv4.
    fn new() -> Self {
        Self::with(65000, &format!("0104 00010005 {AS4}"))
    }

    fn with(asn: u16, capabilities: &str) -> Self {
        let open = open(&format!("{asn:04x} 005a c0000202"), capabilities);
        let session = established(asn.into(), &open, Instant::now());
        Self { routes: LocalRoutes::default(), owed: AdjRibOut::default(), session }
    }

    fn announce(&mut self, number: u16, med: Option<u32>) {
        self.routes.announce(join(number), 0, PathAttributes { med, ..attributes() }.into());
    }

    fn withdraw(&mut self, number: u16) {
        self.owed.withdraw(&self.routes.withdraw(&join(number)).unwrap());
    }

    fn send(&mut self, is_complete: bool) -> Vec<u8> {
        self.owed.fill(&self.routes, &mut self.session, is_complete);
        take_output(&mut self.session, Instant::now())
    }
}

fn announcement(numbers: &[u16], med: &str) -> Vec<u8> {
    let routes = String::from_iter(numbers.iter().map(|&number| join_hex(number)));
    update(&format!("{} {MANDATORY} {med} {LOCAL_PREF}", reach(&routes)))
}

#[test]
fn changes_go_out_in_their_order_and_consecutive_ones_share_an_update() {
    let mut sender = Sender::new();
    [3, 1, 2].into_iter().for_each(|number| sender.announce(number, None));
    sender.routes.announce(Nlri::vpn(parse("1:1"), parse("::/0")), 3, attributes().into());
    assert_eq!(sender.send(false), announcement(&[3, 1, 2], ""));
    assert_eq!(sender.send(true), update(&unreach("")));

    sender.announce(1, None);
    sender.announce(4, Some(1));
    sender.withdraw(3);
    sender.withdraw(2);
    sender.announce(5, Some(1));
    sender.announce(3, None);
    let med = "800404 00000001";
    let withdrawal = update(&unreach(&(join_hex(3) + &join_hex(2))));
    let expected =
        [announcement(&[4], med), withdrawal, announcement(&[5], med), announcement(&[3], "")];
    assert_eq!(sender.send(true), expected.concat());
    assert_eq!(sender.send(true), b"");
}

#[test]
fn a_peer_that_does_not_read_is_owed_no_more_than_it_was_sent() {
    let mut sender = Sender::new();
    sender.announce(0, None);
    sender.send(true);
    for number in 1..5000 {
        sender.withdraw(0);
        sender.announce(0, Some(number.into()));
        sender.announce(number, None);
        sender.withdraw(number);
    }
    assert_eq!((sender.owed.pending_withdrawals(), sender.routes.len()), (1, 1));
    let expected = [update(&unreach(&join_hex(0))), announcement(&[0], "800404 00001387")];
    assert_eq!(sender.send(true), expected.concat());
}

#[test]
fn many_routes_go_in_full_messages_a_little_at_a_time_and_again_on_refresh() {
    let mut sender = Sender::new();
    (0..5000).for_each(|number| sender.announce(number, None));
    for is_refresh in [false, true] {
        let (mut received, mut ends) = (Vec::new(), 0);
        while let output @ [_, ..] = &sender.send(true)[..] {
            assert!(output.len() <= 24 * 1024);
            for message in split(output) {
                assert_eq!(ends, 0, "the End-of-RIB comes last");
                let read = decode_update(message, PeerKind::INTERNAL);
                ends += usize::from(read.end_of_rib.is_some());
                received.extend(read.announced.into_iter().map(|(nlri, _)| nlri));
            }
        }
        assert_eq!((received, ends), ((0..5000).map(join).collect(), usize::from(!is_refresh)));
        sender.owed.refresh(Family::McastVpn(Afi::Ipv4));
    }
    assert!(sender.session.counters().sent.update < 80);
}

#[test]
fn an_external_peer_gets_our_as_and_nothing_that_must_stay_inside() {
    let mut sender = Sender::with(65001, "0104 00010005 4104 0000fde9");
    let inside = PathAttributes { local_pref: Some(200), ..attributes() }
        .with(ExtendedCommunity::Other([0x43, 0, 0, 0, 0, 0, 0, 0]))
        .with(parse::<RouteTarget>("65000:1"));
    sender.routes.announce(join(1), 0, inside.into());
    let rest = "40010100 400206 0201 0000fde8 c01008 0002fde800000001";
    assert_eq!(sender.send(false), update(&(reach(&join_hex(1)) + rest)));

    let confined = PathAttributes { communities: vec![Community::NO_EXPORT], ..attributes() };
    sender.routes.announce(join(1), 0, confined.clone().into());
    sender.routes.announce(join(2), 0, confined.into());
    assert_eq!(sender.send(false), update(&unreach(&join_hex(1))));
}

#[test]
fn a_route_that_the_peer_cannot_take_is_held_back_and_counted() {
    let vpn = Nlri::vpn(parse("65000:1"), parse("10.0.0.0/8"));
    for (capability, sent, held_back) in [("", 0, 2), ("0506 0001 0080 0002", 1, 1)] {
        let mut sender = Sender::with(65000, &format!("{FAMILIES} {capability}"));
        let huge = PathAttributes { communities: vec![Community(1); 1020], ..attributes() };
        sender.routes.announce(join(1), 0, huge.into());
        sender.routes.announce(vpn.clone(), 3, PathAttributes::new(parse("2001:db8::1")).into());
        assert_eq!(split(&sender.send(false)).len(), sent);
        assert_eq!(sender.session.counters().unsendable_routes, held_back);
    }
}
