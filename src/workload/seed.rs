//! Independent random streams from one seed.

use rand::{RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;

/// A named algorithm, unlike `SmallRng`, so that a seed means the same on any processor. A word
/// costs one multiplication, and does not wait for the word before it.
pub type Random = wyrand::WyRand;

#[derive(Clone, Copy, Debug)]
pub struct Seed(pub u64);

/// Each has its own stream, so that changing one part of a workload leaves the others as they were.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Arrivals,
    Operations,
    Keys,
    Values,
    Sizes,
}

impl Seed {
    /// A seed that is unrelated to this one and to its other branches.
    pub fn branch(self, label: u64) -> Seed {
        Seed(scramble(scramble(self.0) ^ label))
    }

    /// A number between 0 and 1 that the seed and the label decide.
    pub fn chance(self, label: u64) -> f64 {
        quantile(self.branch(label).0)
    }

    pub(super) fn random(self, purpose: Purpose) -> Random {
        Random::new(self.branch(purpose as u64).0)
    }
}

/// A fixed hash.
#[inline]
pub(super) fn scramble(word: u64) -> u64 {
    SplitMix64::seed_from_u64(word).next_u64()
}

/// Scales a random word to a number strictly between 0 and 1.
#[inline]
pub(super) fn quantile(word: u64) -> f64 {
    ((word >> 12) as f64 + 0.5) / (1u64 << 52) as f64
}

/// Scales a random word to `0..bound`, with a bias below `bound / 2⁶⁴`.
#[inline]
pub(super) fn below(word: u64, bound: u64) -> u64 {
    ((u128::from(word) * u128::from(bound)) >> 64) as u64
}
