//! The speaker's settings.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use treesid_transport::Md5Key;

use crate::codec::{Afi, Capabilities, Family, GracefulRestartCapability, Open};

/// BGP's TCP port.
pub const PORT: u16 = 179;

/// The settings of a [`Speaker`](super::Speaker).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    /// The local AS number, which must not be 0.
    pub asn: u32,
    /// The BGP Identifier, which must not be 0.0.0.0.
    pub router_id: Ipv4Addr,
    /// The families that are offered to every neighbor. The default is [`Family::MVPN`].
    pub families: BTreeSet<Family>,
    /// The settings for graceful restart.
    pub graceful_restart: GracefulRestart,
    /// The neighbors. Of several with one address, the first counts.
    pub neighbors: Vec<Neighbor>,
}

/// The settings for graceful restart (RFC 4724). The speaker always helps a peer that restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GracefulRestart {
    /// For how many seconds, up to 4,095, peers should keep this speaker's routes when a session
    /// ends without a NOTIFICATION. The default is `None`, with which they drop them at once.
    pub restart_time: Option<u16>,
    /// How long a peer's stale routes wait for its End-of-RIB once its session is back. The default
    /// is 360 seconds.
    pub stale_time: Duration,
    /// How long a restarting speaker holds its End-of-RIB back at most. The default is 120 seconds.
    pub selection_deferral_time: Duration,
}

/// The settings of one neighbor.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Neighbor {
    /// The peer's address, by which its connections are also recognized.
    pub address: IpAddr,
    /// The port to connect to. The default is 179.
    pub port: u16,
    /// The AS that the peer must be in.
    pub asn: u32,
    /// The local address to connect from. By default the kernel chooses it.
    pub source: Option<IpAddr>,
    /// The key for TCP-MD5 (RFC 2385), in both directions.
    pub md5_key: Option<Md5Key>,
    /// The hold time to propose, in seconds: 0 for none, or at least 3. The default is 90.
    pub hold_time: u16,
    /// The speaker only waits for the peer to connect.
    pub is_passive: bool,
    /// With more routes than this in all families, the peer gets a Cease and is kept out for five
    /// minutes. The default is 200,000.
    pub max_routes: usize,
}

impl Config {
    /// Makes the default settings, with no neighbors.
    pub fn new(asn: u32, router_id: Ipv4Addr) -> Self {
        let (families, graceful_restart) = (Family::MVPN.into(), GracefulRestart::default());
        Self { asn, router_id, families, graceful_restart, neighbors: Vec::new() }
    }

    /// Returns the OPEN for `neighbor`, with the given Restart State and Forwarding State bits.
    pub(super) fn open(
        &self,
        neighbor: &Neighbor,
        is_restarting: bool,
        is_forwarding: bool,
    ) -> Open {
        let restart_time = self.graceful_restart.restart_time;
        let kept = self.families.iter().filter(|_| restart_time.is_some());
        let capabilities = Capabilities {
            families: self.families.clone(),
            four_octet_as: true,
            route_refresh: true,
            extended_next_hop: &self.families & &[Family::Vpn(Afi::Ipv4)].into(),
            graceful_restart: Some(GracefulRestartCapability {
                is_restarting,
                restart_time: restart_time.unwrap_or(0),
                families: kept.map(|&family| (family, is_forwarding)).collect(),
            }),
        };
        let (asn, hold_time, identifier) = (self.asn, neighbor.hold_time, self.router_id);
        Open { asn, hold_time, identifier, capabilities }
    }
}

impl Default for GracefulRestart {
    fn default() -> Self {
        Self {
            restart_time: None,
            stale_time: Duration::from_secs(360),
            selection_deferral_time: Duration::from_secs(120),
        }
    }
}

impl Neighbor {
    /// Makes the default settings for the peer at `address`, which is in AS `asn`.
    pub fn new(address: IpAddr, asn: u32) -> Self {
        Self {
            address,
            port: PORT,
            asn,
            source: None,
            md5_key: None,
            hold_time: 90,
            is_passive: false,
            max_routes: 200_000,
        }
    }

    /// Returns whether a session that was made for `self` also suits `new`.
    pub(super) fn has_same_session(&self, new: &Self) -> bool {
        *self == Self { is_passive: self.is_passive, max_routes: self.max_routes, ..new.clone() }
    }
}
