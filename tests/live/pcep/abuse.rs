//! A PCE that floods, stalls or never finishes costs bounded memory and no packet.

use std::io::{ErrorKind, Write};
use std::time::Duration;

use treesid_lab::RouterProcess;

use super::delegation::{assert_exact, looped_service, stream_by_pce};
use super::draft::*;
use super::pce::*;
use crate::live::rig::*;

const MEBIBYTE: usize = 1 << 20;

fn resident_bytes(router: &RouterProcess) -> usize {
    router.memory("RssAnon").unwrap() as usize
}

#[test]
fn a_pce_that_floods_and_never_reads_is_no_longer_read() {
    let setting = Setting::new(&looped_service());
    let mut socket = setting.listener.connection();
    let mut pce = Pce::over(socket.try_clone().unwrap()).opened(&full_offer()).synchronized_to(&[]);
    let stream = stream_by_pce(&mut pce, &setting.rig);
    let before = resident_bytes(&setting.router);
    let good = request(9, false)
        + &transit(2, "t").new_one().with(N)
        + &cci(1, 15001)
        + &ero(&towards("b", 501));
    let flood = message(INITIATE, &(good + &request(9, false) + &lsp(77, N)).repeat(400));
    socket.set_write_timeout(Some(Duration::from_secs(2))).unwrap();
    let blocked = (0..256 * MEBIBYTE / flood.len()).find_map(|_| socket.write_all(&flood).err());
    assert_eq!(blocked.map(|error| error.kind()), Some(ErrorKind::WouldBlock));
    assert!(resident_bytes(&setting.router) < before + 32 * MEBIBYTE);
    let (shown, log) = (show(&setting.router, "pcep"), setting.router.log());
    assert!(
        log.lines().count() * 10
            < shown["pces"][0]["counters"]["errors_sent"].as_u64().unwrap() as usize,
        "{shown}"
    );
    drop((pce, socket));
    assert_eq!(setting.listener.accept().synchronization().len(), 3);
    assert_exact(stream);
}

#[test]
fn fragments_without_an_end_are_refused_and_bytes_that_are_not_pcep_end_only_the_session() {
    let setting = Setting::new(&looped_service());
    let mut pce = setting.pce();
    let stream = stream_by_pce(&mut pce, &setting.rig);
    let before = resident_bytes(&setting.router);
    let fragment = message(
        INITIATE,
        &(request(900, false)
            + &transit(2, "t").new_one().with(N | F)
            + &ero(&towards("b", 501)).repeat(3000)),
    );
    (0..128 * MEBIBYTE / fragment.len()).for_each(|_| pce.send(&fragment));
    pce.hears(&error(Some(900), 18, 4));
    pce.initiate(&(transit(3, "u").new_one().with(N) + &cci(1, 15001))).succeeds();
    assert!(resident_bytes(&setting.router) < before + 96 * MEBIBYTE);

    pce.send(b"GET / HTTP/1.1\r\n\r\n");
    pce.hears(&close(3));
    assert_eq!(setting.listener.accept().synchronization().len(), 3);
    assert_exact(stream);
}
