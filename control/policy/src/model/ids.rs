//! Identifiers.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use treesid_engine::table::{Context, Encapsulation};
use treesid_engine::wire::Label;

/// A name that Linux accepts, and that is safe in a file name and on a terminal.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceName([u8; 15]);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("an interface name has 1 to 15 printable ASCII characters, without spaces, `/` or `:`")]
pub struct InvalidName;

impl FromStr for InterfaceName {
    type Err = InvalidName;

    fn from_str(text: &str) -> Result<Self, InvalidName> {
        let allowed = |byte: u8| byte.is_ascii_graphic() && byte != b'/' && byte != b':';
        if matches!(text, "" | "." | "..") || text.len() > 15 || !text.bytes().all(allowed) {
            return Err(InvalidName);
        }
        Ok(Self(std::array::from_fn(|at| text.as_bytes().get(at).copied().unwrap_or(0))))
    }
}

impl InterfaceName {
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }
}

impl fmt::Display for InterfaceName {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(self.as_str())
    }
}

impl fmt::Debug for InterfaceName {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.as_str().fmt(out)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHop {
    pub interface: InterfaceName,
    pub address: IpAddr,
}

impl fmt::Display for NextHop {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} on {}", self.address, self.interface)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Sid {
    Label(Label),
    Srv6(Ipv6Addr),
}

impl Sid {
    pub fn encapsulation(self) -> Encapsulation {
        match self {
            Self::Label(_) => Encapsulation::Mpls,
            Self::Srv6(_) => Encapsulation::Srv6,
        }
    }

    pub fn label(self) -> Option<Label> {
        if let Self::Label(label) = self { Some(label) } else { None }
    }

    pub fn srv6(self) -> Option<Ipv6Addr> {
        if let Self::Srv6(sid) = self { Some(sid) } else { None }
    }

    pub(crate) fn into_context(self) -> Context {
        match self {
            Self::Label(label) => Context::Label(label),
            Self::Srv6(sid) => Context::Sid(sid),
        }
    }
}

impl fmt::Display for Sid {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Label(label) => label.fmt(out),
            Self::Srv6(sid) => sid.fmt(out),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TreeId(pub u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InstanceId(pub u16);

/// `<Root, Tree-ID>` (RFC 9960 2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PolicyId {
    root: IpAddr,
    tree_id: TreeId,
}

impl PolicyId {
    /// The roots `0.0.0.0` and `::` are the same: that of shared segments (RFC 9960 4.2).
    pub fn new(root: IpAddr, tree_id: TreeId) -> Self {
        Self {
            root: if root.is_unspecified() { Ipv4Addr::UNSPECIFIED.into() } else { root },
            tree_id,
        }
    }

    pub fn root(self) -> IpAddr {
        self.root
    }

    pub fn tree_id(self) -> TreeId {
        self.tree_id
    }

    pub fn is_shared(self) -> bool {
        self.root.is_unspecified()
    }

    pub fn instance(self, instance_id: InstanceId) -> SegmentId {
        SegmentId { policy: self, instance_id, cc_id: 0 }
    }
}

impl fmt::Display for PolicyId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "<{}, {}>", self.root, self.tree_id.0)
    }
}

/// `<Root, Tree-ID, Instance-ID>` (RFC 9960 2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SegmentId {
    pub policy: PolicyId,
    pub instance_id: InstanceId,
    /// Tells apart the segments that a PCE has downloaded for one instance, of which there are two
    /// during a make-before-break. It is 0 for the file's, and for a shared segment.
    pub cc_id: u32,
}

impl fmt::Display for SegmentId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "<{}, {}, {}>", self.policy.root, self.policy.tree_id.0, self.instance_id.0)?;
        if self.cc_id == 0 { Ok(()) } else { write!(out, " with CC-ID {}", self.cc_id) }
    }
}
