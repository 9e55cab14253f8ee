//! The objects of `draft-hsd-pce-sr-p2mp-policy-03`, in hexadecimal, from its figures.

use std::net::IpAddr;

pub use crate::support::pcep::*;

/// The LSP object's flags (RFC 8231 7.3, RFC 8281 5.3.1, RFC 8623 7.1).
pub const D: u16 = 1;
pub const SYNC: u16 = 2;
pub const R: u16 = 4;
pub const A: u16 = 8;
pub const UP: u16 = 0x10;
pub const ACTIVE: u16 = 0x20;
pub const C: u16 = 0x80;
pub const N: u16 = 0x100;
pub const F: u16 = 0x200;
/// Those of a report on an LSP that the PCE made and controls, and on one from the file.
pub const MADE: u16 = N | A | C | D;
pub const DELEGATED: u16 = N | A | D;

pub const INGRESS: u8 = 1;
pub const TRANSIT: u8 = 2;
pub const LEAF: u8 = 3;
pub const BUD: u8 = 4;

pub fn address(text: &str) -> String {
    match text.parse().unwrap() {
        IpAddr::V4(address) => format!("{:08x} ", address.to_bits()),
        IpAddr::V6(address) => format!("{:032x} ", address.to_bits()),
    }
}

fn by_family<T>(text: &str, v4: T, v6: T) -> T {
    if text.contains(':') { v6 } else { v4 }
}

pub fn text(kind: u16, text: &str) -> String {
    tlv(kind, &text.bytes().map(|byte| format!("{byte:02x}")).collect::<String>())
}

/// With path setup type 2.
pub fn request(id: u32, removes: bool) -> String {
    request_for(2, id, removes)
}

pub fn request_for(setup_type: u8, id: u32, removes: bool) -> String {
    object(
        33,
        1,
        &format!("{:08x} {id:08x} {}", u8::from(removes), tlv(28, &format!("{setup_type:08x}"))),
    )
}

/// An LSP as both ends name it.
#[derive(Clone, Copy)]
pub struct Lsp<'a> {
    pub plsp_id: u32,
    pub name: &'a str,
    pub root: &'a str,
    pub tree_id: u32,
    pub instance_id: u16,
}

impl Lsp<'_> {
    /// 4.4.1.
    pub fn with(self, flags: u16) -> String {
        self.with_tlvs(flags, "")
    }

    pub fn with_tlvs(self, flags: u16, tlvs: &str) -> String {
        let Self { plsp_id, name, root, tree_id, instance_id } = self;
        let ids = tlv(
            by_family(root, 74, 75),
            &format!("{} {tree_id:08x} {instance_id:04x}", address(root)),
        );
        let name = if name.is_empty() { String::new() } else { text(17, name) };
        object(32, 1, &format!("{plsp_id:05x}{flags:03x} {name} {ids} {tlvs}"))
    }

    /// As a PCE asks for it, before the node has given it a PLSP-ID.
    pub fn new_one(self) -> Self {
        Self { plsp_id: 0, ..self }
    }

    pub fn instance(self, instance_id: u16) -> Self {
        Self { instance_id, ..self }
    }

    /// Section 5: all the state of the PLSP-ID.
    pub fn whole(self) -> Self {
        Self { root: by_family(self.root, "0.0.0.0", "::"), tree_id: 0, instance_id: 0, ..self }
    }

    /// 4.3.1, for a path that PCE 192.0.2.100 originates.
    pub fn association(self, discriminator: u32, preference: u32, is_active: bool) -> String {
        let path = format!(
            "0a {:02x} 0000 0000fde8 {} {discriminator:08x}",
            u8::from(is_active),
            address("::192.0.2.100")
        );
        self.group("", &path, preference)
    }

    /// With the policy's name.
    pub fn named_association(self, name: &str) -> String {
        self.group(
            &text(56, name),
            &format!("0a00 0000 0000fde8 {} 00000001", address("::192.0.2.100")),
            100,
        )
    }

    /// For a path of the file, whose group has the Tree-ID as its extended ID.
    pub fn file_association(self, discriminator: u32, preference: u32, is_active: bool) -> String {
        let path = format!(
            "1e {:02x} 0000 00000000 {} {discriminator:08x}",
            u8::from(is_active),
            address("::")
        );
        self.group(&tlv(31, &format!("{:08x}", self.tree_id)), &path, preference)
    }

    fn group(self, extended_id: &str, path: &str, preference: u32) -> String {
        let root = address(self.root);
        let tlvs = tlv(65520, &format!("{root} {:08x}", self.tree_id))
            + &tlv(65521, path)
            + &tlv(65522, &format!("{preference:08x}"));
        object(
            40,
            by_family(self.root, 1, 2),
            &format!("0000 0000 0009 0001 {root} {extended_id} {tlvs}"),
        )
    }

    /// 4.3.2.
    pub fn leaves(self, leaf_type: u32, leaves: &[&str]) -> String {
        let leaves: String = leaves.iter().map(|leaf| address(leaf)).collect();
        object(
            4,
            by_family(self.root, 3, 4),
            &format!("{leaf_type:08x} {} {leaves}", address(self.root)),
        )
    }

    /// What follows the association in a report on a path.
    pub fn path_tail(self, leaves: &[&str]) -> String {
        self.leaves(5, leaves) + &ero("")
    }
}

