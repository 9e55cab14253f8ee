//! The values that many views contain.

use std::fmt;
use std::net::Ipv6Addr;

use serde::{Deserialize, Serialize};
use treesid_engine::counters::Traffic;
use treesid_policy::model::{Label, Sid};

/// A SID of either data plane. As in the configuration, a label is written as a number and an SRv6
/// SID as a string.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(untagged)]
pub enum SidView {
    /// An MPLS label, which is valid up to 1048575.
    Label(u32),
    /// An SRv6 SID, which has the form of an IPv6 address.
    Srv6(Ipv6Addr),
}

impl From<Sid> for SidView {
    fn from(sid: Sid) -> Self {
        match sid {
            Sid::Label(label) => Self::Label(label.value()),
            Sid::Srv6(sid) => Self::Srv6(sid),
        }
    }
}

impl SidView {
    /// Converts this to a validated SID. It returns `None` if a label does not fit in 20 bits.
    pub fn sid(self) -> Option<Sid> {
        match self {
            Self::Label(label) => Label::new(label).map(Sid::Label),
            Self::Srv6(sid) => Some(Sid::Srv6(sid)),
        }
    }
}

impl std::str::FromStr for SidView {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let sid = text.parse().map(Self::Label).ok().or(text.parse().map(Self::Srv6).ok());
        sid.filter(|sid| sid.sid().is_some())
            .ok_or("a SID is a label up to 1048575, or an IPv6 address")
    }
}

impl fmt::Display for SidView {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Label(label) => label.fmt(out),
            Self::Srv6(sid) => sid.fmt(out),
        }
    }
}

/// A cumulative count of traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrafficView {
    /// The number of packets that were counted.
    pub packets: u64,
    /// The total length of those packets in bytes, from the Ethernet header on and without the FCS.
    pub bytes: u64,
}

impl From<Traffic> for TrafficView {
    fn from(Traffic { packets, bytes }: Traffic) -> Self {
        Self { packets, bytes }
    }
}

/// Returns `down` if there is a reason to be down, and `up` otherwise.
pub(super) fn up_unless(reason: &Option<String>) -> String {
    if reason.is_none() { "up" } else { "down" }.into()
}
