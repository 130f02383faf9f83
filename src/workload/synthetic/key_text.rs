//! Spells keys: the prefix, any hash tag, any padding, then the index in decimal.

use std::sync::Arc;

use crate::workload::KeySpec;
use crate::workload::seed::{quantile, scramble};

/// Copies of a fixed size need no call, so keys are written and read this far past their ends.
pub const KEY_SLACK: usize = xgen_codec::Command::SLACK;
const SHORT_HEAD: usize = 32;
/// The room in which a short key is written.
pub const SHORT_PLACE: usize = SHORT_HEAD + 8;
const ZEROS: u64 = u64::from_le_bytes([b'0'; 8]);

#[derive(Clone)]
pub struct KeyText {
    /// A byte for the length, the prefix, then zeros.
    template: [u8; 256],
    prefix_len: usize,
    size: usize,
    per_tag: Option<u64>,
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
        let short_below =
            if varying.is_none() && spec.per_tag.is_none() && size.max(prefix_len + 1) < SHORT_HEAD
            {
                100_000_000
            } else {
                0
            };
        Self { template, prefix_len, size, per_tag: spec.per_tag, varying, short_below }
    }

    /// Whether [`Self::short`] takes every index below this one.
    pub fn is_short_below(&self, end: u64) -> bool {
        end <= self.short_below
    }

    /// Writes a length byte and the key with this index; returns how many bytes that is.
    #[inline(always)]
    pub fn write(&self, index: u64, out: &mut [u8]) -> usize {
        match out.first_chunk_mut().filter(|_| index < self.short_below) {
            Some(place) => self.short().write(eight_digits(index as u32), place),
            None => self.write_long(index, out),
        }
    }

    #[inline(always)]
    pub fn short(&self) -> ShortSpelling {
        let head = *self.template.first_chunk().expect("the template is longer");
        ShortSpelling { head, prefix_len: self.prefix_len, size: self.size }
    }

    #[inline(never)]
    fn write_long(&self, index: u64, out: &mut [u8]) -> usize {
        let tag = self.per_tag.map(|count| index / count);
        let tag_len = tag.map_or(0, |tag| digit_count(tag) + 2);
        let size = self.varying.as_ref().map_or(self.size, |spec| own_size(spec, index));
        let len = size.max(self.prefix_len + tag_len + digit_count(index));
        let (head, digits) = out[..=len].split_at_mut(1 + len - digit_count(index));
        head.copy_from_slice(&self.template[..head.len()]);
        head[0] = len as u8;
        spell(index, digits);
        if let (Some(tag), [open, digits @ .., close]) =
            (tag, &mut head[1 + self.prefix_len..][..tag_len])
        {
            (*open, *close) = (b'{', b'}');
            spell(tag, digits);
        }
        1 + len
    }
}

fn digit_count(number: u64) -> usize {
    number.checked_ilog10().unwrap_or(0) as usize + 1
}

fn spell(mut number: u64, digits: &mut [u8]) {
    for digit in digits.iter_mut().rev() {
        *digit = b'0' + (number % 10) as u8;
        number /= 10;
    }
}

/// How keys of under 32 bytes and eight digits are spelled.
#[derive(Clone, Copy)]
pub struct ShortSpelling {
    head: [u8; SHORT_HEAD],
    prefix_len: usize,
    size: usize,
}

impl ShortSpelling {
    /// As [`KeyText::write`], given the index's [`eight_digits`].
    #[inline(always)]
    pub fn write(self, [first, last]: [u32; 2], out: &mut [u8; SHORT_PLACE]) -> usize {
        let digits = u64::from(first) | u64::from(last) << 32;
        out[..SHORT_HEAD].copy_from_slice(&self.head);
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
}

fn own_size(spec: &KeySpec, index: u64) -> usize {
    let listed = spec.dataset().and_then(|dataset| dataset.line_of(index - spec.start).key_len);
    let drawn = || spec.size.as_ref().map_or(0, |sizes| sizes.at(quantile(scramble(index))));
    listed.map_or_else(drawn, usize::from)
}

/// The first character is the lowest byte. It needs no table, so that a loop of it is vectorised.
#[inline(always)]
pub fn eight_digits(number: u32) -> [u32; 2] {
    let four_digits = |number: u32| {
        let hundreds = (number * 5243) >> 19;
        let pairs = hundreds | (number - 100 * hundreds) << 16;
        let tens = ((pairs * 103) >> 10) & 0x000f_000f;
        tens | (pairs - 10 * tens) << 8 | ZEROS as u32
    };
    [four_digits(number / 10_000), four_digits(number % 10_000)]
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
