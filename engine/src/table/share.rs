//! Which packets an output is for.

/// The packets that an output is for: a range of flow hashes, in some forwarding classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Share {
    first: u16,
    span: u16,
    /// Bit N stands for class N.
    classes: u8,
}

/// A packet's flow hash, and the bit of its forwarding class.
#[derive(Clone, Copy, Debug, Hash)]
pub(crate) struct Selector {
    pub hash: u16,
    pub class: u8,
}

impl Selector {
    /// This selector will do when every output is for every packet.
    pub const ANY: Self = Self { hash: 0, class: 1 };
}

impl Share {
    /// This share has every flow of every class.
    pub const ALL: Self = Self { first: 0, span: u16::MAX, classes: u8::MAX };

    /// Returns the share that has every flow of the given classes. Bit N stands for class N.
    pub fn of_classes(classes: u8) -> Self {
        Self { classes, ..Self::ALL }
    }

    fn between(first: u64, end: u64, classes: u8) -> Option<Self> {
        let span = end.checked_sub(first + 1).filter(|_| classes != 0)?;
        Some(Self { first: first as u16, span: span as u16, classes })
    }

    /// Divides all hashes in proportion to `weights`. A weight too small to get any gets `None`.
    pub fn divide(weights: &[u32]) -> impl Iterator<Item = Option<Self>> {
        let total = weights.iter().copied().map(u64::from).sum::<u64>().max(1);
        weights.iter().scan(0, move |before, &weight| {
            let first = (*before << 16) / total;
            *before += u64::from(weight);
            Some(Self::between(first, (*before << 16) / total, u8::MAX))
        })
    }

    /// Returns the same part of `outer` as this share is of all flows, or `None` if that is empty.
    /// It nests one ECMP choice in another.
    pub fn within(self, outer: Self) -> Option<Self> {
        let scaled =
            |hash: u64| u64::from(outer.first) + ((hash * (u64::from(outer.span) + 1)) >> 16);
        let first = u64::from(self.first);
        Self::between(
            scaled(first),
            scaled(first + u64::from(self.span) + 1),
            self.classes & outer.classes,
        )
    }

    /// Returns the part of the flows, from 0 to 1, that the share has in each of its classes.
    pub fn fraction(self) -> f64 {
        (f64::from(self.span) + 1.0) / 65536.0
    }

    /// Returns the share's forwarding classes, in rising order.
    pub fn classes(self) -> impl Iterator<Item = u8> {
        (0..8).filter(move |class| self.classes >> class & 1 == 1)
    }

    /// Returns the first hash in the share, and the first after it, which may wrap round to 0.
    pub(crate) fn bounds(self) -> [u16; 2] {
        [self.first, self.first.wrapping_add(self.span).wrapping_add(1)]
    }

    pub(crate) fn has_every_class(self) -> bool {
        self.classes == u8::MAX
    }

    #[inline]
    pub(crate) fn contains(self, selector: Selector) -> bool {
        selector.hash.wrapping_sub(self.first) <= self.span && self.classes & selector.class != 0
    }
}

/// The forwarding class, from 0 to 7, of each DSCP and of each MPLS traffic class (RFC 9256 8.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClassMap {
    /// The class of an IP or SRv6 packet, indexed by its DSCP.
    pub by_dscp: [u8; 64],
    /// The class of an MPLS packet, indexed by its traffic class.
    pub by_tc: [u8; 8],
}

/// By default the class is the top three bits of the DSCP, or the traffic class itself.
impl Default for ClassMap {
    fn default() -> Self {
        Self {
            by_dscp: std::array::from_fn(|dscp| dscp as u8 >> 3),
            by_tc: std::array::from_fn(|tc| tc as u8),
        }
    }
}

impl ClassMap {
    #[inline]
    pub(crate) fn of_dscp(&self, dscp: u8) -> u8 {
        self.by_dscp[usize::from(dscp & 63)]
    }

    /// Returns the class of the MPLS traffic class in the low three bits of `tc`.
    #[inline]
    pub fn of_tc(&self, tc: u8) -> u8 {
        self.by_tc[usize::from(tc & 7)]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_hash_has_exactly_one_share(weights in [(); 2].map(|()| prop::collection::vec(1..=u32::MAX, 1..9)), hash: u16) {
            let nested = Share::divide(&weights[0]).flatten().flat_map(|outer| Share::divide(&weights[1]).flatten().filter_map(move |inner| inner.within(outer)));
            prop_assert_eq!(nested.filter(|share| share.contains(Selector { hash, class: 1 })).count(), 1);
        }
    }

    #[test]
    fn shares_follow_weights() {
        assert_eq!(
            Share::divide(&[1, 3]).flatten().map(Share::fraction).collect::<Vec<_>>(),
            [0.25, 0.75]
        );
        assert_eq!(Share::divide(&[5]).next(), Some(Some(Share::ALL)));
    }
}
