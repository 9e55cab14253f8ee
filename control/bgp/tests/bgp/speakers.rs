//! Speakers on loopback sockets.

use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};
use treesid_bgp::*;

use crate::support::loopback::*;
use crate::support::*;

/// Makes a speaker that listens, and one that connects to it.
fn pair() -> (Speaker, Speaker, u16) {
    let mut server = Speaker::new(config(1, passive()));
    let port = listen(&mut server);
    (server, Speaker::new(config(2, active(port))), port)
}

#[test]
fn many_routes_cross_both_ways_are_refreshed_and_go_with_a_cease() {
    run(async {
        let (mut a, mut b, _) = pair();
        let (family, vpn) =
            (Family::Vpn(Afi::Ipv6), Nlri::vpn(parse("1:1"), parse("2001:db8::/32")));
        (0..30_000).for_each(|number| a.announce(join(number), attributes()));
        b.announce_with_label(vpn.clone(), 1000, attributes());
        drive([&mut a, &mut b], |[a, b]| !a.awaits_end_of_rib() && !b.awaits_end_of_rib()).await;
        assert_eq!(routes(&b), Vec::from_iter((0..30_000).map(join)));
        let path = a.rib().best_path(&vpn).unwrap();
        assert_eq!((path.label, path.attributes.local_pref), (1000, Some(100)));
        assert_eq!(
            status(&a).families[&family],
            FamilyStatus { routes: 1, stale: 0, has_end_of_rib: true }
        );

        let before = status(&a).counters.received.update;
        a.request_refresh(family);
        watch([&mut a, &mut b], |[a, _]| status(a).counters.received.update == before + 1).await;
        assert_eq!(status(&b).counters.received.route_refresh, 1);

        (1..30_000).for_each(|number| a.withdraw(&join(number)));
        drive([&mut a, &mut b], |[_, b]| b.rib().total(LOOPBACK) == 1).await;

        let tasks = a.stop(Shutdown::Cease("upgrade"));
        drive([&mut b], |[b]| !is_up(b)).await;
        let text = "the peer sent NOTIFICATION: Cease, Administrative Shutdown: \"upgrade\"";
        assert_eq!((&*down_reason(&b), routes(&b), status(&b).flaps), (text, vec![], 1));
        for task in tasks {
            task.await.unwrap();
        }
    });
}

#[test]
fn speakers_that_connect_to_each_other_at_once_keep_one_session() {
    run(async {
        let mut collisions = 0;
        for round in 0..20 {
            let [(first, first_port), (second, second_port)] = [LOOPBACK; 2].map(bind);
            let mut a = Speaker::new(config(1 + round % 2 * 2, active(second_port)));
            let mut b = Speaker::new(config(2, active(first_port)));
            a.listen(first).unwrap();
            b.listen(second).unwrap();
            a.announce(join(1), attributes());
            drive([&mut a, &mut b], |[a, b]| !a.awaits_end_of_rib() && !b.awaits_end_of_rib())
                .await;
            a.announce(join(2), attributes());
            drive([&mut a, &mut b], |[_, b]| routes(b).len() == 2).await;
            let [a, b] = [&a, &b].map(status);
            assert_eq!((a.flaps, b.flaps), (0, 0));
            collisions += a.counters.sent.notification + b.counters.sent.notification;
        }
        assert!(collisions > 0);
    });
}

#[test]
fn a_refused_connection_is_tried_again_within_a_second() {
    run(async {
        // A socket that is bound but does not listen keeps its port, and refuses connections.
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&std::net::SocketAddr::new(LOOPBACK, 0).into()).unwrap();
        let port = socket.local_addr().unwrap().as_socket().unwrap().port();
        let mut client = Speaker::new(config(2, active(port)));
        for _ in 0..8 {
            client.process(Instant::now() + Duration::from_secs(1));
            assert_eq!(status(&client).next_attempt, None);
            drive([&mut client], |[it]| status(it).next_attempt.is_some()).await;
        }
        assert_eq!(down_reason(&client), format!("the peer refuses connections to port {port}"));
        socket.listen(8).unwrap();
        let mut server = Speaker::new(config(1, passive()));
        server.listen(socket.into()).unwrap();
        drive([&mut server, &mut client], |[a, b]| is_up(a) && is_up(b)).await;
    });
}

#[test]
fn both_ends_tell_of_a_wrong_as_and_a_stranger_is_turned_away() {
    run(async {
        let (mut server, mut client, port) = pair();
        server.configure(config(1, Neighbor { asn: 65001, ..passive() }));
        drive([&mut server, &mut client], |[_, b]| down_reason(b).contains("Bad Peer AS")).await;
        assert!(down_reason(&server).starts_with("the peer is in AS 65000, not in AS 65001"));

        let source = Some(parse("127.0.0.9"));
        let mut stranger = Speaker::new(config(2, Neighbor { source, ..active(port) }));
        drive([&mut server, &mut stranger], |[_, b]| down_reason(b).contains("before its OPEN"))
            .await;
        assert!(server.rejected_connections() > 0);
    });
}

