//! Seeing and sending exact frames on all of a rig's ports.

use std::fmt::Display;
use std::os::fd::AsFd;

use af_xdp::{Mode, Pool, Socket, SocketConfig};
use treesid_bpf::{Measure, MeasureMode};
use treesid_lab::{Namespace, Tap, wait_until};

use super::rig::Rig;
use crate::offline::membership::messages::is_membership;
use crate::support::node::{On, PORTS, mac_text, own_mac};
use crate::support::packets::Bytes;

/// A root reports the groups of its ingress, and a querier sends General Queries, at times of their own.
pub fn is_own_membership(frame: &[u8]) -> bool {
    let is_to = |group| {
        frame.starts_with(&[1, 0, 0x5e, 0, 0, group])
            || frame.starts_with(&[0x33, 0x33, 0, 0, 0, group])
    };
    let tag_len = if frame[12..14] == [0x81, 0] { 4 } else { 0 };
    (is_to(1) || is_to(0x16))
        && PORTS.iter().any(|port| frame[6..12] == own_mac(port))
        && is_membership(&frame[tag_len..].to_vec())
}

/// Takes every frame from a peer's `eth0`, and drops the router's own IGMP and MLD. Unlike a packet
/// socket, it sees VLAN tags.
struct Probe {
    _program: Measure,
    socket: Socket,
    pool: Pool,
}

impl Probe {
    fn open(peer: &Namespace) -> Self {
        let (ifindex, mut pool) = (peer.ifindex("eth0").unwrap(), Pool::new(4096, 2048).unwrap());
        let config = SocketConfig {
            ifindex,
            queue: 0,
            mode: Mode::Copy,
            rx_frames: 4096,
            tx_frames: 64,
            busy_poll: None,
        };
        let umem = pool.umem();
        let mut socket = peer.enter(|| Ok(Socket::bind(umem, &config, [])?)).unwrap();
        socket.refill(&mut pool);
        let _program = peer.enter(|| Ok(Measure::attach(ifindex, MeasureMode::All)?)).unwrap();
        _program.set_socket(0, socket.as_fd()).unwrap();
        Self { _program, socket, pool }
    }

    fn received(&mut self) -> Vec<Bytes> {
        let mut batch = Vec::with_capacity(4096);
        self.socket.receive(&mut self.pool, &mut batch);
        let frames = batch.iter().filter(|it| !is_own_membership(it));
        let frames = frames.map(|frame| frame.to_vec()).collect();
        batch.into_iter().for_each(|frame| self.pool.give(frame));
        self.socket.refill(&mut self.pool);
        frames
    }
}

/// A rig whose kernels say nothing, so that every counter is the test's own.
pub fn silent_rig() -> Rig {
    let mut rig = Rig::new(&[]);
    let mute = |namespace: &Namespace| {
        namespace.sysctl(&[("ipv6/conf/default/disable_ipv6", "1")]).unwrap()
    };
    mute(&rig.node);
    for port in PORTS {
        let peer = Namespace::new().unwrap();
        mute(&peer);
        let address = format!("address {} arp off", mac_text(own_mac(port)));
        rig.node.veth(port, &address).join(peer.veth("eth0", "")).unwrap();
        rig.peers.insert(port, peer);
    }
    rig
}

pub struct Probes(Vec<(&'static str, Tap, Probe)>);

impl Probes {
    pub fn open(rig: &Rig) -> Self {
        Self(PORTS.map(|port| (port, rig.tap(port), Probe::open(&rig.peers[port]))).into())
    }

    /// Returns the frames that have come out of `port` since the last call, in order.
    pub fn received(&mut self, port: &str) -> Vec<Bytes> {
        self.0.iter_mut().find(|(name, ..)| *name == port).unwrap().2.received()
    }

    /// Sends `frames`, and gets `expected` back in any order. `context` is for the failure's message.
    #[track_caller]
    pub fn assert_answer(&mut self, frames: &[On], expected: &[On], context: impl Display) {
        for (port, frame) in frames {
            self.0.iter().find(|(name, ..)| name == port).unwrap().1.send(frame).unwrap();
        }
        let mut sent = Vec::new();
        let all_came = || {
            for (port, _, probe) in &mut self.0 {
                sent.extend(probe.received().into_iter().map(|frame| (*port, frame)));
            }
            Ok(sent.len() >= expected.len())
        };
        // The comparison says more than a time-out does.
        let _ = wait_until("the copies", all_came);
        let mut missing = expected.to_vec();
        sent.retain(|frame| {
            missing
                .iter()
                .position(|other| other == frame)
                .map(|at| missing.swap_remove(at))
                .is_none()
        });
        assert!(
            sent.is_empty() && missing.is_empty(),
            "unexpected: {sent:02x?}\nmissing: {missing:02x?}\n{context}"
        );
    }
}
