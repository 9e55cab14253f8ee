//! Graceful restart (RFC 4724), against a scripted peer and between speakers.

use std::time::{Duration, Instant};

use treesid_bgp::*;

use crate::support::loopback::*;
use crate::support::*;

/// A restart time of 120 s for MCAST-VPN IPv4, whose forwarding state is preserved.
const PRESERVED: &str = "4006 8078 0001 05 80";

fn stale(speaker: &Speaker) -> usize {
    speaker.rib().count(LOOPBACK, Family::McastVpn(Afi::Ipv4)).stale
}

fn after(seconds: u64) -> Instant {
    Instant::now() + Duration::from_secs(seconds)
}

/// Makes a speaker without a hold timer, to which a peer with `capability` has sent two routes.
async fn helper(capability: &str) -> (Speaker, u16, Script) {
    let mut speaker = Speaker::new(config(1, Neighbor { hold_time: 0, ..passive() }));
    let port = listen(&mut speaker);
    let mut peer = Script::establish(&mut speaker, port, &usual_open(capability)).await;
    peer.send(&[announce_join(1), announce_join(2)].concat());
    drive([&mut speaker], |[it]| routes(it).len() == 2).await;
    (speaker, port, peer)
}

async fn helper_with_stale_routes() -> (Speaker, u16) {
    let (mut speaker, port, _) = helper(PRESERVED).await;
    drive([&mut speaker], |[it]| !is_up(it)).await;
    assert_eq!(stale(&speaker), 2);
    (speaker, port)
}

#[test]
fn stale_routes_last_for_the_restart_time() {
    run(async {
        let (mut speaker, _) = helper_with_stale_routes().await;
        speaker.process(after(80));
        assert_eq!(status(&speaker).families[&Family::McastVpn(Afi::Ipv4)].stale, 2);
        assert!(speaker.deadline().unwrap() <= after(120));
        speaker.process(after(120));
        assert_eq!((routes(&speaker), speaker.take_changes(9)), (vec![], vec![join(1), join(2)]));
    });
}

#[test]
fn what_is_not_announced_again_goes_at_the_end_of_rib_or_after_the_stale_time() {
    for sends_end_of_rib in [true, false] {
        run(async {
            let (mut speaker, port) = helper_with_stale_routes().await;
            let mut peer = Script::establish(&mut speaker, port, &usual_open(PRESERVED)).await;
            peer.send(&[update("800f03 0002 05"), announce_join(2)].concat());
            drive([&mut speaker], |[it]| stale(it) == 1).await;
            speaker.process(after(300));
            assert_eq!(routes(&speaker).len(), 2);
            if sends_end_of_rib {
                peer.send(&update(&unreach("")));
            } else {
                speaker.process(after(360));
            }
            drive([&mut speaker], |[it]| routes(it) == [join(2)]).await;
        });
    }
}

#[test]
fn stale_routes_go_at_once_if_forwarding_was_not_preserved() {
    for capability in ["4006 8078 0001 05 00", "4006 8078 0002 05 80", "4002 8078", ""] {
        run(async {
            let (mut speaker, port) = helper_with_stale_routes().await;
            let _peer = Script::establish(&mut speaker, port, &usual_open(capability)).await;
            assert_eq!(routes(&speaker), [], "{capability}");
        });
    }
}

#[test]
fn nothing_is_kept_after_a_notification_or_for_a_family_that_was_not_listed() {
    let cease = message(3, "0602");
    for (capability, last) in [(PRESERVED, &cease[..]), ("4002 0078", b""), ("", b"")] {
        run(async {
            let (mut speaker, _, mut peer) = helper(capability).await;
            peer.expect(&mut speaker, &update("800f03 0002 80")).await;
            peer.send(last);
            drop(peer);
            drive([&mut speaker], |[it]| !is_up(it)).await;
            assert_eq!(routes(&speaker), [], "{capability}");
        });
    }
}

#[test]
fn a_peer_that_connects_again_replaces_its_old_session_without_a_notification() {
    run(async {
        let (mut speaker, port, old) = helper(PRESERVED).await;
        let mut late_loser = Script::connect(port);
        late_loser.send(&[usual_open(PRESERVED), message(3, "0607")].concat());
        late_loser.expect_end(&mut speaker).await;
        assert_eq!((status(&speaker).flaps, stale(&speaker)), (0, 0));

        let mut new = Script::connect(port);
        new.send(&[usual_open(PRESERVED), keepalive(), announce_join(1)].concat());
        assert!(old.expect_end(&mut speaker).await.iter().all(|message| message[18] != 3));
        assert_eq!((is_up(&speaker), routes(&speaker).len(), stale(&speaker)), (true, 2, 1));
        new.expect(&mut speaker, &update(&unreach(""))).await;
    });
}

#[test]
fn by_default_the_capability_lists_no_family() {
    run(async {
        let (mut speaker, _, mut peer) = helper("").await;
        let capabilities = format!("{FAMILIES} 0200 0506 0001 0080 0002 4002 0000 {AS4}");
        let opening = peer.expect(&mut speaker, &keepalive()).await;
        assert_eq!(opening, [open("fde8 0000 c0000201", &capabilities), keepalive()]);
    });
}

#[test]
fn a_restarting_speaker_sets_its_bits_and_defers_the_end_of_rib_for_a_limited_time() {
    for (is_preserved, flags) in [(true, "80"), (false, "00")] {
        run(async {
            let mut settings = config(1, Neighbor { hold_time: 0, ..passive() });
            settings.families = [Family::McastVpn(Afi::Ipv4)].into();
            settings.graceful_restart.restart_time = Some(60);
            let mut speaker = Speaker::restarting(settings, is_preserved);
            let port = listen(&mut speaker);
            let expected = |restart: &str| {
                open("fde8 0000 c0000201", &format!("0104 00010005 0200 4006 {restart} {AS4}"))
            };
            let mut peer = Script::establish(&mut speaker, port, &usual_open("4002 0078")).await;
            peer.expect(&mut speaker, &expected(&format!("803c 0001 05 {flags}"))).await;
            assert!(speaker.awaits_end_of_rib());
            peer.send(&update(&unreach("")));
            drive([&mut speaker], |[it]| !it.awaits_end_of_rib()).await;
            assert_eq!((status(&speaker).counters.sent.update, speaker.is_restarting()), (0, true));
            speaker.process(after(120));
            peer.expect(&mut speaker, &update(&unreach(""))).await;

            // The loss of a later session is no restart, and forwarding goes on through it.
            drop(peer);
            Script::connect(port).expect(&mut speaker, &expected("003c 0001 05 80")).await;
        });
    }
}

#[test]
fn a_speaker_keeps_the_routes_of_another_through_its_restart() {
    run(async {
        let mut helper = Speaker::new(config(1, passive()));
        let mut settings = config(2, active(listen(&mut helper)));
        settings.graceful_restart.restart_time = Some(120);
        let mut old = Speaker::new(settings.clone());
        (1..=2).for_each(|number| old.announce(join(number), attributes()));
        drive([&mut helper, &mut old], |[it, _]| routes(it).len() == 2).await;
        old.stop(Shutdown::Restart);
        drive([&mut helper], |[it]| stale(it) == 2).await;

        let mut new = Speaker::restarting(settings, true);
        new.announce(join(2), attributes());
        drive([&mut helper, &mut new], |[a, b]| stale(a) == 1 && !b.awaits_end_of_rib()).await;
        assert_eq!(routes(&helper).len(), 2);
        new.finish_restart();
        drive([&mut helper, &mut new], |[it, _]| routes(it) == [join(2)]).await;
    });
}
