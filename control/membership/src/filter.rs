//! Which sources of a group are wanted.

use std::collections::BTreeSet;
use std::net::IpAddr;

/// A filter mode and its source list (RFC 9776 3.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Filter {
    /// Only these sources are wanted.
    Include(BTreeSet<IpAddr>),
    /// Every source but these is wanted.
    Exclude(BTreeSet<IpAddr>),
}

impl Filter {
    /// The filter of an any-source join.
    pub const ANY_SOURCE: Self = Self::Exclude(BTreeSet::new());

    /// Returns the filter of a join that names one source, or none.
    pub fn of(source: Option<IpAddr>) -> Self {
        source.map_or(Self::ANY_SOURCE, |source| Self::Include([source].into()))
    }

    /// Returns the source list.
    pub fn sources(&self) -> &BTreeSet<IpAddr> {
        let (Self::Include(sources) | Self::Exclude(sources)) = self;
        sources
    }

    /// Returns whether the filter mode is EXCLUDE.
    pub fn is_exclude(&self) -> bool {
        matches!(self, Self::Exclude(_))
    }

    /// Returns whether packets from `source` are wanted.
    pub fn wants(&self, source: IpAddr) -> bool {
        self.sources().contains(&source) != self.is_exclude()
    }

    /// Returns the filter that wants whatever either wants.
    pub fn union(self, other: Self) -> Self {
        match (self, other) {
            (Self::Include(mut a), Self::Include(b)) => {
                a.extend(b);
                Self::Include(a)
            }
            (Self::Exclude(a), Self::Exclude(b)) => Self::Exclude(&a & &b),
            (Self::Exclude(excluded), Self::Include(included))
            | (Self::Include(included), Self::Exclude(excluded)) => {
                Self::Exclude(&excluded - &included)
            }
        }
    }

    /// Returns `None` for an empty include list, which is the same as no membership.
    pub(crate) fn non_empty(self) -> Option<Self> {
        (self.is_exclude() || !self.sources().is_empty()).then_some(self)
    }
}
