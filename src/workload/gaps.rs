//! The gaps between requests.

use rand::Rng;
use rand_distr::{Distribution, Exp1, Gamma, StandardNormal};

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
    pub(super) fn draw(self, random: &mut Random) -> f64 {
        match self {
            Self::Even => 1.0,
            Self::Exponential => Exp1.sample(random),
            other => {
                // The copy lets the caller's state stay in registers.
                let mut copy = random.clone();
                (other.draw_other(&mut copy), *random = copy).0
            }
        }
    }

    #[inline(never)]
    fn draw_other(self, random: &mut Random) -> f64 {
        match self {
            Self::Even | Self::Exponential => unreachable!("`draw` has these"),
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
