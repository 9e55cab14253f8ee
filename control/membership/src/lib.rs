//! IGMP and MLD (RFC 9776, RFC 9777) for routers and hosts, with no socket and no clock.
//!
//! Keep one [`Router`] for each LAN and address family on which you serve receivers, and one
//! [`Host`] for each on which you join groups. Decode each IP packet with [`Packet::decode`], and
//! pass it to `handle_packet`. Then send what `poll_transmit` returns, and call that again at
//! `deadline`. [`Router::poll_change`] says what to deliver.
//!
//! Both protocols are described here in IGMP's terms, and sections are cited from RFC 9776 unless
//! MLD differs.
//!
//! ```
//! use std::net::IpAddr;
//! use std::time::Instant;
//!
//! use treesid_membership::{Config, Family, Filter, Host, Packet, Quota, Router};
//!
//! let now = Instant::now();
//! let mut router = Router::new(Family::Ipv4, Config::default(), Quota::default());
//! router.start("192.0.2.1".parse()?, now);
//!
//! let group: IpAddr = "232.1.1.1".parse()?;
//! let channel = Filter::Include(["198.51.100.7".parse()?].into());
//! let mut host = Host::new(Family::Ipv4, 1);
//! host.start("192.0.2.9".parse()?, 1500, now);
//! host.set_filter(group, Some(channel.clone()));
//!
//! while let Some(report) = host.poll_transmit(now) {
//!     let bytes = report.encode();
//!     router.handle_packet(&Packet::decode(&bytes)?, now);
//! }
//! assert_eq!(router.poll_change(), Some((group, Some(channel))));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(missing_docs)]

mod codec;
mod family;
mod filter;
mod host;
mod router;

pub use codec::{Discard, Message, Packet, Query, Record, RecordType};
pub use family::{Family, Version, is_routable};
pub use filter::Filter;
pub use host::Host;
pub use router::{Config, Ignored, IgnoredJoin, Membership, Quota, Role, Router, SourceMapping};