/// RFC 9050 7.3.
pub fn cci(cc_id: u32, label: u32) -> String {
    cci_with(cc_id, 0, label, "")
}

pub fn cci_with(cc_id: u32, flags: u16, label: u32, tlvs: &str) -> String {
    object(44, 1, &format!("{cc_id:08x} 0000 {flags:04x} {label:05x}000 {tlvs}"))
}

/// The extension in docs/pcep.md.
pub fn srv6_cci(cc_id: u32, flags: u16, sid: &str) -> String {
    cci_with(cc_id, flags, 0, &tlv(65524, &address(sid)))
}

pub fn ero(hops: &str) -> String {
    object(7, 1, hops)
}

/// A PATH-ATTRIB with the role (4.5.3), and an ERO, for each of `routes`. Path IDs count from 1.
pub fn paths(role: u8, state: u16, routes: &[String]) -> String {
    (1..).zip(routes).map(|(path_id, hops)| path(path_id, role, state, hops)).collect()
}

pub fn path(path_id: u32, role: u8, state: u16, hops: &str) -> String {
    object(
        45,
        1,
        &format!("{:08x} {path_id:08x} {}", state >> 4, tlv(65523, &format!("{role:02x}000000"))),
    ) + &ero(hops)
}

pub fn subobject(kind: u8, body: &str) -> String {
    format!("{kind:02x} {:02x} {body} ", 2 + crate::support::packets::hex(body).len())
}

/// RFC 8664 4.3.1: flags F and M.
pub fn label(label: u32) -> String {
    subobject(36, &format!("0009 {label:05x}000"))
}

/// Flag S.
pub fn nai(nai_type: u8, nai: &str) -> String {
    subobject(36, &format!("{nai_type:x}004 {nai}"))
}

pub fn node(next_hop: &str) -> String {
    nai(by_family(next_hop, 1, 2), &address(next_hop))
}

/// NAI type 6, without its subobject.
pub fn link_local(ifindex: u32, next_hop: &str) -> String {
    format!("{} {ifindex:08x} {} 00000000", address("fe80::1"), address(next_hop))
}

/// RFC 9603 4.3.1: flag F, and an unknown behavior.
pub fn srv6_sid(sid: &str) -> String {
    subobject(40, &format!("0002 0000 ffff {}", address(sid)))
}

pub fn srv6_nai(nai_type: u8, nai: &str) -> String {
    subobject(40, &format!("{nai_type:x}001 0000 ffff {nai}"))
}

/// RFC 9604 4. Without a label it asks for one.
pub fn binding(flags: u8, label: Option<u32>) -> String {
    tlv(
        55,
        &format!(
            "00 {flags:02x} 0000 {}",
            label.map_or(String::new(), |label| format!("{label:05x}0"))
        ),
    )
}
