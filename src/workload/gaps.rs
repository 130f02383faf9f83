//! The gaps between requests.

use rand::{Rng, RngCore};
use rand_distr::{Distribution, Gamma, StandardNormal};

use super::Tail;
use super::seed::{Random, quantile};

/// The distribution of the gaps between requests. Each has a mean of 1, which the rate scales.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gaps {
    Even,
    Exponential,
    /// Within 1 ± `spread`, which is at most 1.
    Uniform {
        spread: f64,
    },
    /// Cut off at 0 and 2, which keeps the mean. `std_dev` is at most 1.
    Normal {
        std_dev: f64,
    },
    Gamma {
        shape: f64,
    },
    /// `shape` is below 1.
    GeneralizedPareto {
        shape: f64,
    },
}

impl Gaps {
    #[inline(always)]
    pub(super) fn fill(self, gaps: &mut [f64], random: &mut Random) {
        match self {
            Self::Even => gaps.fill(1.0),
            Self::Exponential => {
                for gaps in gaps.chunks_mut(64) {
                    let mut words = [0; 64];
                    words[..gaps.len()].iter_mut().for_each(|word| *word = random.next_u32());
                    gaps.iter_mut().zip(words).for_each(|(gap, word)| *gap = exponential(word));
                }
            }
            other => {
                // The copy lets the caller's state stay in registers.
                let mut copy = random.clone();
                gaps.fill_with(|| other.draw(&mut copy));
                *random = copy;
            }
        }
    }

    #[inline(never)]
    pub(super) fn draw(self, random: &mut Random) -> f64 {
        match self {
            Self::Even => 1.0,
            Self::Exponential => exponential(random.next_u32()),
            Self::Uniform { spread } => 1.0 + spread * (2.0 * random.random::<f64>() - 1.0),
            Self::Normal { std_dev } => loop {
                let deviation = std_dev * random.sample::<f64, _>(StandardNormal);
                if deviation.abs() <= 1.0 {
                    break 1.0 + deviation;
                }
            },
            Self::Gamma { shape } => {
                Gamma::new(shape, 1.0 / shape).map_or(1.0, |it| it.sample(random))
            }
            Self::GeneralizedPareto { shape } => {
                Tail { location: 0.0, scale: 1.0 - shape, shape }.at(quantile(random.random()))
            }
        }
    }
}

/// The negative logarithm of the word as a fraction, to within a few parts in ten million. Unlike
/// the C library's, it can be vectorised, and is the same on every machine.
#[inline(always)]
fn exponential(word: u32) -> f64 {
    use std::f32::consts::{FRAC_1_SQRT_2, LN_2};
    // The number is `mantissa` times two to the `power`, with the mantissa as near 1 as can be.
    let bits = ((word >> 1 | 1) as i32 as f32).to_bits();
    let power = (bits - FRAC_1_SQRT_2.to_bits()) >> 23;
    let mantissa = f32::from_bits(bits - (power << 23));
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    let log = ratio * (2.0 + square * (2.0 / 3.0 + square * (2.0 / 5.0 + square * (2.0 / 7.0))));
    f64::from((31 - power as i32) as f32 * LN_2 - log)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logarithm_is_the_c_librarys_and_never_gives_a_negative_gap() {
        for word in (0..u32::MAX).step_by(9973).chain(0..1000).chain(u32::MAX - 1000..=u32::MAX) {
            let expected = -(f64::from(word >> 1 | 1) / 2f64.powi(31)).ln();
            let gap = exponential(word);
            assert!(gap >= 0.0 && (gap - expected).abs() < 3e-7 * expected.max(1.0), "{word}");
        }
    }
}
