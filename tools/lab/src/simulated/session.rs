//! One simulated router's connection.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use socket2::{Domain, Socket, Type};
use treesid_pcep::codec::{CodePoints, MessageType, MultipathFlags};
use treesid_pcep::p2mp::LspEntry;
use treesid_pcep::session::{Capabilities, Config, ErrorReport, Event, Session, Speaker};

use super::Shared;
use crate::Loopback;

/// How soon an idle router notices a change that a test has made.
const IDLE_POLL_INTERVAL: Duration = Duration::from_millis(50);

pub(super) fn run(number: u8, loopback: Loopback, shared: &Shared) {
    while !shared.is_stopped.load(Ordering::Relaxed) {
        if !shared.network().router(number).is_offline {
            // A controller that is gone or has hung up is tried again.
            let _ = connect(number, loopback).and_then(|stream| converse(number, stream, shared));
        }
        std::thread::sleep(IDLE_POLL_INTERVAL / 2);
    }
}

fn connect(number: u8, loopback: Loopback) -> Result<TcpStream> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.bind(&SocketAddr::from((loopback.host(number), 0)).into())?;
    socket.connect(&loopback.pcep().into())?;
    socket
        .set_tcp_nodelay(true)
        .and_then(|()| socket.set_read_timeout(Some(IDLE_POLL_INTERVAL)))?;
    Ok(socket.into())
}

fn converse(number: u8, mut stream: TcpStream, shared: &Shared) -> Result<()> {
    let (codes, mut buffer, mut is_up) = (CodePoints::default(), vec![0; 1 << 16], false);
    let mut offer = Capabilities::for_trees(16, &codes);
    offer.multipath.iter_mut().for_each(|multipath| multipath.flags = MultipathFlags::BACKUP);
    offer.sr_p2mp = !shared.network().router(number).lacks_p2mp;
    let mut session = Session::new(Config::new(Speaker::Pcc, offer), Instant::now());
    let boot = shared.network().router(number).boots;
    while !shared.is_stopped.load(Ordering::Relaxed) {
        let (now, mut network) = (Instant::now(), shared.network());
        ensure!(
            !network.router(number).is_offline && network.router(number).boots == boot,
            "the router has gone"
        );
        let report = |session: &mut Session, reports: Vec<LspEntry>| {
            reports.into_iter().try_for_each(|report| {
                session.send_item(report.write(MessageType::REPORT, session.agreed(), &codes), now)
            })
        };
        while !network.router(number).is_paused
            && let Some(event) = session.poll_event(now)
        {
            match event {
                Event::Up => {
                    if session.agreed().sr_p2mp {
                        report(&mut session, network.all_reports(number))?;
                    }
                    session.send_item(LspEntry::end_of_sync(), now)?;
                    is_up = true;
                }
                Event::Item(item) if !network.router(number).is_mute => {
                    let (kind, srp_id) = (item.kind, item.srp_id());
                    match network.serve(
                        number,
                        kind,
                        LspEntry::read(item, session.agreed(), &codes)?,
                    ) {
                        Ok(reports) => report(&mut session, reports)?,
                        Err(error) => session.send_error(ErrorReport { srp_id, error }, now),
                    }
                }
                Event::Closed(ending) => bail!(ending),
                _ => {}
            }
        }
        if is_up && std::mem::take(&mut network.router(number).has_news) {
            report(&mut session, network.all_reports(number))?;
        }
        drop(network);
        stream.write_all(session.output())?;
        session.advance_output(session.output().len());
        match stream.read(&mut buffer) {
            Ok(0) => break,
            Ok(len) => session.handle_input(&buffer[..len]),
            Err(error)
                if [ErrorKind::WouldBlock, ErrorKind::Interrupted].contains(&error.kind()) => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(())
}
