//! The BGP speaker on this host: the addresses that it connects from, and how it accepts connections.

mod listeners;
mod view;

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use tracing::{error, warn};
use treesid_bgp::{Config, Md5Key, Neighbor, NeighborStatus, Speaker};
use treesid_bpf::Peer;
use treesid_engine::wire::mapped;
use treesid_netlink::{AddressTable, InterfaceAddress};

use self::listeners::Listeners;
use crate::settings::BgpSettings;

/// While a session is down, the host's addresses are read again this often, since its source may be new.
const ADDRESS_INTERVAL: Duration = Duration::from_secs(1);

pub struct Peering {
    pub speaker: Speaker,
    /// The configured neighbors, with their keys.
    neighbors: Vec<Neighbor>,
    port: Option<u16>,
    node: IpAddr,
    listeners: Option<Listeners>,
    listen_error: Option<String>,
    addresses: Option<AddressTable>,
    next_address_check: Instant,
}

/// Returns the host's addresses on the subnets that hold `neighbor`.
fn addresses_on_link(
    addresses: &[InterfaceAddress],
    neighbor: IpAddr,
) -> impl Iterator<Item = IpAddr> {
    addresses.iter().filter(move |own| own.subnet.contains(&neighbor)).map(|own| own.address)
}

impl Peering {
    /// `is_restarting` says that the process before this one has left its forwarding.
    pub fn new(settings: &BgpSettings, node: IpAddr, is_restarting: bool) -> Self {
        let config = Config::new(settings.asn, settings.router_id);
        let speaker =
            if is_restarting { Speaker::restarting(config, true) } else { Speaker::new(config) };
        let mut peering = Self {
            speaker,
            neighbors: Vec::new(),
            port: None,
            node,
            listeners: None,
            listen_error: None,
            addresses: None,
            next_address_check: Instant::now(),
        };
        peering.configure(settings, node);
        peering
    }

    pub fn configure(&mut self, settings: &BgpSettings, node: IpAddr) {
        let with_key = settings.neighbors.iter().filter_map(|neighbor| {
            let key = neighbor.md5_key_file.as_deref().map(Md5Key::read).transpose();
            // The file was readable a moment ago. Without it there must be no session.
            let key = key.inspect_err(|error| {
                error!("BGP neighbor {} is left out: {error:#}", neighbor.session.address)
            });
            Some(Neighbor { md5_key: key.ok()?, ..neighbor.session.clone() })
        });
        let old = std::mem::replace(&mut self.neighbors, with_key.collect());
        let unchanged =
            self.neighbors.iter().filter(|new| old.contains(new)).map(|it| it.address).collect();
        (self.port, self.node) = (settings.port, node);
        let mut config = Config::new(settings.asn, settings.router_id);
        config.graceful_restart.restart_time = settings.restart_time;
        self.apply(config, &unchanged);
    }

    /// A session that is up keeps its source, unless its own settings have changed.
    fn apply(&mut self, mut config: Config, unchanged: &BTreeSet<IpAddr>) {
        let addresses = self.host_addresses();
        let has_node = addresses.iter().any(|own| own.address == self.node);
        let up = BTreeSet::from_iter(
            self.speaker.neighbors().filter(|it| it.down_reason.is_none()).map(|it| it.address),
        );
        let with_source = |neighbor: &Neighbor| {
            let Neighbor { address, source, .. } = *neighbor;
            let running = self.speaker.config().neighbors.iter().find(|it| it.address == address);
            let running = running.filter(|_| up.contains(&address) && unchanged.contains(&address));
            // A multihop peer knows this router by its node's address, and one on a link by that link's.
            let is_multihop = address.is_ipv4() == self.node.is_ipv4()
                && addresses_on_link(&addresses, address).next().is_none();
            let source = running
                .map_or(source.or((has_node && is_multihop).then_some(self.node)), |it| it.source);
            Neighbor { source, ..neighbor.clone() }
        };
        config.neighbors = self.neighbors.iter().map(with_source).collect();
        if config != *self.speaker.config() {
            self.speaker.configure(config);
        }
        let error = self
            .listen(&addresses)
            .err()
            .map(|error| format!("cannot accept connections: {error}"));
        if let Some(error) = error.as_ref().filter(|_| error != self.listen_error) {
            warn!(
                event = "bgp_not_listening",
                "BGP only connects to its neighbors, since it {error}"
            );
        }
        self.listen_error = error;
    }

    fn host_addresses(&mut self) -> Vec<InterfaceAddress> {
        self.addresses.take_if(|table| table.catch_up().is_err());
        self.addresses = self.addresses.take().or_else(|| AddressTable::open().ok());
        self.addresses.iter().flat_map(AddressTable::all).collect()
    }

    /// Takes only the connections that are meant for this speaker, and leaves the rest to any other.
    fn listen(&mut self, addresses: &[InterfaceAddress]) -> std::io::Result<()> {
        let Some(port) = self.port.filter(|_| !self.neighbors.is_empty()) else {
            self.listeners = None;
            self.speaker.close_listeners();
            return Ok(());
        };
        let mut peers = BTreeSet::new();
        let has_node = addresses.iter().any(|own| own.address == self.node);
        for &Neighbor { address, source, .. } in &self.neighbors {
            let node =
                Some(self.node).filter(|node| has_node && node.is_ipv4() == address.is_ipv4());
            let own = source.map_or_else(
                || addresses_on_link(addresses, address).chain(node).collect(),
                |it| vec![it],
            );
            let any = own.is_empty().then_some(Ipv6Addr::UNSPECIFIED);
            // A neighbor on this host is connected to from its own address, and that must reach it.
            let local = own.into_iter().filter(|&own| own != address).map(mapped).chain(any);
            peers.extend(local.map(|local| Peer { remote: mapped(address), local, port }));
        }
        match &mut self.listeners {
            Some(listeners) => listeners,
            none => none.insert(Listeners::open(&mut self.speaker)?),
        }
        .set_peers(&peers)
    }

    /// Returns whether every neighbor has sent all its routes, and they have been taken.
    pub fn has_all_routes(&self) -> bool {
        let is_complete = |it: NeighborStatus| {
            it.down_reason.is_none() && it.families.values().all(|family| family.has_end_of_rib)
        };
        !self.speaker.rib().has_changes() && self.speaker.neighbors().all(is_complete)
    }

    /// Acts on the timers that are due.
    pub fn process(&mut self, now: Instant) {
        self.speaker.process(now);
        if now >= self.next_address_check {
            self.next_address_check = now + ADDRESS_INTERVAL;
            if self.speaker.neighbors().any(|neighbor| neighbor.down_reason.is_some()) {
                let all = self.neighbors.iter().map(|neighbor| neighbor.address).collect();
                self.apply(self.speaker.config().clone(), &all);
            }
        }
    }
}
