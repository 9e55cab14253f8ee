//! AF_XDP sockets that share a pool, and a thread pinned to drive them.

use std::io;

use af_xdp::{Mode, Pool, Socket, SocketConfig};
use anyhow::{Context, Result, ensure};
use core_affinity::CoreId;
use treesid_lab::wait_for;

/// The ring sizes that treesid uses by default.
pub const RX_FRAMES: u32 = 2048;
const TX_FRAMES: u32 = 1024;
pub const BATCH: usize = 64;

pub fn pool_for(sockets: usize, longest_frame: usize) -> Result<Pool> {
    let chunk_size = if longest_frame + af_xdp::HEADROOM <= 2048 { 2048 } else { 4096 };
    Pool::new(sockets * (RX_FRAMES + TX_FRAMES) as usize + 4 * BATCH, chunk_size)
        .context("cannot map memory for frames")
}

/// In zero-copy mode if the driver has it. `others` are the pool's sockets so far.
pub fn open<'a>(
    pool: &Pool,
    interface: &str,
    queue: u32,
    others: impl IntoIterator<Item = &'a Socket>,
) -> Result<(Socket, Mode)> {
    let ifindex = ifindex(interface)?;
    let handles: Vec<_> = others.into_iter().map(Socket::handle).collect();
    let bind = |mode| {
        let config = SocketConfig {
            ifindex,
            queue,
            mode,
            rx_frames: RX_FRAMES,
            tx_frames: TX_FRAMES,
            busy_poll: None,
        };
        Socket::bind(pool.umem(), &config, &handles).map(|socket| (socket, mode))
    };
    // The kernel releases a queue some time after its last socket closes.
    let mut attempts = 0..3000;
    wait_for("a free queue", || {
        match bind(Mode::ZeroCopy).or_else(|_| bind(Mode::Copy)) {
        Err(error) if error.kind() == io::ErrorKind::ResourceBusy && attempts.next().is_some() => Ok(None),
        bound => bound.map(Some).with_context(|| format!("cannot open an AF_XDP socket on queue {queue} of {interface}, which takes root and a free queue")),
    }
    })
}

pub fn ifindex(interface: &str) -> Result<u32> {
    nix::net::if_::if_nametoindex(interface)
        .with_context(|| format!("there is no interface {interface:?}"))
}

pub fn pin(core: usize) -> Result<()> {
    ensure!(
        core < 1024 && core_affinity::set_for_current(CoreId { id: core }),
        "cannot run on core {core}"
    );
    Ok(())
}

/// The first core sends, and the last forwards.
pub fn two_cores() -> Result<[usize; 2]> {
    match core_affinity::get_core_ids().unwrap_or_default()[..] {
        [first, .., last] => Ok([first.id, last.id]),
        _ => anyhow::bail!("the benchmark needs two cores"),
    }
}

/// Runs `work` on a new thread on `core`.
pub fn on_core<T: Send>(core: usize, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|scope| join(scope.spawn(|| pin(core).and_then(|()| work()))))
}

pub fn join<T>(thread: std::thread::ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
