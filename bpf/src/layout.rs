//! The structures, enums and map definitions of the C programs, as Rust types.
//!
//! `build.rs` generates them from the BTF of `programs/layout.bpf.c`. Code that builds one of these
//! structures names every field, so that a change in C breaks the build until Rust has followed it.

use std::net::Ipv6Addr;

#[allow(clippy::undocumented_unsafe_blocks)]
mod steer {
    include!(concat!(env!("OUT_DIR"), "/layout.rs"));
}

#[allow(clippy::undocumented_unsafe_blocks)]
mod measure {
    include!(concat!(env!("OUT_DIR"), "/measure.rs"));
}

#[allow(clippy::undocumented_unsafe_blocks)]
mod bare {
    include!(concat!(env!("OUT_DIR"), "/bare.rs"));
}

#[allow(clippy::undocumented_unsafe_blocks)]
mod listen {
    include!(concat!(env!("OUT_DIR"), "/listen.rs"));
}

pub use self::bare::types::{bare_lane, bare_tree, maps as bare_maps};
pub use self::listen::types::{maps as listen_maps, peer};
pub use self::measure::types::maps as measure_maps;
pub use self::steer::types::*;

/// A type that is copied to and from the kernel as bytes.
///
/// # Safety
/// The type must have no implicit padding, and every bit pattern must be a valid value of it.
pub unsafe trait Plain: Copy {
    fn as_bytes(&self) -> &[u8] {
        // SAFETY: there is no padding, so every byte is initialised.
        unsafe { std::slice::from_raw_parts(std::ptr::from_ref(self).cast(), size_of::<Self>()) }
    }

    /// Reads a value from the start of `bytes`, if there are enough of them.
    fn read(bytes: &[u8]) -> Option<Self> {
        let bytes = bytes.get(..size_of::<Self>())?;
        // SAFETY: the slice is as long as the type, and any bits are a valid value.
        Some(unsafe { bytes.as_ptr().cast::<Self>().read_unaligned() })
    }
}

macro_rules! plain {
    ($($name:ty),*) => {$(
        // SAFETY: these are integers, or C structures of integers in which the compiler forbids
        // implicit padding. The members of each union in them have the same size.
        unsafe impl Plain for $name {}
    )*};
}

plain!(i32, u32, u64, in6_addr, bpf_cpumap_val, bpf_devmap_val);
plain!(actions, hashed_actions, flow, port, settings, failures, capture, capture_header);
plain!(member, worker_cores, cpu, backlog, tree, guard, output, selector, range);
plain!(port_set, bond, way, lane, bare_tree, wildcards, join, join_filter, local_source, peer);
plain!(sequencing);

// SAFETY: an array has no padding between its elements.
unsafe impl<T: Plain, const LEN: usize> Plain for [T; LEN] {}

impl From<Ipv6Addr> for in6_addr {
    fn from(address: Ipv6Addr) -> Self {
        let mut converted = Self::default();
        converted.in6_u.u6_addr8 = address.octets();
        converted
    }
}

/// Combines the bits whose condition is true.
pub fn flags<const COUNT: usize>(flags: [(u32, bool); COUNT]) -> u32 {
    flags.into_iter().filter(|(_, is_set)| *is_set).fold(0, |all, (bit, _)| all | bit)
}
