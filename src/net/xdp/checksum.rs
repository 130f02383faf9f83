//! The Internet checksum. Sums are kept in the machine's byte order, which RFC 1071 allows.

/// A one's-complement sum that is not yet folded to 16 bits.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum(u64);

impl Sum {
    #[inline]
    pub fn of(bytes: &[u8]) -> Self {
        let (words, tail) = bytes.as_chunks::<8>();
        let sum = words.iter().fold(Self(0), |sum, &word| sum.plus(u64::from_ne_bytes(word)));
        match bytes.last_chunk::<8>() {
            _ if tail.is_empty() => sum,
            // One load that overlaps the last whole word, less the bytes already counted.
            Some(&last) => sum.plus((u64::from_le_bytes(last) >> (64 - 8 * tail.len())).to_le()),
            None => {
                let mut padded = [0; 8];
                padded[..tail.len()].copy_from_slice(tail);
                sum.plus(u64::from_ne_bytes(padded))
            }
        }
    }

    /// Adds a field's value, as it would be on the wire.
    #[inline]
    pub fn with(self, field: u16) -> Self {
        self.plus(field.to_be().into())
    }

    #[inline]
    pub fn and(self, other: Self) -> Self {
        self.plus(other.0)
    }

    #[inline]
    fn plus(self, word: u64) -> Self {
        let (sum, carry) = self.0.overflowing_add(word);
        Self(sum + u64::from(carry))
    }

    /// The sum itself, as a checksum field holds it while it is unfinished.
    #[inline]
    pub fn folded(self) -> [u8; 2] {
        let half = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        ((half.wrapping_add(half.rotate_left(16)) >> 16) as u16).to_ne_bytes()
    }

    #[inline]
    pub fn checksum(self) -> [u8; 2] {
        (!u16::from_ne_bytes(self.folded())).to_ne_bytes()
    }

    /// Whether the summed bytes held their own right checksum.
    #[inline]
    pub fn is_valid(self) -> bool {
        self.folded() == [0xff; 2]
    }
}
