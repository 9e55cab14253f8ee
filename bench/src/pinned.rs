//! A loop on one core, and the AF_XDP sockets that such loops use.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};

use af_xdp::{Mode, Pool, Socket, SocketConfig};
use anyhow::{Context, Result};
use core_affinity::CoreId;
use treesid_lab::{Namespace, wait_for};

/// The sizes that treesid uses by default.
const RX_FRAMES: u32 = 2048;
const TX_FRAMES: u32 = 1024;

/// Stops when dropped.
pub struct PinnedLoop {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl PinnedLoop {
    pub fn start(core: usize, mut step: impl FnMut() + Send + 'static) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = Arc::clone(&stop);
        let thread = thread::spawn(move || {
            core_affinity::set_for_current(CoreId { id: core });
            while !stopped.load(Ordering::Relaxed) {
                step();
            }
        });
        Self { stop, thread: Some(thread) }
    }
}

impl Drop for PinnedLoop {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// A socket on the first queue of each interface, and the pool that they share.
pub fn open_sockets(namespace: &Namespace, interfaces: &[String]) -> Result<(Pool, Vec<Socket>)> {
    let pool = Pool::new((interfaces.len() + 1) * (RX_FRAMES + TX_FRAMES) as usize, 2048)?;
    let mut sockets: Vec<Socket> = Vec::new();
    for name in interfaces {
        let ifindex = namespace.ifindex(name)?;
        let config = SocketConfig {
            ifindex,
            queue: 0,
            mode: Mode::Copy,
            rx_frames: RX_FRAMES,
            tx_frames: TX_FRAMES,
            busy_poll: None,
        };
        let (umem, sibling) = (pool.umem(), sockets.first().map(Socket::handle));
        sockets.push(namespace.enter(|| {
            wait_for("the last contender's queue to be released", || {
                match Socket::bind(umem, &config, &sibling) {
                    Err(error) if error.kind() == std::io::ErrorKind::ResourceBusy => Ok(None),
                    bound => bound
                        .map(Some)
                        .with_context(|| format!("cannot open an AF_XDP socket on {name}")),
                }
            })
        })?);
    }
    Ok((pool, sockets))
}
