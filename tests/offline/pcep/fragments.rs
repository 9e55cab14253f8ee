//! RFC 8623 8.

use std::net::Ipv6Addr;

use treesid_pcep::codec::*;
use treesid_pcep::session::Speaker::{Pcc, Pce};
use treesid_pcep::session::{Event, Item, State};

use super::wire::*;

const P2MP: u16 = 0x100;
const FRAGMENT: u16 = 0x200;

fn branch(id: u32) -> String {
    object(45, 1, &format!("00000000 {id:08x}")) + &object(7, 1, &format!("2408 0009 {id:05x}000"))
}

fn initiate(srp_id: u32, flags: u16, id: u32) -> Raw {
    message(12, &(srp(srp_id) + &lsp(0, P2MP | flags) + &branch(id)))
}

fn pcc() -> TestSession {
    TestSession::up(full_config(Pcc), &full_offer())
}

#[test]
fn interleaved_fragments_are_joined_by_srp_id() {
    let mut pcc = pcc();
    assert_eq!(
        pcc.hear(
            &[initiate(1, FRAGMENT, 16), initiate(2, FRAGMENT, 26), initiate(1, FRAGMENT, 17)]
                .concat()
        ),
        (vec![], vec![])
    );
    for (srp_id, ids) in [(2, &[26, 27][..]), (1, &[16, 17, 18])] {
        let whole = message(
            12,
            &(srp(srp_id) + &lsp(0, P2MP) + &ids.iter().copied().map(branch).collect::<String>()),
        );
        let expected = self::pcc().hear(&whole);
        assert!(
            matches!(&expected.0[..], [Event::Item(item)] if item.objects.len() == 2 * ids.len())
        );
        assert_eq!(pcc.hear(&initiate(srp_id, 0, ids[ids.len() - 1])), expected);
    }
}

#[test]
fn the_end_of_an_item_that_was_given_up_never_passes_for_a_whole_one() {
    let assert_rest_is_refused = |mut pcc: TestSession| {
        assert_eq!(pcc.hear(&initiate(1, FRAGMENT, 98)), (vec![], vec![]));
        let (events, sent) = pcc.hear(&initiate(1, 0, 99));
        assert!(
            matches!(events[..], [Event::Refused(_)]) && sent == error(Some(1), 18, 4),
            "{events:?}"
        );
        assert!(matches!(pcc.hear(&initiate(1, 0, 99)).0[..], [Event::Item(_)]));
    };
    let mut late = pcc();
    late.hear(&initiate(1, FRAGMENT, 16));
    assert_eq!([late.wait(59).1, late.wait(1).1], [KEEPALIVE.into(), error(Some(1), 18, 4)]);
    assert_rest_is_refused(late);

    let mut config = full_config(Pcc);
    config.reassembly_limit = 2 * hex(&branch(16)).len();
    let mut large = TestSession::up(config, &full_offer());
    assert_eq!(
        [16, 17, 18].map(|id| large.hear(&initiate(1, FRAGMENT, id)).1),
        [vec![], vec![], error(Some(1), 18, 4)]
    );
    assert_rest_is_refused(large);

    let mut broken = pcc();
    assert_eq!(
        broken.hear(&[initiate(1, FRAGMENT, 16), message(12, &(srp(1) + &branch(17)))].concat()).1,
        error(Some(1), 6, 8)
    );
    assert_rest_is_refused(broken);
}

#[test]
fn a_peer_that_starts_items_without_end_loses_its_session() {
    let mut pcc = pcc();
    let starts: Raw = (1..1000).flat_map(|srp_id| initiate(srp_id, FRAGMENT, 16)).collect();
    assert_eq!(pcc.hear(&starts).1, [error(Some(65), 18, 4), close(4)].concat());
    assert_eq!(pcc.session.state(), State::Closed);
}

#[test]
fn a_report_of_10000_leaves_and_4096_branches_crosses_in_fragments() {
    let leaves: Vec<_> = (0..10_000).map(Ipv6Addr::from_bits).collect();
    let branches: Vec<_> =
        (1..=4096).flat_map(|id| decode(&message(10, &branch(id))).objects).collect();
    let list = Body::LeavesV6(Leaves {
        leaf_type: LeafType::REPLACE,
        source: Ipv6Addr::LOCALHOST,
        leaves: leaves.clone(),
    });
    let lsp = Lsp { plsp_id: U20::new(5).unwrap(), flags: LspFlags::P2MP, ..Lsp::default() };
    let mut pcc = pcc();
    let item = Item {
        kind: MessageType::REPORT,
        srp: None,
        lsp: lsp.clone(),
        objects: [vec![list.into()], branches.clone()].concat(),
    };
    pcc.session.send_item(item, pcc.now).unwrap();
    let sent = pcc.hear(&[]).1;

    let mut rest = &sent[..];
    let frames: Vec<_> = std::iter::from_fn(|| Message::split_off(&mut rest).unwrap()).collect();
    let starts: Vec<_> = frames.iter().map(|frame| frame.bytes()[4..12].to_vec()).collect();
    assert_eq!(
        starts,
        [vec![hex("20100008 00005300"); 3], vec![hex("20100008 00005100")]].concat()
    );
    assert!(frames.iter().all(|frame| !matches!(
        decode(frame.bytes()).bodies().last(),
        Some(Body::PathAttributes(_))
    )));

    let events = TestSession::up(full_config(Pce), &full_offer()).hear(&sent).0;
    let [Event::Item(joined)] = &events[..] else { panic!("{} events", events.len()) };
    let (lists, paths) = joined.objects.split_at(joined.objects.len() - branches.len());
    let joined_leaves = lists.iter().flat_map(|object| {
        if let Body::LeavesV6(list) = &object.body { &list.leaves[..] } else { &[] }
    });
    assert!(joined.lsp == lsp && paths == branches && joined_leaves.eq(&leaves));
}
