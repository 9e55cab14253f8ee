//! A packet socket for a control protocol's frames, which XDP leaves to the kernel.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use crate::packet_socket::link_address;
use crate::{ReceiveFilter, sys};

/// The kernel doubles this, and charges about a kilobyte for each small frame that waits.
const BUFFER: libc::c_int = 16 << 20;

/// One instruction of a classic BPF program: its code, its two jumps and its constant.
pub type Instruction = (u32, u8, u8, u32);

/// What [`FilteredSocket::receive`] has read.
#[derive(Clone, Copy, Debug)]
pub struct ReceivedFrame {
    /// This many bytes of the buffer hold the frame.
    pub len: usize,
    /// This is the TPID and the TCI of the outer VLAN tag, which the kernel takes out of the frame.
    pub tag: Option<(u16, u16)>,
}

/// An `AF_PACKET` socket on one device. It receives the arriving frames that its filter accepts, and
/// never blocks.
#[derive(Debug)]
pub struct FilteredSocket {
    fd: OwnedFd,
    ifindex: u32,
    held: Option<ReceiveFilter>,
}

#[repr(C)]
struct AuxiliaryData {
    header: libc::cmsghdr,
    data: libc::tpacket_auxdata,
}

impl FilteredSocket {
    /// Opens a socket on the device with that index. It needs `CAP_NET_RAW`. The `filter` sees each
    /// frame without its outer VLAN tag.
    pub fn bind(ifindex: u32, filter: &[Instruction]) -> io::Result<Self> {
        let fd = sys::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_NONBLOCK)?;
        let instruction = |&(code, jt, jf, k)| libc::sock_filter { code: code as u16, jt, jf, k };
        let mut code = Vec::from_iter(filter.iter().map(instruction));
        let program = libc::sock_fprog { len: code.len() as u16, filter: code.as_mut_ptr() };
        sys::set_option(&fd, libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, &program)?;
        sys::set_option(&fd, libc::SOL_PACKET, libc::PACKET_AUXDATA, &1)?;
        sys::set_option(&fd, libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, &1)?;
        // Without CAP_NET_ADMIN the sizes are capped at `rmem_max` and `wmem_max`.
        for (forced, capped) in
            [(libc::SO_RCVBUFFORCE, libc::SO_RCVBUF), (libc::SO_SNDBUFFORCE, libc::SO_SNDBUF)]
        {
            sys::set_option(&fd, libc::SOL_SOCKET, forced, &BUFFER)
                .or_else(|_| sys::set_option(&fd, libc::SOL_SOCKET, capped, &BUFFER))?;
        }
        // Only a socket for all protocols is told the tag of a VLAN that the kernel does not have.
        sys::bind(&fd, &link_address(ifindex, libc::ETH_P_ALL as u16))?;
        Ok(Self { fd, ifindex, held: None })
    }

    /// Returns the index that the socket was bound to.
    pub fn ifindex(&self) -> u32 {
        self.ifindex
    }

    /// Widens what the device receives, in place of what an earlier call asked for.
    pub fn hold_filter(&mut self, filter: ReceiveFilter) -> io::Result<()> {
        if self.held == Some(filter) {
            return Ok(());
        }
        let change = |action, filter: ReceiveFilter| {
            sys::set_option(
                &self.fd,
                libc::SOL_PACKET,
                action,
                &filter.request(self.ifindex as i32),
            )
        };
        change(libc::PACKET_ADD_MEMBERSHIP, filter)?;
        self.held.replace(filter).map_or(Ok(()), |old| change(libc::PACKET_DROP_MEMBERSHIP, old))
    }

    /// Reads one frame, and cuts it to the length of `buffer`. It fails once with `ENETDOWN` after
    /// the device has been shut down, and works again when that is up.
    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<ReceivedFrame> {
        // SAFETY: these C structures hold integers and pointers, for which zero is valid.
        let (mut message, mut control): (libc::msghdr, AuxiliaryData) =
            unsafe { std::mem::zeroed() };
        let mut part = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
        (message.msg_iov, message.msg_iovlen) = (&raw mut part, 1);
        message.msg_control = (&raw mut control).cast();
        message.msg_controllen = size_of::<AuxiliaryData>() as _;
        // SAFETY: the kernel writes only to `buffer` and `control`, within the lengths given.
        let len = unsafe { libc::recvmsg(self.fd.as_raw_fd(), &mut message, 0) };
        let len = usize::try_from(len).map_err(|_| io::Error::last_os_error())?;
        // No other control message is turned on, and without one the status is still zero.
        let libc::tpacket_auxdata { tp_status, tp_vlan_tpid, tp_vlan_tci, .. } = control.data;
        let is_tagged = tp_status & libc::TP_STATUS_VLAN_VALID != 0;
        Ok(ReceivedFrame { len, tag: is_tagged.then_some((tp_vlan_tpid, tp_vlan_tci)) })
    }

    /// Sends a frame, from its Ethernet header on. It fails with `ENXIO` if the device is gone.
    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        // An error from when the device was down would otherwise cost this frame.
        sys::take_error(&self.fd)?;
        // SAFETY: the kernel reads at most `frame.len()` bytes at the pointer.
        let sent =
            unsafe { libc::send(self.fd.as_raw_fd(), frame.as_ptr().cast(), frame.len(), 0) };
        sys::check(sent as libc::c_int).map(drop)
    }

    /// Returns how many frames the kernel has had no room for since the last call.
    pub fn take_drops(&self) -> u32 {
        sys::take_packet_drops(&self.fd)
    }
}

impl AsFd for FilteredSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}
