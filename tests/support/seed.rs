//! One seed for every test that makes random choices.

/// `PROPTEST_RNG_SEED`, which proptest reads too. `.cargo/config.toml` sets it to 1.
pub fn seed() -> u64 {
    std::env::var("PROPTEST_RNG_SEED").map_or(1, |text| text.parse().expect("a seed is a number"))
}
