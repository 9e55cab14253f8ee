//! `treesid demo --keep`: the lab stays up, with its controller in reach of this machine.

use std::fs;
use std::io::{self, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use treesid_pce::config::DEFAULT_API;

use super::stage::{DemoNetwork, POLICY};
use crate::appendix::{CHANNEL, ControlledLab, Dataplane, ROUTERS, Shape};
use crate::{pause, wait_clean};

/// Returns at Ctrl-C.
pub fn keep(lab: &mut ControlledLab, out: &mut dyn Write) -> Result<()> {
    start_afresh(lab)?;
    let listener = TcpListener::bind(DEFAULT_API)
        .or_else(|_| TcpListener::bind((DEFAULT_API.ip(), 0)))
        .context("cannot listen on loopback")?;
    listener.set_nonblocking(true)?;
    let _stream = lab.lab.stream()?;
    writeln!(out, "{}", advice(lab, listener.local_addr()?))?;
    let api = lab.controller.api()?;
    while pause(Duration::from_millis(10)).is_ok() {
        while let Ok((outside, _)) = listener.accept() {
            // A controller that has been stopped shows as a connection that closes.
            let _ = lab
                .namespace
                .enter(|| Ok(TcpStream::connect(api)?))
                .map(|inside| join(outside, inside));
        }
    }
    Ok(())
}

/// So that labels and instances count from the start, as in the manual.
fn start_afresh(lab: &mut ControlledLab) -> Result<()> {
    lab.api(|client| client.delete_policy(POLICY).and_then(|()| wait_clean(client)))?;
    lab.controller.kill();
    ["pce.db", "pce.db-wal"]
        .into_iter()
        .try_for_each(|file| fs::remove_file(lab.controller.path(file)))?;
    lab.controller.restart()?;
    lab.wait_sessions(ROUTERS.count())?;
    lab.program(Dataplane::Mpls, Shape::Adjacent)
}

fn advice(lab: &ControlledLab, api: SocketAddr) -> String {
    let export =
        if api == DEFAULT_API { String::new() } else { format!("  export TREESID_PCE={api}\n") };
    let r2 = lab.lab.router(2);
    let (socket, pid) = (r2.socket_path().display().to_string(), r2.pid());
    format!(
        "
The lab stays up, and streams to {}. The controller's page is at http://{api}
Things to try in another terminal:

{export}  treesid pce policy show R1 1
  treesid pce link l25 --te 10
  treesid pce leaf remove R1 1 R6
  treesid pce path set R1 1 main --dataplane srv6
  treesid pce path set R1 1 main --max-delay-us 2500
  sudo treesid show segments --socket {socket}
  sudo nsenter --net --target {pid} ip link set l24 down

Ctrl-C takes it down.",
        CHANNEL.0
    )
}

/// Passes bytes both ways until each side is done.
fn join(a: TcpStream, b: TcpStream) -> io::Result<()> {
    for (mut from, mut to) in [(a.try_clone()?, b.try_clone()?), (b, a)] {
        to.set_nodelay(true)?;
        thread::spawn(move || {
            let _ = io::copy(&mut from, &mut to);
            let _ = to.shutdown(Shutdown::Write);
        });
    }
    Ok(())
}
