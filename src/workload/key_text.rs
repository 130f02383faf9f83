//! Spells keys: the prefix, any padding, then the index in decimal.

use std::io::Write;

use super::KeySpec;

/// Copies of a fixed size need no call, so `write` may scribble this far past a key's end.
pub const SLACK: usize = 32;
const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

pub struct KeyText {
    /// A byte for the length, the prefix, then zeros.
    template: [u8; 256],
    prefix_len: usize,
    size: usize,
    start: u64,
}

impl KeyText {
    pub fn new(spec: &KeySpec) -> Self {
        let mut template = [b'0'; 256];
        template[1..=spec.prefix.len()].copy_from_slice(spec.prefix.as_bytes());
        let size = spec.size.unwrap_or(0);
        Self { template, prefix_len: spec.prefix.len(), size, start: spec.start }
    }

    /// Writes a length byte and the key at this position; returns how many bytes that is.
    #[inline]
    pub fn write(&self, position: u64, out: &mut [u8]) -> usize {
        let index = self.start + position;
        if index >= 100_000_000 {
            return self.write_long(index, out);
        }
        let digits = eight_digits(index as u32);
        let leading_zeros = (digits | 1 << 56).trailing_zeros() as usize / 8;
        let (at, end) = self.write_head(8 - leading_zeros, out);
        let text = (digits | ZEROS) >> (8 * leading_zeros);
        out[at..at + 8].copy_from_slice(&text.to_le_bytes());
        end
    }

    fn write_long(&self, index: u64, out: &mut [u8]) -> usize {
        let (at, end) = self.write_head(index.ilog10() as usize + 1, out);
        write!(&mut out[at..end], "{index}").expect("the digits were counted");
        end
    }

    /// Writes all but the digits, and returns where they start and end.
    #[inline]
    fn write_head(&self, digit_count: usize, out: &mut [u8]) -> (usize, usize) {
        let len = self.size.max(self.prefix_len + digit_count);
        let at = 1 + len - digit_count;
        out[..SLACK].copy_from_slice(&self.template[..SLACK]);
        if at > SLACK {
            out[..at].copy_from_slice(&self.template[..at]);
        }
        out[0] = len as u8;
        (at, 1 + len)
    }
}

/// One decimal digit a byte, the most significant lowest: halves, then quarters, then eighths.
#[inline]
fn eight_digits(number: u32) -> u64 {
    let fours = u64::from(number / 10_000) | u64::from(number % 10_000) << 32;
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007f_0000_007f;
    let pairs = hundreds | (fours - hundreds * 100) << 16;
    let tens = ((pairs * 103) >> 10) & 0x000f_000f_000f_000f;
    tens | (pairs - tens * 10) << 8
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Popularity;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(5000))]
        #[test]
        fn agrees_with_format(
            index in (0..u64::MAX, 0..64u32).prop_map(|(word, shift)| word >> shift),
            prefix in "[a-z:]{0,60}",
            size in prop::option::of(0..=250usize),
        ) {
            let spec = KeySpec { popularity: Popularity::Uniform, start: index, count: 1, prefix, size };
            let mut out = [0; 251 + SLACK];
            let end = KeyText::new(&spec).write(0, &mut out);
            let expected = spec.longest();
            prop_assert_eq!(&out[1..end], expected.as_bytes());
            prop_assert_eq!(usize::from(out[0]), expected.len());
        }
    }
}
