//! A socket that only receives, into memory of its own.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use crate::multi_buffer::PAGE;
use crate::{FillFrames, Frame, Pool, Socket, SocketConfig, SocketHandle, Umem};

/// The kernel keeps about 130 bytes for each frame of a UMEM, for each socket on it. So N sockets
/// that share a pool cost it N squared. This socket costs only its own frames, and a copy of each packet.
#[derive(Debug)]
pub struct ReceiveSocket {
    socket: Socket,
    pool: Pool,
}

impl ReceiveSocket {
    /// It keeps so many `frames` with the kernel, and takes any packet that fits a frame of `like`.
    pub fn bind(config: &SocketConfig, frames: u32, like: &Umem) -> io::Result<Self> {
        let mut pool = Pool::new(frames as usize, like.chunk_size().min(PAGE))?;
        let mut fill = FillFrames::new(pool.umem(), frames);
        pool.supply(&mut fill);
        let config = SocketConfig { tx_frames: 1, ..*config };
        Ok(Self { socket: Socket::open(&config, &mut fill, None, like.chunk_size() > PAGE)?, pool })
    }

    pub fn handle(&self) -> SocketHandle {
        self.socket.handle()
    }

    /// Appends received packets to `batch`, up to its capacity, in frames of `pool`. Returns how many
    /// buffers they came in.
    pub fn receive(&mut self, pool: &mut Pool, batch: &mut Vec<Frame>) -> usize {
        let count = self.socket.receive_copies(&mut self.pool, pool, batch);
        self.socket.refill(&mut self.pool);
        count
    }

    /// Received packets that have not been collected.
    pub fn unread(&self) -> u32 {
        self.socket.unread()
    }
}

impl AsFd for ReceiveSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
