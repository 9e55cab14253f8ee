//! A BGP speaker for the edge of a network (RFC 4271), with the multicast VPN routes of RFC 6514.
