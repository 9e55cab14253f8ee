//! Which packets an output is for.

/// A range of flow hashes, in some forwarding classes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Share {
    first: u16,
    span: u16,
    /// A bit for each.
    classes: u8,
}

/// A packet's flow hash, and the bit of its forwarding class.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Selector {
    pub hash: u16,
    pub class: u8,
}

impl Selector {
    /// For outputs that are all for every packet.
    pub const ANY: Self = Self { hash: 0, class: 1 };
}

impl Share {
    pub const ALL: Self = Self { first: 0, span: u16::MAX, classes: u8::MAX };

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

    /// The same part of `outer` as this is of all. Shares that divide all then divide `outer`.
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

    /// Of the flows in each of its classes.
    pub fn fraction(self) -> f64 {
        (f64::from(self.span) + 1.0) / 65536.0
    }

    pub fn classes(self) -> impl Iterator<Item = u8> {
        (0..8).filter(move |class| self.classes >> class & 1 == 1)
    }

    #[inline]
    pub(crate) fn contains(self, selector: Selector) -> bool {
        selector.hash.wrapping_sub(self.first) <= self.span && self.classes & selector.class != 0
    }
}

/// The forwarding class, from 0 to 7, of each DSCP and of each MPLS traffic class (RFC 9256 8.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClassMap {
    pub by_dscp: [u8; 64],
    pub by_tc: [u8; 8],
}

/// The top three bits.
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
