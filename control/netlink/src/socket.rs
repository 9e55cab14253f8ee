//! A netlink socket.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use netlink_packet_core::{NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NetlinkBuffer};
use netlink_sys::{Socket, SocketAddr};
use nix::sys::socket::{setsockopt, sockopt};

/// The most datagrams that one call reads, so that a flood does not hold up the control thread.
pub(crate) const EVENT_BATCH: usize = 10_000;

const HEADER_LEN: usize = 16;
const MAX_DATAGRAM_LEN: usize = 1 << 16;
const EVENT_BUFFER: libc::c_int = 32 << 20;
/// The number of times to try a dump that a concurrent change interrupts. The last result is good
/// enough, since events report the changes too.
const MAX_DUMP_ATTEMPTS: usize = 3;

pub struct Message<'a> {
    pub kind: u16,
    pub flags: u16,
    pub payload: &'a [u8],
}

pub struct Netlink {
    socket: Socket,
    buffer: Vec<u8>,
    sequence: u32,
}

impl Netlink {
    /// Opens a socket. With `groups`, it receives the events of those multicast groups and does not
    /// block.
    pub fn open(protocol: isize, groups: Option<&[u32]>) -> io::Result<Self> {
        let mut socket = Socket::new(protocol)?;
        socket.bind_auto()?;
        socket.connect(&SocketAddr::new(0, 0))?;
        groups.unwrap_or_default().iter().try_for_each(|&group| socket.add_membership(group))?;
        socket.set_non_blocking(groups.is_some())?;
        // Without CAP_NET_ADMIN the size is capped at `rmem_max`, which is a few hundred events.
        if setsockopt(&socket, sockopt::RcvBufForce, &(EVENT_BUFFER as usize)).is_err() {
            socket.set_rx_buf_sz(EVENT_BUFFER)?;
        }
        Ok(Self { socket, buffer: Vec::with_capacity(MAX_DATAGRAM_LEN), sequence: 0 })
    }

    /// Turns on strict checking. Without it, the kernel ignores every filter in a dump request but
    /// the family.
    pub fn enable_strict_check(&self) -> io::Result<()> {
        self.socket.set_netlink_get_strict_chk(true)
    }

    fn send(&mut self, kind: u16, flags: u16, payload: &[u8]) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let len = (HEADER_LEN + payload.len()) as u32;
        let header = [
            &len.to_ne_bytes()[..],
            &kind.to_ne_bytes(),
            &(flags | NLM_F_REQUEST).to_ne_bytes(),
            &self.sequence.to_ne_bytes(),
            &[0; 4],
        ];
        self.socket.send(&[&header.concat(), payload].concat(), 0).map(drop)
    }

    /// Returns the messages of the next datagram, without any replies to requests before the
    /// latest.
    pub fn receive(&mut self) -> io::Result<Vec<Message<'_>>> {
        self.buffer.clear();
        self.socket.recv(&mut self.buffer, 0)?;
        let (mut rest, mut messages) = (&self.buffer[..], Vec::new());
        while let Ok(header) = NetlinkBuffer::new(rest) {
            let len = header.length() as usize;
            if self.sequence == 0 || header.sequence_number() == self.sequence {
                messages.push(Message {
                    kind: header.message_type(),
                    flags: header.flags(),
                    payload: &rest[HEADER_LEN..len],
                });
            }
            rest = rest.get(len.next_multiple_of(4)..).unwrap_or_default();
        }
        Ok(messages)
    }

    /// Returns all objects of a kind. `header` is the structure that starts the request.
    pub fn dump<T>(
        &mut self,
        kind: u16,
        header: &[u8],
        parse: fn(&[u8]) -> Option<T>,
    ) -> io::Result<Vec<T>> {
        let mut objects = Vec::new();
        for _ in 0..MAX_DUMP_ATTEMPTS {
            objects.clear();
            let mut interrupted = false;
            self.exchange(kind, NLM_F_DUMP, header, |message| {
                interrupted |= message.flags & NLM_F_DUMP_INTR != 0;
                objects.extend(parse(message.payload));
            })?;
            if !interrupted {
                break;
            }
        }
        Ok(objects)
    }

    /// Sends a request, and reads to the end of the dump or to the acknowledgement that `flags` ask for.
    pub fn exchange(
        &mut self,
        kind: u16,
        flags: u16,
        payload: &[u8],
        mut each: impl FnMut(&Message),
    ) -> io::Result<()> {
        self.send(kind, flags, payload)?;
        loop {
            for message in self.receive()? {
                if !matches!(message.kind.into(), libc::NLMSG_ERROR | libc::NLMSG_DONE) {
                    each(&message);
                    continue;
                }
                return match message.payload.first_chunk().map(|code| i32::from_ne_bytes(*code)) {
                    Some(code @ ..0) => Err(io::Error::from_raw_os_error(-code)),
                    _ => Ok(()),
                };
            }
        }
    }
}

impl AsFd for Netlink {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
