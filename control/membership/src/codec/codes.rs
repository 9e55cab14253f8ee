//! The floating-point codes for times (RFC 9776 4.1.1 and 4.1.7, RFC 9777 5.1.3).

/// A code has a flag, three bits of exponent, and a mantissa of this many bits.
#[derive(Clone, Copy)]
pub struct Code(u32);

impl Code {
    /// IGMP's Max Resp Code, and the QQIC of both protocols.
    pub const BYTE: Self = Self(4);
    /// MLD's Maximum Response Code.
    pub const WORD: Self = Self(12);

    pub fn decode(self, code: u16) -> u64 {
        let (code, one) = (u64::from(code), 1 << self.0);
        if code < one << 3 { code } else { (code % one + one) << ((code >> self.0 & 7) + 3) }
    }

    /// Rounds down to a value that has a code, as RFC 9776 8.8 recommends.
    pub fn encode(self, value: u128) -> u16 {
        let one = 1 << self.0;
        if value < one << 3 {
            return value as u16;
        }
        let value = value.min((2 * one - 1) << 10);
        let exponent = value.ilog2() - self.0 - 3;
        ((8 + u128::from(exponent)) * one + (value >> (exponent + 3)) % one) as u16
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn codes_follow_the_formulas_and_round_down() {
        for (code, value) in [(127, 127), (0x80, 128), (0x8f, 248), (0x90, 256), (0xff, 31_744)] {
            assert_eq!((Code::BYTE.decode(code), Code::BYTE.encode(value.into())), (value, code));
        }
        for (code, value) in [(32_767, 32_767), (0x8000, 32_768), (0xffff, 8_387_584)] {
            assert_eq!((Code::WORD.decode(code), Code::WORD.encode(value.into())), (value, code));
        }
        assert_eq!([135, 255, u128::MAX].map(|value| Code::BYTE.encode(value)), [0x80, 0x8f, 0xff]);
        assert!((0..=u16::MAX).all(|it| Code::WORD.encode(Code::WORD.decode(it).into()) == it));
    }
}
