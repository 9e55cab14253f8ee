//! Receiving packets that may hold several datagrams, which AF_XDP would pass off as one.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use libc::{
    BPF_ABS, BPF_H, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, SOL_PACKET, SOL_SOCKET,
};

use crate::packet_socket::link_address;
use crate::sys;

/// The length of `struct virtio_net_hdr`, in which the kernel describes each packet.
const DESCRIPTION_LEN: usize = 10;
/// The length of the Ethernet header by which the XDP program marks a frame.
const MARK_LEN: usize = 14;
/// It holds the longest IP packet, and any headers in front of that.
const BUFFER_LEN: usize = (64 + 1) << 10;

/// How the kernel would have a NIC split a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segmentation {
    /// Where the UDP or TCP header starts in the frame.
    pub transport_offset: usize,
    /// The bytes of data in each datagram or segment but the last.
    pub segment_len: usize,
}

/// An `AF_PACKET` socket that receives the frames which an XDP program has marked and passed on.
///
/// The mark is a further Ethernet header in front. It has an agreed EtherType, and its source
/// address ends with the device's index.
#[derive(Debug)]
pub struct GsoSocket {
    fd: OwnedFd,
    buffer: Box<[u8]>,
    len: usize,
}

impl GsoSocket {
    /// Opens a socket on the device with that index. It needs `CAP_NET_RAW`.
    pub fn bind(ifindex: u32, ethertype: u16) -> io::Result<Self> {
        let fd = sys::socket(libc::AF_PACKET, libc::SOCK_RAW)?;
        let step = |code: u32, k, jf| libc::sock_filter { code: code as u16, jt: 0, jf, k };
        let mut steps = [
            step(BPF_LD | BPF_H | BPF_ABS, 12, 0),
            step(BPF_JMP | BPF_JEQ | BPF_K, ethertype.into(), 3),
            step(BPF_LD | BPF_W | BPF_ABS, 8, 0),
            step(BPF_JMP | BPF_JEQ | BPF_K, ifindex, 1),
            step(BPF_RET | BPF_K, u32::MAX, 0),
            step(BPF_RET | BPF_K, 0, 0),
        ];
        let filter = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
        sys::set_option(&fd, SOL_SOCKET, libc::SO_ATTACH_FILTER, &filter)?;
        sys::set_option(&fd, SOL_PACKET, libc::PACKET_VNET_HDR, &1)?;
        sys::set_option(&fd, SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, &1)?;
        // The kernel charges a page for each frame, so this holds about as many as an RX ring.
        let _ = sys::set_option(&fd, SOL_SOCKET, libc::SO_RCVBUFFORCE, &(8 << 20));
        // Only a socket for every protocol sees a frame before a bridge or a macvlan takes it.
        sys::bind(&fd, &link_address(ifindex, libc::ETH_P_ALL as u16))?;
        Ok(Self { fd, buffer: vec![0; BUFFER_LEN].into(), len: 0 })
    }

    /// Takes the next frame without blocking, and returns how to split it if it holds several
    /// packets. [`GsoSocket::frame`] then gives the frame.
    ///
    /// # Errors
    /// `WouldBlock` means that there is none. `InvalidInput` means that one is lost, because it is
    /// too long or because the kernel cannot describe it, as Linux 6.1 cannot for UDP.
    pub fn receive(&mut self) -> io::Result<Option<Segmentation>> {
        let (fd, flags) = (self.fd.as_raw_fd(), libc::MSG_DONTWAIT | libc::MSG_TRUNC);
        // SAFETY: the kernel writes no more than the buffer's length.
        let len = unsafe { libc::recv(fd, self.buffer.as_mut_ptr().cast(), BUFFER_LEN, flags) };
        self.len = usize::try_from(len).map_err(|_| io::Error::last_os_error())?;
        let Some([_, gso_type, _, _, size @ .., start_low, start_high, _, _]) =
            self.buffer.get(..self.len).and_then(<[u8]>::first_chunk::<DESCRIPTION_LEN>).copied()
        else {
            return Err(io::ErrorKind::InvalidInput.into());
        };
        let start = usize::from(u16::from_le_bytes([start_low, start_high]));
        Ok((gso_type != 0).then(|| Segmentation {
            transport_offset: start.saturating_sub(MARK_LEN),
            segment_len: u16::from_le_bytes(size).into(),
        }))
    }

    /// Returns the frame that was last received, without its mark.
    pub fn frame(&self) -> &[u8] {
        self.buffer.get(DESCRIPTION_LEN + MARK_LEN..self.len).unwrap_or_default()
    }

    /// Returns how many frames have found the socket's buffer full since the last call.
    pub fn take_overflows(&self) -> u32 {
        sys::take_packet_drops(&self.fd)
    }
}

impl AsFd for GsoSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}
