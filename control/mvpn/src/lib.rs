//! BGP multicast VPN over SR P2MP trees (RFC 10018).
