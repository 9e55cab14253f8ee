//! Encoding a set of ports in the structures of `programs/port_sets.h`.

use std::io;
use std::ops::Range;

use foldhash::HashSet;

use super::lanes::Lane;
use super::spec::EgressDevice;
use crate::layout::{self, Plain, port_set_limit};

const MAX_BONDS: usize = port_set_limit::MAX_BONDS.0 as usize;
const MAX_MEMBERS: usize = port_set_limit::MAX_MEMBERS.0 as usize;
const MAX_WAYS: usize = port_set_limit::MAX_WAYS.0 as usize;
/// A way must fit a record.
const MAX_MODULUS: u16 = 4096;

/// One choice of members in all bonds: the devices that send, each with the outputs that it gets.
pub(super) type Way = Vec<(EgressDevice, Range<usize>)>;

fn count_ways(lane: &Lane) -> usize {
    let can_share = lane.devices.len() > 1 && lane.copies > 1;
    lane.devices.len() * if can_share { 2 } else { 1 }
}

/// Returns a lane's part of a way. `first` is its first output, and `index` is the number that
/// `way_through_bond` gives.
fn way_of_lane(lane: &Lane, first: usize, index: usize) -> Way {
    let members = lane.devices.len();
    let Some(rotation) = index.checked_sub(members) else {
        return vec![(lane.devices[index], first..first + lane.copies)];
    };
    let boundary = |part: usize| first + part * lane.copies / members;
    let part =
        |part| (lane.devices[(part + rotation) % members], boundary(part)..boundary(part + 1));
    (0..members).map(part).collect()
}

/// Lists the ways in the order in which `way_through_bonds` numbers them.
pub(super) fn list(lanes: &[Lane]) -> io::Result<Vec<Way>> {
    if lanes.iter().any(|lane| !(1..=MAX_MEMBERS).contains(&lane.devices.len())) {
        return Err(io::Error::other(format!("a bond must have 1 to {MAX_MEMBERS} members")));
    }
    if lanes.iter().filter(|lane| lane.is_bond()).count() > MAX_BONDS
        || lanes.iter().map(count_ways).product::<usize>() > MAX_WAYS
    {
        return Err(io::Error::other("it sends to too many bonds"));
    }
    let (mut ways, mut first) = (vec![Way::new()], 0);
    for lane in lanes {
        let extended = |way: Way| {
            (0..count_ways(lane))
                .map(move |index| [way.clone(), way_of_lane(lane, first, index)].concat())
        };
        ways = ways.into_iter().flat_map(extended).collect();
        first += lane.copies;
    }
    Ok(ways)
}

/// Returns the set's record. `devmaps` has the slot of each way's devmap.
pub(super) fn encode(lanes: &[Lane], ways: &[Way], devmaps: &[u32]) -> io::Result<Vec<u8>> {
    let modulus = modulus(lanes).ok_or_else(|| io::Error::other("the tree is too large"))?;
    let bonds = Vec::from_iter(lanes.iter().filter(|lane| lane.is_bond()).map(encode_bond));
    let way_len = size_of::<layout::way>() + usize::from(modulus) * size_of::<layout::lane>();
    let head = layout::port_set {
        modulus,
        bonds: bonds.len() as u16,
        ways_at: (size_of::<layout::port_set>() + size_of_val(&bonds[..])) as u16,
        way_len: way_len as u16,
    };
    let mut record = head.as_bytes().to_vec();
    record.extend(bonds.iter().flat_map(Plain::as_bytes));
    for (way, &devmap) in ways.iter().zip(devmaps) {
        let mut table = vec![layout::lane::default(); modulus.into()];
        for (device, outputs) in way {
            table[(device.ifindex % u32::from(modulus)) as usize] = layout::lane {
                first: outputs.start as u16,
                copies: outputs.len() as u16,
                device: device.id.0.into(),
            };
        }
        record.extend(layout::way { devmap: devmap.into() }.as_bytes());
        record.extend(table.iter().flat_map(Plain::as_bytes));
    }
    Ok(record)
}

/// Returns a small number by which the devices' ifindexes all leave different remainders. XDP is
/// faster with a power of two.
fn modulus(lanes: &[Lane]) -> Option<u16> {
    let devices = || lanes.iter().flat_map(|lane| &lane.devices);
    let fewest = devices().count().max(1) as u16;
    let powers = [1, 2, 4].map(|factor| factor * fewest.next_power_of_two());
    powers.into_iter().chain(fewest..MAX_MODULUS).find(|&modulus| {
        let mut seen = HashSet::default();
        devices().all(|device| seen.insert(device.ifindex % u32::from(modulus)))
    })
}

fn encode_bond(lane: &Lane) -> layout::bond {
    let membership = |at| Some(lane.devices.get::<usize>(at)?.membership?.0.get());
    layout::bond {
        memberships: std::array::from_fn(|at| membership(at).unwrap_or(0)),
        devices: std::array::from_fn(|at| lane.devices.get(at).map_or(0, |device| device.id.0)),
        members: lane.devices.len() as u32,
        ways: count_ways(lane) as u32,
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroU32;

    use super::*;
    use crate::{DeviceId, Membership};

    fn lane(ifindexes: Range<u32>, copies: usize) -> Lane {
        let is_bond = ifindexes.len() > 1;
        let device = |ifindex| EgressDevice {
            ifindex,
            id: DeviceId::of_port(ifindex as u8),
            membership: NonZeroU32::new(ifindex).filter(|_| is_bond).map(Membership),
        };
        Lane { devices: ifindexes.map(device).collect(), copies }
    }

    #[test]
    fn every_way_gives_each_output_to_one_device_of_its_lane() {
        let ways = list(&[lane(1..4, 5), lane(4..5, 2), lane(5..7, 1)]).unwrap();
        assert_eq!(ways.len(), 6 * 2);
        for way in &ways {
            let senders = way.iter().flat_map(|(device, outputs)| {
                outputs.clone().map(|output| (output, device.ifindex))
            });
            let (outputs, senders): (Vec<_>, Vec<_>) = senders.unzip();
            assert_eq!(outputs, Vec::from_iter(0..8));
            assert!(senders[..5].iter().all(|ifindex| (1..4).contains(ifindex)));
            assert!(senders[5..7] == [4, 4] && (5..7).contains(&senders[7]));
        }
        // The first bond's way is the more significant digit.
        let senders =
            |index: usize| Vec::from_iter(ways[index].iter().map(|(device, _)| device.ifindex));
        assert_eq!([senders(5), senders(8)], [vec![3, 4, 6], vec![2, 3, 1, 4, 5]]);
    }

    #[test]
    fn too_many_bonds_or_members_are_refused() {
        let bonds = Vec::from_iter((0..5).map(|bond| lane(2 * bond + 1..2 * bond + 3, 2)));
        assert_eq!(list(&bonds[..4]).unwrap().len(), MAX_WAYS);
        assert!(list(&bonds).is_err() && list(&[lane(1..10, 1)]).is_err());
    }
}
