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

/// One of Debian's kernels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
pub enum Kernel {
    /// Linux 6.1.
    #[strum(to_string = "6.1")]
    V6_1,
    /// Linux 6.12.
    #[strum(to_string = "6.12")]
    V6_12,
    /// Linux 6.18.
    #[strum(to_string = "6.18")]
    V6_18,
    /// The newest that Debian's archive had when `tools/kernels` ran.
    #[strum(to_string = "newest")]
    Newest,
}

/// Whether a kernel can be booted here.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Availability {
    /// It is ready. This is its release, as `uname -r` gives it.
    Fetched(String),
    /// Debian's archive no longer has this version.
    Dropped,
    /// `tools/kernels` has not fetched it.
    Missing,
}

impl Kernel {
    /// Every kernel, the oldest first.
    pub const ALL: [Self; 4] = [Self::V6_1, Self::V6_12, Self::V6_18, Self::Newest];

    fn folder(self, images: &Path) -> PathBuf {
        images.join(self.to_string())
    }

    /// Looks for the kernel in `images`, the folder that `tools/kernels` fills.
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

/// A NIC that QEMU emulates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nic {
    /// Intel's 82576.
    Igb,
    /// A virtio-net device.
    Virtio {
        /// Whether the device goes through the DMA API, without which the driver has no zero-copy.
        zero_copy: bool,
        /// How many pairs of queues it has.
        queues: u8,
    },
    /// VMware's paravirtual NIC.
    Vmxnet3,
    /// Intel's 82574L.
    E1000e,
}

impl Nic {
    /// A virtio-net device with one queue, in copy mode.
    pub const VIRTIO: Self = Self::Virtio { zero_copy: false, queues: 1 };
    /// A virtio-net device with one queue, which allows zero-copy.
    pub const VIRTIO_ZERO_COPY: Self = Self::Virtio { zero_copy: true, queues: 1 };

    /// Returns the name of its Linux driver.
    pub fn driver(self) -> &'static str {
        match self {
            Self::Igb => "igb",
            Self::Virtio { .. } => "virtio_net",
            Self::Vmxnet3 => "vmxnet3",
            Self::E1000e => "e1000e",
        }
    }
}

/// A guest, which [`Machine::run`] boots.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Machine {
    /// The kernel that it boots.
    pub kernel: Kernel,
    /// Its NICs, one for each cable. The far end of each cable is a virtio-net NIC.
    pub nics: Vec<Nic>,
    /// How many cores it has.
    pub cores: usize,
}

impl Machine {
    /// Describes a guest with two cores, and does not yet boot it.
    pub fn new(kernel: Kernel, nics: &[Nic]) -> Self {
        Self { kernel, nics: nics.into(), cores: 2 }
    }
}

/// One of the two NICs on a cable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The one that the [`Machine`] names.
    Near,
    /// The virtio-net NIC at the other end.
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
