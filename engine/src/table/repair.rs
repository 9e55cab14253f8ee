//! Backups that are compiled ahead, and the bits that switch to them.

use treesid_bpf::MONITORS;

use super::port::PortId;

/// Something whose failure is watched for: a port's link, or a neighbor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Monitor(pub(crate) u16);

impl Monitor {
    /// Returns the monitor of the port's link.
    pub fn of_port(port: PortId) -> Self {
        Self(port.0.into())
    }

    /// Returns the monitors that belong to no port, which the caller may assign to neighbors.
    pub fn others() -> impl ExactSizeIterator<Item = Self> {
        (PortId::COUNT as u16..MONITORS as u16).map(Self)
    }
}

/// The set of monitors that have failed. Collect it from an iterator of [`Monitor`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Failures(pub(crate) [u64; MONITORS / 64]);

impl Failures {
    #[inline]
    pub(crate) fn has_any(&self, monitors: &[Monitor]) -> bool {
        monitors.iter().any(|&Monitor(index)| {
            self.0[usize::from(index) / 64 % self.0.len()] >> (index % 64) & 1 == 1
        })
    }
}

impl FromIterator<Monitor> for Failures {
    fn from_iter<I: IntoIterator<Item = Monitor>>(monitors: I) -> Self {
        let mut failures = Self::default();
        monitors
            .into_iter()
            .for_each(|Monitor(index)| failures.0[usize::from(index) / 64] |= 1 << (index % 64));
        failures
    }
}

/// The condition under which an output is used. A primary and its backup have the same monitor, so
/// a packet never takes both.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Guard {
    /// The output is a primary, and is used unless this monitor has failed.
    Unless(Monitor),
    /// The output is a backup, and is used if any of these has failed. Several branches may share
    /// one backup.
    IfAny(Vec<Monitor>),
}

impl Guard {
    #[inline]
    pub(crate) fn is_open(&self, failures: &Failures) -> bool {
        match self {
            Self::Unless(monitor) => !failures.has_any(&[*monitor]),
            Self::IfAny(monitors) => failures.has_any(monitors),
        }
    }
}
