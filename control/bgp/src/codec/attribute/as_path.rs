//! AS_PATH (RFC 4271 4.3) and AS4_PATH (RFC 6793).

use std::fmt;

use crate::codec::AS_TRANS;
use crate::codec::reader::Reader;

const MAX_SEGMENT_LEN: usize = 255;

/// The autonomous systems that a route has passed, the nearest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct AsPath(pub Vec<Segment>);

/// A part of an [`AsPath`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Segment {
    /// How the numbers are to be read.
    pub kind: SegmentType,
    /// The AS numbers.
    pub asns: Vec<u32>,
}

/// The type of a [`Segment`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SegmentType {
    /// AS_SET, which has no order.
    Set = 1,
    /// AS_SEQUENCE.
    Sequence = 2,
    /// AS_CONFED_SEQUENCE (RFC 5065).
    ConfedSequence = 3,
    /// AS_CONFED_SET.
    ConfedSet = 4,
}

impl Segment {
    pub(crate) fn is_confederation(&self) -> bool {
        matches!(self.kind, SegmentType::ConfedSequence | SegmentType::ConfedSet)
    }

    fn length(&self) -> usize {
        match self.kind {
            SegmentType::Sequence => self.asns.len(),
            SegmentType::Set => 1,
            SegmentType::ConfedSequence | SegmentType::ConfedSet => 0,
        }
    }
}

impl AsPath {
    /// Makes a path of one AS_SEQUENCE.
    pub fn sequence(asns: &[u32]) -> Self {
        let segment = Segment { kind: SegmentType::Sequence, asns: asns.into() };
        Self(if asns.is_empty() { Vec::new() } else { vec![segment] })
    }

    /// Returns the length by which routes are compared, in which a set counts as one (RFC 4271 9.1.2.2).
    pub fn length(&self) -> usize {
        self.0.iter().map(Segment::length).sum()
    }

    /// Returns every AS number in the path.
    pub fn asns(&self) -> impl Iterator<Item = u32> {
        self.0.iter().flat_map(|segment| &segment.asns).copied()
    }

    /// Returns the AS from which the route entered ours, if it came from another.
    pub fn neighbor_as(&self) -> Option<u32> {
        let first = self.0.iter().find(|segment| !segment.is_confederation())?;
        first.asns.first().copied().filter(|_| first.kind == SegmentType::Sequence)
    }

    /// Puts `asn` first (RFC 4271 5.1.2).
    pub fn prepend(&mut self, asn: u32) {
        match self.0.first_mut() {
            Some(Segment { kind: SegmentType::Sequence, asns }) => asns.insert(0, asn),
            _ => self.0.insert(0, Segment { kind: SegmentType::Sequence, asns: vec![asn] }),
        }
    }

    /// Returns `None` for a path that is malformed by RFC 7606 7.2, or has AS 0 (RFC 7607).
    pub(crate) fn read(value: &[u8], has_four_octets: bool) -> Option<Self> {
        let (mut value, mut segments) = (Reader(value), Vec::new());
        while let Some(kind) = value.u8() {
            let kind = match kind {
                1 => SegmentType::Set,
                2 => SegmentType::Sequence,
                3 => SegmentType::ConfedSequence,
                4 => SegmentType::ConfedSet,
                _ => return None,
            };
            let count = value.u8().filter(|&count| count > 0)?;
            let asns = (0..count).map(|_| {
                let asn = if has_four_octets { value.u32()? } else { value.u16()?.into() };
                (asn != 0).then_some(asn)
            });
            segments.push(Segment { kind, asns: asns.collect::<Option<_>>()? });
        }
        Some(Self(segments))
    }

    pub(crate) fn to_bytes(&self, has_four_octets: bool) -> Vec<u8> {
        let mut out = Vec::new();
        for segment in &self.0 {
            for asns in segment.asns.chunks(MAX_SEGMENT_LEN) {
                out.extend([segment.kind as u8, asns.len() as u8]);
                for &asn in asns {
                    if has_four_octets {
                        out.extend(asn.to_be_bytes());
                    } else {
                        out.extend(u16::try_from(asn).unwrap_or(AS_TRANS).to_be_bytes());
                    }
                }
            }
        }
        out
    }

    /// Returns the AS4_PATH that a peer with two-octet numbers needs, if any (RFC 6793 4.2.2).
    pub(crate) fn as4_path(&self) -> Option<Self> {
        let path = Self(self.0.iter().filter(|it| !it.is_confederation()).cloned().collect());
        let is_needed = path.asns().any(|asn| asn > u32::from(u16::MAX));
        is_needed.then_some(path)
    }

    /// Replaces the end of the path by `as4_path`, unless that is longer (RFC 6793 4.2.3).
    pub(crate) fn merge(&mut self, mut as4_path: Self) {
        as4_path.0.retain(|segment| !segment.is_confederation());
        let Some(mut leading) = self.length().checked_sub(as4_path.length()) else { return };
        let mut merged = Vec::new();
        for mut segment in self.0.drain(..) {
            if leading == 0 && !segment.is_confederation() {
                break;
            }
            let is_cut = segment.length() > leading;
            if is_cut {
                segment.asns.truncate(leading);
            }
            leading -= segment.length();
            merged.push(segment);
            if is_cut {
                break;
            }
        }
        merged.append(&mut as4_path.0);
        self.0 = merged;
    }
}

impl fmt::Display for AsPath {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let segments = self.0.iter().map(|segment| {
            let asns = Vec::from_iter(segment.asns.iter().map(u32::to_string)).join(" ");
            match segment.kind {
                SegmentType::Sequence => asns,
                SegmentType::Set => format!("{{{asns}}}"),
                SegmentType::ConfedSequence => format!("({asns})"),
                SegmentType::ConfedSet => format!("[{asns}]"),
            }
        });
        out.pad(&Vec::from_iter(segments).join(" "))
    }
}
