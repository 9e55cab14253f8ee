//! The sources of intent.

use std::fmt;

/// A source of intent. Where several give a policy a name or a Binding SID, the first listed here wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Owner {
    /// The configuration file.
    File,
    /// An operator or an agent on the management socket, as with `treesid leaf`.
    Management,
    /// The multicast VPNs, which make policies and services from BGP's routes. They come before the
    /// PCEs, to which they delegate their paths.
    Mvpn,
    /// The PCEs. Which of them controls an LSP is for the PCC to track.
    Pce,
}

impl fmt::Display for Owner {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Self::File => "the file",
            Self::Management => "the management socket",
            Self::Mvpn => "a multicast VPN",
            Self::Pce => "a PCE",
        })
    }
}
