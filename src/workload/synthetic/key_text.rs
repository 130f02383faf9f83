//! Spells keys: the prefix, any padding, then the index in decimal.

use std::sync::Arc;

use crate::workload::KeySpec;
use crate::workload::seed::{quantile, scramble};

/// Copies of a fixed size need no call, so `write` may scribble this far past a key's end.
pub const KEY_SLACK: usize = SHORT_HEAD + 8;
const SHORT_HEAD: usize = 32;
const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

#[derive(Clone)]
pub struct KeyText {
    /// A byte for the length, the prefix, then zeros.
    template: [u8; 256],
    prefix_len: usize,
    size: usize,
    /// If keys differ in how far they are padded.
    varying: Option<Arc<KeySpec>>,
    /// Smaller indices are spelled by the short cut.
    short_below: u64,
}

impl KeyText {
    pub fn new(spec: &KeySpec) -> Self {
        let mut template = [b'0'; 256];
        template[1..=spec.prefix.len()].copy_from_slice(spec.prefix.as_bytes());
        let fixed = spec.size.as_ref().map_or(Some(0), |sizes| sizes.as_fixed());
        let fixed =
            fixed.filter(|_| spec.dataset().is_none_or(|dataset| dataset.longest_key() == 0));
        let (size, varying) = (fixed.unwrap_or(0), fixed.is_none().then(|| spec.clone().into()));
        let prefix_len = spec.prefix.len();
        let short_below = if varying.is_none() && size.max(prefix_len + 1) < SHORT_HEAD {
            100_000_000
        } else {
            0
        };
        Self { template, prefix_len, size, varying, short_below }
    }

    /// Writes a length byte and the key with this index; returns how many bytes that is.
    #[inline(always)]
    pub fn write(&self, index: u64, out: &mut [u8]) -> usize {
        let Some(out) = out.first_chunk_mut::<KEY_SLACK>().filter(|_| index < self.short_below)
        else {
            return self.write_long(index, out);
        };
        let digits = eight_digits(index as u32);
        out[..SHORT_HEAD].copy_from_slice(&self.template[..SHORT_HEAD]);
        let (at, len, text) = if self.size >= self.prefix_len + 8 {
            (1 + self.size - 8, self.size, digits)
        } else {
            let leading_zeros = ((digits ^ ZEROS) | 1 << 56).trailing_zeros() as usize / 8;
            let digit_count = 8 - leading_zeros;
            let len = self.size.max(self.prefix_len + digit_count);
            (1 + len - digit_count, len, digits >> (8 * leading_zeros))
        };
        out[0] = len as u8;
        out[at % SHORT_HEAD..][..8].copy_from_slice(&text.to_le_bytes());
        1 + len
    }

    #[inline(never)]
    fn write_long(&self, index: u64, out: &mut [u8]) -> usize {
        let digit_count = index.checked_ilog10().unwrap_or(0) as usize + 1;
        let size = self.varying.as_ref().map_or(self.size, |spec| own_size(spec, index));
        let len = size.max(self.prefix_len + digit_count);
        let (head, digits) = out[..=len].split_at_mut(1 + len - digit_count);
        head.copy_from_slice(&self.template[..head.len()]);
        head[0] = len as u8;
        let mut rest = index;
        for digit in digits.iter_mut().rev() {
            *digit = b'0' + (rest % 10) as u8;
            rest /= 10;
        }
        1 + len
    }
}

fn own_size(spec: &KeySpec, index: u64) -> usize {
    let listed = spec.dataset().and_then(|dataset| dataset.line_of(index - spec.start).key_len);
    let drawn = || spec.size.as_ref().map_or(0, |sizes| sizes.at(quantile(scramble(index))));
    listed.map_or_else(drawn, usize::from)
}

/// The first character is the lowest byte.
#[inline(always)]
fn eight_digits(number: u32) -> u64 {
    const THREE_DIGITS: [u32; 1024] = {
        let (mut table, mut n) = ([0; 1024], 0);
        while n < 1000 {
            table[n as usize] = ((n / 100) | (n / 10 % 10) << 8 | (n % 10) << 16) + 0x30_3030;
            n += 1;
        }
        table
    };
    let three = |n: u32| u64::from(THREE_DIGITS[n as usize % 1024]);
    let (millions, thousands) = (number / 1_000_000, number / 1000);
    three(millions) >> 8
        | three(thousands - millions * 1000) << 16
        | three(number - thousands * 1000) << 40
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Sizes;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(5000))]
        #[test]
        fn agrees_with_format(
            index in (0..u64::MAX, 0..64u32).prop_map(|(word, shift)| word >> shift),
            prefix in "[a-z:]{0,60}",
            size in prop::option::of(0..=250usize),
        ) {
            let spec = KeySpec { start: index, size: size.map(Sizes::fixed), ..KeySpec::new(&prefix, 1) };
            let mut out = [0; 251 + KEY_SLACK];
            let end = KeyText::new(&spec).write(index, &mut out);
            let expected = spec.longest();
            prop_assert_eq!(&out[1..end], expected.as_bytes());
            prop_assert_eq!(usize::from(out[0]), expected.len());
        }
    }
}
