//! A socket that only receives, into memory of its own.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use crate::multi_buffer::PAGE;
use crate::{FillFrames, Frame, Pool, Socket, SocketConfig, SocketHandle, Umem};

/// A socket that receives into a small UMEM of its own, and copies each packet to the caller's
/// pool.
///
/// For each socket on a UMEM, the kernel keeps about 130 bytes for each frame of that UMEM. A
/// shared pool grows with its sockets, so N sockets on it cost the kernel N squared. This socket
/// costs only its own frames.
#[derive(Debug)]
pub struct ReceiveSocket {
    socket: Socket,
    pool: Pool,
}

impl ReceiveSocket {
    /// Binds a socket that keeps `frames` frames with the kernel, and takes any packet that fits a
    /// frame of `like`. It ignores `config.tx_frames`, and fails as [`Socket::bind`] does.
    pub fn bind(config: &SocketConfig, frames: u32, like: &Umem) -> io::Result<Self> {
        let mut pool = Pool::new(frames as usize, like.chunk_size().min(PAGE))?;
        let mut fill = FillFrames::new(pool.umem(), frames);
        pool.supply(&mut fill);
        let config = SocketConfig { tx_frames: 1, ..*config };
        Ok(Self { socket: Socket::open(&config, &mut fill, None, like.chunk_size() > PAGE)?, pool })
    }

    /// Returns a handle by which another thread can read the socket's statistics.
    pub fn handle(&self) -> SocketHandle {
        self.socket.handle()
    }

    /// Appends received packets to `batch`, up to its capacity, in frames of `pool`, and refills
    /// the socket. Returns how many buffers the packets came in. A packet that finds `pool` empty
    /// is dropped and counted.
    pub fn receive(&mut self, pool: &mut Pool, batch: &mut Vec<Frame>) -> usize {
        let count = self.socket.receive_copies(&mut self.pool, pool, batch);
        self.socket.refill(&mut self.pool);
        count
    }

    /// Returns the number of received buffers that wait in the RX ring.
    pub fn unread(&self) -> u32 {
        self.socket.unread()
    }
}

impl AsFd for ReceiveSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
