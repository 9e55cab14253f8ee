//! IGMP and MLD (RFC 9776, RFC 9777) for routers and hosts, with no socket and no clock.
