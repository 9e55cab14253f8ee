//! A target for each parser: inputs to start from, and what must hold for any input.
//!
//! `tools/fuzz` runs them under libFuzzer, and the test here with seeded damage.

#![warn(missing_docs)]

mod bgp;
mod files;
mod membership;
mod packets;
mod pcep;
mod timers;

/// The other tests' builders, which write bytes from the specifications.
#[allow(dead_code)]
#[path = "../../support"]
mod support {
    #[path = "../live/pcep/draft.rs"]
    pub mod draft;
    pub mod packets;
    pub mod pcep;
    pub mod seed;
}

use std::sync::LazyLock;

use treesid_node::config::{Config, Source};

/// A fuzz target. To add one, list it in `LATER_TARGETS`.
pub struct Target {
    /// The name by which `tools/fuzz` selects it.
    pub name: &'static str,
    /// Returns valid inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Panics on a fault. Returns whether the input was good enough to be acted on.
    pub run: fn(&[u8]) -> bool,
}

/// The targets of release 0.1.0, whose number is part of this item's type. [`targets`] has them all.
pub static TARGETS: [Target; 8] = [
    packets::FRAMES,
    pcep::BYTES,
    pcep::SESSION,
    timers::BFD,
    packets::LSP_PING,
    files::STATE,
    files::CONFIG,
    files::CAPTURE,
];

static LATER_TARGETS: &[Target] = &[membership::MEMBERSHIP, bgp::BYTES, bgp::SESSION];

/// Returns every fuzz target.
pub fn targets() -> impl Iterator<Item = &'static Target> {
    TARGETS.iter().chain(LATER_TARGETS)
}

const NODE: &str = include_str!("node.toml");

static CONFIG: LazyLock<Config> =
    LazyLock::new(|| Config::parse(Source::new("node.toml", NODE)).expect("it is valid"));

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_seed_is_acted_on_and_no_damage_to_one_is_a_fault() {
        let mut random = fastrand::Rng::with_seed(support::seed::seed());
        for Target { name, seeds, run } in targets() {
            let seeds = seeds();
            assert!(!seeds.is_empty(), "{name}");
            assert_eq!(seeds.iter().position(|seed| !run(seed)), None, "{name}");
            for mut input in seeds.into_iter().cycle().take(1000) {
                for _ in 0..random.usize(1..4) {
                    let at = random.usize(..input.len());
                    match random.u8(..8) {
                        0 => input.truncate(at + 1),
                        1..4 => input[at] ^= 1 << random.u8(..8),
                        _ => input[at] = input[random.usize(..input.len())],
                    }
                }
                run(&input);
            }
        }
    }
}
