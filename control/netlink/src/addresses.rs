//! The host's IP addresses.

use std::net::IpAddr;

use nix::net::if_::{if_indextoname, if_nametoindex};
use treesid_policy::model::InterfaceName;

/// Returns every IP address of the host, with its interface. It returns nothing if the addresses
/// cannot be read.
pub fn host_addresses() -> impl Iterator<Item = (InterfaceName, IpAddr)> {
    nix::ifaddrs::getifaddrs().into_iter().flatten().filter_map(|entry| {
        let address = entry.address?;
        let ip = address
            .as_sockaddr_in()
            .map(|v4| v4.ip().into())
            .or(address.as_sockaddr_in6().map(|v6| v6.ip().into()));
        entry.interface_name.parse().ok().zip(ip)
    })
}

/// Returns the IP addresses of the interface that has this name or alternative name.
pub fn interface_addresses(name: InterfaceName) -> impl Iterator<Item = IpAddr> {
    // The addresses are listed under the interface's own name.
    let own = if_nametoindex(name.as_str()).and_then(if_indextoname).ok();
    let is_on_it = move |name: InterfaceName| {
        own.as_ref().is_some_and(|own| own.as_bytes() == name.as_str().as_bytes())
    };
    host_addresses().filter(move |(name, _)| is_on_it(*name)).map(|(_, address)| address)
}
