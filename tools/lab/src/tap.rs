//! A packet socket on one interface of a lab.

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{
    self, AddressFamily, LinkAddr, MsgFlags, SockFlag, SockProtocol, SockType, sockopt,
};

use crate::Namespace;

const PACKET_OUTGOING: u8 = 4;
const BUFFER: usize = 32 << 20;

/// A packet socket, which sends and receives whole Ethernet frames on one interface. It sees
/// nothing that XDP takes or AF_XDP sends, so it belongs on the far end of a router's link. The
/// kernel removes the outer VLAN tag from what it receives.
#[derive(Debug)]
pub struct Tap(OwnedFd);

impl Tap {
    /// Opens a tap, which keeps the frames that arrive from now on.
    pub fn open(namespace: &Namespace, interface: &str) -> Result<Self> {
        let tap = namespace.enter(|| {
            let links =
                nix::ifaddrs::getifaddrs()?.filter(|entry| entry.interface_name == interface);
            let link = links.filter_map(|entry| entry.address?.as_link_addr().copied()).next();
            let fd = socket::socket(
                AddressFamily::Packet,
                SockType::Raw,
                SockFlag::SOCK_CLOEXEC,
                SockProtocol::EthAll,
            )?;
            socket::setsockopt(&fd, sockopt::RcvBufForce, &BUFFER)?;
            socket::bind(
                fd.as_raw_fd(),
                &link.with_context(|| format!("no interface {interface}"))?,
            )?;
            Ok(Self(fd))
        })?;
        // Until it was bound it heard every interface.
        tap.received().map(|_| tap)
    }

    /// Sends a frame as it is given, from its Ethernet header on.
    pub fn send(&self, frame: &[u8]) -> Result<()> {
        socket::send(self.0.as_raw_fd(), frame, MsgFlags::empty())
            .map(drop)
            .context("cannot send a frame")
    }

    /// Returns whether a frame has arrived, as soon as one has or `timeout` is over.
    pub fn wait(&self, timeout: Duration) -> Result<bool> {
        let mut readable = [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)];
        match poll(&mut readable, PollTimeout::try_from(timeout)?) {
            Err(Errno::EINTR) => Ok(false),
            count => Ok(count.context("cannot wait for a frame")? > 0),
        }
    }

    /// Returns the frames that have arrived since the last call. It does not wait for any.
    pub fn received(&self) -> Result<Vec<Vec<u8>>> {
        let (mut frames, mut buffer) = (Vec::new(), vec![0; 1 << 16]);
        loop {
            let mut parts = [std::io::IoSliceMut::new(&mut buffer)];
            let received = socket::recvmsg::<LinkAddr>(
                self.0.as_raw_fd(),
                &mut parts,
                None,
                MsgFlags::MSG_DONTWAIT,
            );
            match received
                .map(|message| (message.bytes, message.address.map(|from| from.pkttype())))
            {
                Ok((_, Some(PACKET_OUTGOING))) | Err(Errno::ENETDOWN) => {}
                Ok((len, _)) => frames.push(buffer[..len].to_vec()),
                Err(Errno::EAGAIN) => return Ok(frames),
                Err(error) => return Err(error).context("cannot read from a packet socket"),
            }
        }
    }
}
