//! The packet socket of one interface.

use std::io;
use std::os::fd::AsFd;
use std::task::Context;
use std::time::{Duration, Instant};

use af_xdp::{FilteredSocket, Instruction, ReceiveFilter};
use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET};
use treesid_protocol::Readiness;

use crate::frame::Frame;
use crate::port::Port;

/// One pass of the control loop handles this many records from one port, and the rest of that frame.
const MAX_RECORDS_PER_PASS: u32 = 512;
/// After a pass that mostly discarded a flood, the port is left alone for this long. The kernel drops what
/// is beyond that, so no flood takes the whole control thread.
const FLOOD_PAUSE: Duration = Duration::from_millis(2);

const LOAD_BYTE: u32 = BPF_LD | BPF_B | BPF_ABS;
const IF_EQUAL: u32 = BPF_JMP | BPF_JEQ;
/// This accepts IGMP, and IPv6 that starts with Hop-by-Hop Options or with an MLD message. The last
/// lacks Router Alert, and is taken only so that it is counted.
const FILTER: &[Instruction] = &[
    (BPF_LD | BPF_H | BPF_ABS, 0, 0, 12),
    (IF_EQUAL, 0, 2, 0x0800),
    (LOAD_BYTE, 0, 0, 14 + 9),
    (IF_EQUAL, 9, 10, 2),
    (IF_EQUAL, 0, 9, 0x86dd),
    (LOAD_BYTE, 0, 0, 14 + 6),
    (IF_EQUAL, 6, 0, 0),
    (IF_EQUAL, 0, 6, 58),
    (LOAD_BYTE, 0, 0, 14 + 40),
    (IF_EQUAL, 3, 0, 130),
    (IF_EQUAL, 2, 0, 131),
    (IF_EQUAL, 1, 0, 132),
    (IF_EQUAL, 0, 1, 143),
    (BPF_RET, 0, 0, u32::MAX),
    (BPF_RET, 0, 0, 0),
];

pub struct Socket {
    socket: FilteredSocket,
    readiness: Readiness,
    is_readable: bool,
    pub paused_until: Option<Instant>,
    /// The device has gone, though another may have its index.
    is_lost: bool,
}

impl Socket {
    pub fn open(ifindex: u32) -> io::Result<Self> {
        let socket = FilteredSocket::bind(ifindex, FILTER)?;
        let readiness = Readiness::of(socket.as_fd())?;
        Ok(Self { socket, readiness, is_readable: false, paused_until: None, is_lost: false })
    }

    pub fn is_on(&self, ifindex: u32) -> bool {
        self.socket.ifindex() == ifindex && !self.is_lost
    }

    /// A NIC may filter the VLANs that the kernel has no subinterface for.
    pub fn open_nic_filter(&mut self, port: &Port) -> io::Result<()> {
        let is_tagged = port.lans.keys().any(Option::is_some);
        let filter =
            if is_tagged { ReceiveFilter::Promiscuous } else { ReceiveFilter::AllMulticast };
        self.socket.hold_filter(filter)
    }

    /// Returns whether there is anything to read.
    pub fn poll(&mut self, cx: &mut Context) -> bool {
        self.is_readable = self.paused_until.is_none() && self.readiness.poll(cx).is_ready();
        self.is_readable
    }

    /// Reads a batch. It also looks before a timer runs, since a report or a keepalive that waited
    /// while the control thread was busy may make the timer void.
    pub fn receive(&mut self, port: &mut Port, buffer: &mut [u8], now: Instant) {
        let was_paused = self.paused_until.take_if(|until| *until <= now).is_some();
        let is_due =
            was_paused || self.is_readable || port.deadline().is_some_and(|due| due <= now);
        if self.paused_until.is_some() || !is_due {
            return;
        }
        let (mut spent, mut admitted) = (0, 0);
        while spent < MAX_RECORDS_PER_PASS {
            let outcome = match self.socket.receive(buffer) {
                Ok(received) => Frame::parse(&buffer[..received.len], received.tag)
                    // A switch may send our own frames back.
                    .filter(|frame| frame.sender != port.mac)
                    .map(|frame| port.handle_frame(&frame, now)),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    // The runtime notes no event in between, so none is lost.
                    self.readiness.consume(|| true);
                    self.is_readable = false;
                    break;
                }
                Err(_) => None,
            };
            let cost = outcome.unwrap_or(0);
            (spent, admitted) = (spent + cost.max(1), admitted + cost);
        }
        if spent - admitted > MAX_RECORDS_PER_PASS / 2 {
            (self.paused_until, self.is_readable) = (Some(now + FLOOD_PAUSE), false);
        }
        port.count_discarded("socket_full", self.socket.take_drops().into());
    }

    pub fn send(&mut self, frame: &[u8]) -> bool {
        let sent = self.socket.send(frame);
        self.is_lost |= sent.as_ref().is_err_and(|it| it.raw_os_error() == Some(libc::ENXIO));
        sent.is_ok()
    }
}
