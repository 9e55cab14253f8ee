//! Giving the kernel the IP packets that only it can route.

use std::io;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use socket2::{Domain, Protocol, Socket, Type};
use treesid_engine::wire::destination_of;

const WARNING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct KernelSender {
    /// For IPv4 and IPv6, opened when first needed.
    sockets: [Option<Socket>; 2],
    warned: Option<Instant>,
}

impl KernelSender {
    pub fn send(&mut self, packet: &[u8]) {
        if let Err(error) = self.try_send(packet)
            && self.warned.is_none_or(|when| when.elapsed() >= WARNING_INTERVAL)
        {
            self.warned = Some(Instant::now());
            tracing::warn!("the kernel refuses packets from an End SID: {error}");
        }
    }

    fn try_send(&mut self, packet: &[u8]) -> io::Result<()> {
        let destination =
            SocketAddr::new(destination_of(packet).ok_or(io::ErrorKind::InvalidData)?, 0);
        let socket = match &mut self.sockets[usize::from(destination.is_ipv6())] {
            Some(socket) => socket,
            // IPPROTO_RAW takes the header from the packet, and receives nothing.
            unopened => {
                let protocol = Protocol::from(libc::IPPROTO_RAW);
                unopened.insert(Socket::new(
                    Domain::for_address(destination),
                    Type::RAW.nonblocking(),
                    Some(protocol),
                )?)
            }
        };
        socket.send_to(packet, &destination.into()).map(drop)
    }
}
