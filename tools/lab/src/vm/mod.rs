//! Virtual machines with Debian's kernels and emulated NICs, which `tools/kernels` provides for.
//!
//! A guest runs one command, in a copy-on-write view of the host's files. Each NIC is cabled to a second
//! NIC of the same guest, so a test there builds its lab from namespaces as it would on the host. The
//! cables are taps and bridges in a namespace of their own, and the guest has no other network.

pub mod guest;
mod qemu;

use std::fs;
use std::path::{Path, PathBuf};

pub use self::qemu::Outcome;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
pub enum Kernel {
    #[strum(to_string = "6.1")]
    V6_1,
    #[strum(to_string = "6.12")]
    V6_12,
    #[strum(to_string = "6.18")]
    V6_18,
    #[strum(to_string = "newest")]
    Newest,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Availability {
    /// With its release, as `uname -r` gives it.
    Fetched(String),
    /// Debian's archive no longer has this version.
    Dropped,
    Missing,
}

impl Kernel {
    pub const ALL: [Self; 4] = [Self::V6_1, Self::V6_12, Self::V6_18, Self::Newest];

    fn folder(self, images: &Path) -> PathBuf {
        images.join(self.to_string())
    }

    /// `images` is the folder that `tools/kernels` fills.
    pub fn availability(self, images: &Path) -> Availability {
        let folder = self.folder(images);
        match fs::read_to_string(folder.join("release")) {
            Ok(release) if folder.join("initrd").exists() => {
                Availability::Fetched(release.trim().into())
            }
            _ if folder.join("dropped").exists() => Availability::Dropped,
            _ => Availability::Missing,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nic {
    Igb,
    /// The driver has zero-copy only where the device goes through the DMA API.
    Virtio {
        zero_copy: bool,
        queues: u8,
    },
    Vmxnet3,
    E1000e,
}

impl Nic {
    pub const VIRTIO: Self = Self::Virtio { zero_copy: false, queues: 1 };
    pub const VIRTIO_ZERO_COPY: Self = Self::Virtio { zero_copy: true, queues: 1 };

    pub fn driver(self) -> &'static str {
        match self {
            Self::Igb => "igb",
            Self::Virtio { .. } => "virtio_net",
            Self::Vmxnet3 => "vmxnet3",
            Self::E1000e => "e1000e",
        }
    }
}

/// It has two cores.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Machine {
    pub kernel: Kernel,
    /// The far end of each one's cable is a virtio-net NIC.
    pub nics: Vec<Nic>,
}

impl Machine {
    pub fn new(kernel: Kernel, nics: &[Nic]) -> Self {
        Self { kernel, nics: nics.into() }
    }
}

/// One of the two NICs on a cable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The one that the [`Machine`] names.
    Near,
    Far,
}

impl End {
    fn id(self, cable: usize) -> String {
        format!("{self:?}{cable}").to_lowercase()
    }

    fn mac(self, cable: usize) -> String {
        format!("02:00:00:ee:{:02x}:{cable:02x}", self as u8)
    }
}
