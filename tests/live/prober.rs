//! Finds the paths by which packets leave the router of a `Rig`.

use std::collections::BTreeMap;

use treesid_lab::{Tap, wait_until};

use super::rig::Rig;
use crate::support::plane::{Plane, flow_of, sids_of};

/// A port, and the SIDs of a copy on it.
pub type BranchPath<'a> = (&'static str, &'a [u32]);

/// Sends packets of ever new flows into `a`, and sees how they leave.
pub struct Prober {
    plane: Plane,
    taps: [(&'static str, Tap); 3],
    flow: u16,
    /// Every copy of each flow so far.
    pub copies: BTreeMap<u16, Vec<(&'static str, Vec<u32>)>>,
}

impl Prober {
    pub fn new(rig: &Rig, plane: Plane) -> Self {
        Self {
            plane,
            taps: ["a", "b", "c"].map(|port| (port, rig.tap(port))),
            flow: 0,
            copies: BTreeMap::new(),
        }
    }

    pub fn send(&mut self, sid: u32, class: u8) {
        self.flow += 1;
        self.taps[0].1.send(&self.plane.packet(sid, self.flow, class).1).unwrap();
    }

    fn read(&mut self) {
        for (port, tap) in &self.taps {
            for frame in tap.received().unwrap().iter().filter(|frame| !sids_of(frame).is_empty()) {
                self.copies.entry(flow_of(frame)).or_default().push((port, sids_of(frame)));
            }
        }
    }

    /// Sends until a packet leaves by just these paths, which are in the order of their ports.
    #[track_caller]
    pub fn awaits(&mut self, sid: u32, paths: &[BranchPath]) {
        let first = self.flow + 1;
        let waited = wait_until("a packet", || {
            self.send(sid, 0);
            self.read();
            Ok(self.copies.range_mut(first..).any(|(_, copies)| {
                copies.sort();
                copies.iter().map(|(port, sids)| (*port, &sids[..])).eq(paths.iter().copied())
            }))
        });
        assert!(
            waited.is_ok(),
            "{:?}: the last copies are {:?}",
            self.plane,
            self.copies.last_key_value()
        );
    }

    /// Sends so many packets once each, and counts their copies by path. Each must have `fan_out`.
    #[track_caller]
    pub fn spread(
        &mut self,
        sid: u32,
        class: u8,
        count: u16,
        fan_out: usize,
    ) -> BTreeMap<(&'static str, Vec<u32>), usize> {
        let (first, mut paths) = (self.flow + 1, BTreeMap::new());
        for _ in 0..count.div_ceil(100) {
            let batch = self.flow + 1;
            (0..100.min(first + count - batch)).for_each(|_| self.send(sid, class));
            let expected = fan_out * usize::from(self.flow + 1 - batch);
            let have_come = || {
                self.read();
                Ok(self.copies.range(batch..).map(|(_, copies)| copies.len()).sum::<usize>()
                    >= expected)
            };
            wait_until("every copy", have_come).unwrap();
        }
        for (_, copies) in self.copies.range(first..) {
            assert_eq!(copies.len(), fan_out, "{copies:?}");
            copies.iter().for_each(|path| *paths.entry(path.clone()).or_default() += 1);
        }
        paths
    }

    /// With no second try, every packet leaves by just these paths.
    #[track_caller]
    pub fn sees(&mut self, sid: u32, paths: &[BranchPath]) {
        let expected = paths.iter().map(|(port, sids)| ((*port, sids.to_vec()), 20)).collect();
        assert_eq!(self.spread(sid, 0, 20, paths.len()), expected, "{:?}", self.plane);
    }
}
