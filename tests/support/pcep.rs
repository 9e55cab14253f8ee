//! PCEP's framing (RFC 5440 6.1, 7.1, 7.2) around bodies in hexadecimal. Nothing here uses the product's code.

use super::packets::{IPV4, ethernet, hex, ip};

pub type Raw = Vec<u8>;

pub const KEEPALIVE: [u8; 4] = [0x20, 2, 0, 4];

pub fn tlv(kind: u16, body: &str) -> String {
    let len = hex(body).len();
    format!("{kind:04x} {len:04x} {body} {} ", "00".repeat(len.next_multiple_of(4) - len))
}

pub fn object(class: u8, kind: u8, body: &str) -> String {
    format!("{class:02x} {kind:x}0 {:04x} {body} ", 4 + hex(body).len())
}

pub fn message(kind: u8, objects: &str) -> Raw {
    hex(&format!("20 {kind:02x} {:04x} {objects}", 4 + hex(objects).len()))
}

pub fn srp(id: u32) -> String {
    object(33, 1, &format!("00000000 {id:08x}"))
}

pub fn lsp(plsp_id: u32, flags: u16) -> String {
    object(32, 1, &format!("{plsp_id:05x}{flags:03x}"))
}

pub fn error(srp_id: Option<u32>, kind: u8, value: u8) -> Raw {
    message(
        6,
        &(srp_id.map(srp).unwrap_or_default()
            + &object(13, 1, &format!("0000 {kind:02x} {value:02x}"))),
    )
}

pub fn close(reason: u8) -> Raw {
    message(7, &object(15, 1, &format!("000000 {reason:02x}")))
}

pub fn open(keepalive: u8, dead_timer: u8, tlvs: &str) -> Raw {
    message(1, &object(1, 1, &format!("20 {keepalive:02x} {dead_timer:02x} 00 {tlvs}")))
}

/// All that 4.1 of the SR P2MP draft asks for, and SRv6.
pub fn full_offer() -> String {
    let setup = tlv(26, "0000 02 10") + &tlv(1, "00000005") + "001b 0006 0000 0002 2c10";
    tlv(16, "000001c5")
        + &tlv(34, &format!("000000 03 010203 00 {setup}"))
        + &tlv(35, "0009")
        + &tlv(60, "00ff 001f")
        + &tlv(73, "0000")
}

/// From 192.0.2.9 port 4189 to 192.0.2.1 port 50000, without a checksum.
pub fn tcp_frame(sequence: u32, flags: u8, payload: &[u8]) -> Raw {
    let segment = [
        hex(&format!("105d c350 {sequence:08x} 00000001 50 {flags:02x} ffff 0000 0000")),
        payload.into(),
    ]
    .concat();
    ethernet([2; 6], [4; 6], IPV4, &ip("192.0.2.9", "192.0.2.1", 64).carrying(6, &segment))
}
