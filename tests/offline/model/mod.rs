//! Generated nodes and packets, against a reference that resolves nothing ahead and shares nothing.

mod packet;
mod reference;
mod setup;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use treesid_node::offline::OfflineNode;

pub use self::packet::Packet;
pub use self::setup::Setup;
use super::in_memory::{forward, parse};
use crate::support::node::reason_counts;

fn settings(cases: u32) -> ProptestConfig {
    // A fixed seed, so that a run passes or fails for good. PROPTEST_RNG_SEED and PROPTEST_CASES explore.
    let default = ProptestConfig::default();
    let rng_seed = if matches!(default.rng_seed, RngSeed::Random) {
        RngSeed::Fixed(9960)
    } else {
        default.rng_seed
    };
    let cases = if std::env::var_os("PROPTEST_CASES").is_some() { default.cases } else { cases };
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..default }
}

fn reason_count(node: &OfflineNode) -> u64 {
    reason_counts(&serde_json::to_value(node.counters()).unwrap()).values().sum()
}

proptest! {
    #![proptest_config(settings(300))]

    /// The node reaches each setup by changes from the one before, so nothing stale may survive them.
    #[test]
    fn a_node_forwards_as_the_reference_does(setups in Setup::history(), packets in prop::collection::vec(Packet::any(), 40)) {
        let mut node = OfflineNode::new(&parse(&setups[0].config())).unwrap();
        for setup in &setups {
            node.apply(&parse(&setup.config())).unwrap();
            for packet in &packets {
                let mut sent = forward(&mut node, &[packet.frame(setup)]);
                sent.iter_mut().for_each(|(_, frame)| packet.erase_flow_hash(frame));
                prop_assert_eq!(sent, reference::forward(setup, packet), "{:?}\n{}", packet, setup.config());
            }
        }
    }

    #[test]
    fn a_damaged_packet_is_forwarded_or_counted(
        setup in Setup::any(),
        packets in prop::collection::vec((Packet::any(), prop::collection::vec((12..120_usize, any::<u8>()), 0..4), 0..400_usize), 60),
    ) {
        let mut node = OfflineNode::new(&parse(&setup.config())).unwrap();
        for (packet, edits, len) in packets {
            let (port, mut frame) = packet.frame(&setup);
            for (at, value) in edits {
                frame.get_mut(at).into_iter().for_each(|byte| *byte = value);
            }
            frame.truncate(len);
            let before = reason_count(&node);
            let sent = forward(&mut node, &[(port, frame.clone())]);
            prop_assert!(!sent.is_empty() || reason_count(&node) > before, "{:02x?} vanished", frame);
        }
    }
}