#[test]
fn a_session_outlives_only_the_settings_that_do_not_concern_it() {
    run(async {
        let (mut server, mut client, _) = pair();
        client.announce(join(1), attributes());
        drive([&mut server, &mut client], |[a, _]| routes(a).len() == 1).await;
        let mut settings = config(1, Neighbor { max_routes: 5, ..passive() });
        settings.neighbors.push(Neighbor { address: parse("127.0.0.9"), ..passive() });
        server.configure(settings);
        assert!(is_up(&server) && server.neighbors().count() == 2);

        server.configure(config(1, Neighbor { hold_time: 30, ..passive() }));
        assert_eq!(routes(&server), []);
        drive([&mut server, &mut client], |[a, _]| routes(a).len() == 1).await;
        let seen = status(&client);
        assert!(seen.last_reset.unwrap().to_string().ends_with("Other Configuration Change"));
        assert_eq!((seen.flaps, seen.negotiated.unwrap().hold_time.as_secs()), (1, 30));

        server.configure(Config::new(65000, parse("192.0.2.1")));
        assert_eq!(server.take_changes(9), [join(1)]);
        drive([&mut server, &mut client], |[_, b]| down_reason(b).ends_with("De-configured")).await;
    });
}

#[test]
fn md5_keys_follow_the_settings_on_ipv4_and_mapped_listeners() {
    let mapped = IpAddr::V6(Ipv6Addr::from_bits(0xffff_7f00_0001));
    for address in [LOOPBACK, mapped] {
        run(async {
            let key = |text: Option<&str>| text.map(|it| Md5Key::new(it.as_bytes()).unwrap());
            let (socket, port) = bind(address);
            let mut early = Script::connect(port);
            early.send(&[usual_open(""), keepalive(), announce_join(9)].concat());
            let mut server =
                Speaker::new(config(1, Neighbor { md5_key: key(Some("one")), ..passive() }));
            server.listen(socket).unwrap();
            assert_eq!(early.expect_end(&mut server).await.len(), 0, "it came without the key");

            for (right, wrong) in
                [(Some("one"), None), (Some("two"), Some("one")), (None, Some("two"))]
            {
                server.configure(config(1, Neighbor { md5_key: key(right), ..passive() }));
                let [mut bad, mut good] = [wrong, right].map(|text| {
                    Speaker::new(config(2, Neighbor { md5_key: key(text), ..active(port) }))
                });
                drive([&mut server, &mut bad, &mut good], |[a, _, b]| is_up(a) && is_up(b)).await;
                assert_eq!(status(&bad).state, PeerState::Connect);
            }
        });
    }
}

#[test]
fn too_many_routes_bring_a_cease_and_five_idle_minutes() {
    run(async {
        let mut speaker = Speaker::new(config(1, Neighbor { max_routes: 2, ..passive() }));
        let port = listen(&mut speaker);
        let mut peer = Script::establish(&mut speaker, port, &usual_open("")).await;
        peer.send(&[1, 2, 2].map(announce_join).concat());
        watch([&mut speaker], |[it]| status(it).counters.received.update == 3).await;
        assert!(is_up(&speaker));
        peer.send(&announce_join(3));
        assert_eq!(
            peer.expect_end(&mut speaker).await.pop(),
            Some(message(3, "0601 0001 05 00000002"))
        );
        assert!(down_reason(&speaker).starts_with("the peer sent more than 2 routes"));

        speaker.process(Instant::now() + Duration::from_secs(200));
        assert_eq!((status(&speaker).state, routes(&speaker)), (PeerState::Idle, vec![]));
        assert_eq!(Script::connect(port).expect_end(&mut speaker).await.len(), 0);
        speaker.process(Instant::now() + Duration::from_secs(300));
        Script::establish(&mut speaker, port, &usual_open("")).await;
    });
}

#[test]
fn a_malformed_update_withdraws_only_its_route_and_is_shown() {
    run(async {
        let mut speaker = Speaker::new(config(1, passive()));
        let port = listen(&mut speaker);
        let mut peer = Script::establish(&mut speaker, port, &usual_open("")).await;
        let bad = update(&format!("{} {MANDATORY} c01603 000c00", reach(&join_hex(1))));
        peer.send(&[announce_join(1), announce_join(2), bad].concat());
        drive([&mut speaker], |[it]| routes(it) == [join(2)]).await;
        let seen = status(&speaker);
        assert_eq!((seen.state, seen.counters.treat_as_withdraw), (PeerState::Established, 1));
        let text = "PMSI_TUNNEL is malformed, so the UPDATE was treated as a withdrawal";
        assert_eq!(seen.last_update_error.unwrap().to_string(), text);

        let mut second = Script::connect(port);
        second.send(&usual_open(""));
        assert_eq!(second.expect_end(&mut speaker).await[1..], [message(3, "0607")]);
        assert_eq!((status(&speaker).flaps, routes(&speaker)), (0, vec![join(2)]));
    });
}

#[test]
fn a_flood_is_read_a_little_at_a_time_and_only_while_the_caller_keeps_up() {
    run(async {
        let (mut reader, mut flooder, _) = pair();
        drive([&mut reader, &mut flooder], |[a, b]| is_up(a) && is_up(b)).await;
        (0..40_000).for_each(|number| flooder.announce(join(number), attributes()));
        let (give_up, mut polls_when_full) = (Instant::now() + Duration::from_secs(30), 0);
        while polls_when_full < 100 {
            let before = reader.rib().pending_changes();
            let _ = std::future::poll_fn(|cx| (flooder.poll(cx), reader.poll(cx)).into()).await;
            tokio::task::yield_now().await;
            let allowed = if before >= 16_384 { 0 } else { 1000 };
            assert!(reader.rib().pending_changes() - before <= allowed && Instant::now() < give_up);
            polls_when_full += usize::from(allowed == 0);
        }
        drive([&mut reader, &mut flooder], |[a, _]| a.rib().total(LOOPBACK) == 40_000).await;
    });
}
