//! Fragmenting an IPv4 packet (RFC 791 3.2).

use super::ip::{self, Ip, V4_FRAGMENT, V4_HEADER_LEN, Version};

const DONT_FRAGMENT: u16 = 0x4000;
const MORE_FRAGMENTS: u16 = 0x2000;
const OFFSET: u16 = 0x1fff;
/// Offsets count units of so many bytes.
const UNIT: usize = 8;

const END_OF_OPTIONS: u8 = 0;
const NO_OPERATION: u8 = 1;
/// An option whose type has this bit goes into every fragment.
const COPIED: u8 = 0x80;

/// One part of a packet, which may itself be a fragment.
pub struct Fragment<'a> {
    header: &'a [u8],
    data: &'a [u8],
    flags_and_offset: u16,
    is_first: bool,
}

/// Returns fragments of at most `max_len` bytes, or `None` if the packet must not be fragmented.
pub fn split<'a>(
    packet: &'a [u8],
    ip: &Ip,
    max_len: usize,
) -> Option<impl Iterator<Item = Fragment<'a>> + use<'a>> {
    let (header, data) = packet[..ip.len].split_at(ip.header_len);
    let field = u16::from_be_bytes([header[V4_FRAGMENT], header[V4_FRAGMENT + 1]]);
    let units = max_len.checked_sub(header.len())? / UNIT;
    let end = usize::from(field & OFFSET) * UNIT + ip.len;
    if ip.version != Version::V4 || field & DONT_FRAGMENT != 0 || units == 0 || end > 0xffff {
        return None;
    }
    let parts = data.chunks(units * UNIT);
    let last = parts.len().checked_sub(1)?;
    Some(parts.enumerate().map(move |(index, data)| {
        let more = if index < last { MORE_FRAGMENTS } else { 0 };
        let flags_and_offset = (field + (index * units) as u16) | more;
        Fragment { header, data, flags_and_offset, is_first: index == 0 }
    }))
}

impl Fragment<'_> {
    pub fn len(&self) -> usize {
        self.header.len() + self.data.len()
    }

    /// `packet` must be exactly as long as the fragment.
    pub fn write(&self, packet: &mut [u8]) {
        let (header, data) = packet.split_at_mut(self.header.len());
        header.copy_from_slice(self.header);
        data.copy_from_slice(self.data);
        header[V4_FRAGMENT..][..2].copy_from_slice(&self.flags_and_offset.to_be_bytes());
        if !self.is_first {
            blank_uncopied_options(&mut header[V4_HEADER_LEN..]);
        }
        ip::set_v4_len(header, self.len());
    }
}

/// As in Linux, they become padding, so that every fragment's header has the same length.
fn blank_uncopied_options(mut options: &mut [u8]) {
    while let Some(&kind) = options.first().filter(|&&kind| kind != END_OF_OPTIONS) {
        let stated = options.get(1).map_or(1, |&len| usize::from(len).max(2));
        let len = if kind == NO_OPERATION { 1 } else { stated.min(options.len()) };
        let (option, rest) = options.split_at_mut(len);
        if kind & COPIED == 0 {
            option.fill(NO_OPERATION);
        }
        options = rest;
    }
}
