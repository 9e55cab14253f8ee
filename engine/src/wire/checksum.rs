//! The Internet checksum (RFC 1071). Sums are in native byte order, which it does not care about.

#[inline]
pub fn sum(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks::<4>();
    let tail = std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
    words.iter().chain([&tail]).map(|word| u64::from(u32::from_ne_bytes(*word))).sum()
}

#[inline]
pub fn fold(sum: u64) -> u16 {
    let (half, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let half = half + u32::from(carry);
    (half.wrapping_add(half.rotate_left(16)) >> 16) as u16
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_1071_section_3() {
        let bytes = [0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7];
        assert_eq!(fold(sum(&bytes)).to_ne_bytes(), [0xdd, 0xf2]);
        assert_eq!(fold(sum(&bytes[..7])).to_ne_bytes(), [0xdc, 0xfb]);
    }
}
