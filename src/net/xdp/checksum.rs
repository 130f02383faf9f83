//! The Internet checksum. Sums are kept in the machine's byte order, which RFC 1071 allows.

/// A one's-complement sum that is not yet folded to 16 bits.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sum(u64);

/// The 16 bytes from `n` on keep the last `n` bytes of a block.
const TAIL_MASKS: &[u8] = [[0; 16], [0xff; 16]].as_flattened();

impl Sum {
    #[inline(always)]
    pub fn of(bytes: &[u8]) -> Self {
        let Some(&last) = bytes.last_chunk::<16>() else { return Self::of_short(bytes) };
        let (blocks, tail) = bytes.as_chunks::<16>();
        // One load that overlaps the last whole block, less the bytes that it shares with it.
        let mask = TAIL_MASKS[tail.len()..].first_chunk().expect("a tail is shorter than a block");
        let tail_sum = Self::of_block(u128::from_ne_bytes(last) & u128::from_ne_bytes(*mask));
        // At an odd offset, that load has swapped the bytes of every word.
        let tail_sum = tail_sum.0.rotate_left(8 * (tail.len() as u32 & 1));
        // The lengths of most requests and replies get code without a loop.
        let sum = match blocks.len() {
            1 => Self::of_blocks::<1>(blocks, tail_sum),
            2 => Self::of_blocks::<2>(blocks, tail_sum),
            3 => Self::of_blocks::<3>(blocks, tail_sum),
            4 => Self::of_blocks::<4>(blocks, tail_sum),
            5 => Self::of_blocks::<5>(blocks, tail_sum),
            6 => Self::of_blocks::<6>(blocks, tail_sum),
            7 => Self::of_blocks::<7>(blocks, tail_sum),
            _ => Self::of_many_blocks(blocks, tail_sum),
        };
        Self(sum)
    }

    #[inline(always)]
    pub fn of_words(bytes: &[u8; 64]) -> Self {
        Self(Self::of_blocks::<4>(bytes.as_chunks().0, 0))
    }

    /// Adds the first `N` blocks to `sum`, in one chain of carries.
    #[inline(always)]
    fn of_blocks<const N: usize>(blocks: &[[u8; 16]], mut sum: u64) -> u64 {
        let mut carry = false;
        for &word in blocks[..N].as_flattened().as_chunks().0 {
            (sum, carry) = sum.carrying_add(u64::from_ne_bytes(word), carry);
        }
        // A chain that starts without a carry never ends with one beside the largest sum.
        sum + u64::from(carry)
    }

    #[inline(never)]
    fn of_many_blocks(blocks: &[[u8; 16]], sum: u64) -> u64 {
        let (eights, rest) = blocks.as_chunks::<8>();
        // Each chain starts anew, so that it need not wait for the one before.
        let eights = eights.iter().map(|eight| Self::of_blocks::<8>(eight, 0));
        let sum = eights.fold(Self(sum), Self::plus).0;
        rest.iter().fold(sum, |sum, block| Self::of_blocks::<1>(&[*block], sum))
    }

    #[inline(never)]
    fn of_short(bytes: &[u8]) -> Self {
        let mut block = [0; 16];
        block[..bytes.len()].copy_from_slice(bytes);
        Self::of_block(u128::from_ne_bytes(block))
    }

    #[inline(always)]
    fn of_block(block: u128) -> Self {
        Self(block as u64).plus((block >> 64) as u64)
    }

    /// Adds a field's value, as it would be on the wire.
    #[inline(always)]
    pub fn with(self, field: u16) -> Self {
        self.plus(field.to_be().into())
    }

    #[inline(always)]
    pub fn with_two(self, first: u16, second: u16) -> Self {
        self.plus(u64::from(first.to_be()) << 16 | u64::from(second.to_be()))
    }

    #[inline(always)]
    pub fn and(self, other: Self) -> Self {
        self.plus(other.0)
    }

    #[inline(always)]
    fn plus(self, word: u64) -> Self {
        let (sum, carry) = self.0.overflowing_add(word);
        Self(sum + u64::from(carry))
    }

    /// The sum itself, as a checksum field holds it while it is unfinished.
    #[inline(always)]
    pub fn folded(self) -> [u8; 2] {
        let half = (self.0.wrapping_add(self.0.rotate_left(32)) >> 32) as u32;
        ((half.wrapping_add(half.rotate_left(16)) >> 16) as u16).to_ne_bytes()
    }

    #[inline(always)]
    pub fn checksum(self) -> [u8; 2] {
        (!u16::from_ne_bytes(self.folded())).to_ne_bytes()
    }

    /// Whether the summed bytes held their own right checksum.
    #[inline(always)]
    pub fn is_valid(self) -> bool {
        self.folded() == [0xff; 2]
    }
}
