//! A frame's headers in one line, in the notation of the RFCs' appendices.

use etherparse::{EtherType, Ethernet2HeaderSlice, IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice};

/// Labels as `<16006 ttl 255>`, and each IP header as `(source, destination; ttl 64)`.
pub fn describe(frame: &[u8]) -> String {
    let Ok(ethernet) = Ethernet2HeaderSlice::from_slice(frame) else { return String::new() };
    let (mut parts, mut rest) = (Vec::new(), &frame[ethernet.slice().len()..]);
    let mut more_labels = ethernet.ether_type() == EtherType(0x8847);
    while more_labels && let Some((entry, below)) = rest.split_first_chunk() {
        let entry = u32::from_be_bytes(*entry);
        parts.push(format!("<{} ttl {}>", entry >> 12, entry & 0xff));
        (rest, more_labels) = (below, entry & 0x100 == 0);
    }
    while let Ok(header) = Ipv6HeaderSlice::from_slice(rest) {
        parts.push(format!(
            "({}, {}; hl {})",
            header.source_addr(),
            header.destination_addr(),
            header.hop_limit()
        ));
        rest = &rest[header.slice().len()..];
        if ![IpNumber::IPV4, IpNumber::IPV6].contains(&header.next_header()) {
            return parts.join(" ");
        }
    }
    if let Ok(header) = Ipv4HeaderSlice::from_slice(rest) {
        parts.push(format!(
            "({}, {}; ttl {})",
            header.source_addr(),
            header.destination_addr(),
            header.ttl()
        ));
    }
    parts.join(" ")
}
