//! The bytes that writes store.
//!
//! A value is a stretch of one fixed pool, at a place that its key and its length decide. So any
//! worker of any run can tell a whole value from another key's or a cut one, and none keeps a copy.

use rand::distr::Alphanumeric;
use rand::{Rng, RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::seed::{Purpose, below, scramble};
use super::{Content, Seed};

/// How many different values there are of each length.
const VARIANTS: usize = 1 << 17;

pub struct Values {
    pool: Vec<u8>,
    variants: u64,
    longest: usize,
}

impl Values {
    pub fn new(content: Content, longest: usize) -> Self {
        let variants = if content == Content::Zeros || longest == 0 { 1 } else { VARIANTS };
        // Whole words, so that a longer pool begins with the same bytes.
        let mut pool = vec![b'0'; (longest + variants).next_multiple_of(8)];
        // What earlier releases stored must still verify, so this generator and its seed are fixed.
        let mut random =
            Xoshiro256PlusPlus::seed_from_u64(Seed(0).branch(Purpose::Values as u64).0);
        match content {
            Content::Random => random.fill_bytes(&mut pool),
            Content::Alphanumeric => pool.fill_with(|| random.sample(Alphanumeric)),
            Content::Zeros => {}
        }
        Self { pool, variants: variants as u64, longest }
    }

    /// The length up to which every key has a value.
    pub fn longest(&self) -> usize {
        self.longest
    }

    /// `len` is at most the longest that the pool was made for.
    #[inline(never)]
    pub fn of(&self, index: u64, len: usize) -> &[u8] {
        let at = below(scramble(index ^ (len as u64).rotate_right(24)), self.variants) as usize;
        &self.pool[at..at + len]
    }
}
