//! Why the fast path could not start or change, in an operator's terms.

use std::io;

use treesid_bpf::VerifierError;

const CAPABILITIES: &str =
    "run as root, or with CAP_NET_ADMIN, CAP_NET_RAW, CAP_BPF, CAP_PERFMON and CAP_IPC_LOCK";

/// A failure of the fast path, worded for an operator.
#[derive(Debug, thiserror::Error)]
#[error("{cause}; {cure}")]
pub struct DataplaneError {
    /// What went wrong.
    pub cause: String,
    /// What the operator can do about it.
    pub cure: String,
}

impl DataplaneError {
    pub(super) fn new(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { cause: cause.into(), cure: cure.into() }
    }

    fn of(action: &str, error: &io::Error, otherwise: &str) -> Self {
        let cure = match error.kind() {
            io::ErrorKind::PermissionDenied => CAPABILITIES,
            io::ErrorKind::OutOfMemory => "free some memory",
            _ => otherwise,
        };
        Self::new(format!("cannot {action}: {error}"), cure)
    }

    pub(super) fn load(error: io::Error) -> Self {
        let cure = match VerifierError::of(&error) {
            Some(_) => {
                "check that the process has CAP_PERFMON; if it does, please report this, with `uname -r`"
            }
            None => "use a kernel that has BPF with BTF, and XDP with frags, as Linux 6.1 does",
        };
        Self::of("load the XDP program", &error, cure)
    }

    pub(super) fn workers(error: io::Error) -> Self {
        Self::of(
            "start the workers",
            &error,
            "lower rx_ring, tx_ring or spare_sockets, or use fewer queues",
        )
    }

    pub(super) fn maps(error: io::Error) -> Self {
        Self::of("update the XDP program's maps", &error, "see the kernel's log")
    }

    pub(super) fn device(name: &str, error: io::Error) -> Self {
        Self::of(&format!("use interface {name}"), &error, "check it with `ip link`")
    }

    pub(super) fn attach(name: &str, error: io::Error) -> Self {
        if let Some(code @ (libc::EBUSY | libc::EEXIST)) = error.raw_os_error() {
            let above = if code == libc::EEXIST { ", or to a device on top of it" } else { "" };
            let cure =
                format!("stop the program that owns it; `ip link show dev {name}` gives its id");
            return Self::new(format!("another XDP program is attached to {name}{above}"), cure);
        }
        Self::of(&format!("attach the XDP program to {name}"), &error, "see the kernel's log")
    }

    pub(super) fn bind(name: &str, queue: u32, error: io::Error) -> Self {
        let cure = match error.raw_os_error() {
            Some(libc::EBUSY) => "stop the other AF_XDP program that holds the queue",
            Some(libc::ENOBUFS) => {
                "raise the locked-memory limit (`ulimit -l`), or grant CAP_IPC_LOCK"
            }
            _ => "use a kernel with CONFIG_XDP_SOCKETS",
        };
        Self::of(&format!("open an AF_XDP socket on queue {queue} of {name}"), &error, cure)
    }
}
