//! Distributions of lengths, for keys and for values.

use statrs::function::erf::erfc_inv;

/// Lengths in bytes. What the shape puts outside `min..=max` is moved to the nearer bound.
#[derive(Clone, Debug, PartialEq)]
pub struct Sizes {
    pub shape: SizeShape,
    pub min: usize,
    pub max: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SizeShape {
    /// Every length within the bounds is as likely.
    Uniform,
    /// Never empty, with positive weights.
    Ranges(Vec<SizeRange>),
    Normal {
        mean: f64,
        std_dev: f64,
    },
    /// The parameters of the length's natural logarithm.
    LogNormal {
        mu: f64,
        sigma: f64,
    },
    Gev(Tail),
    GeneralizedPareto(Tail),
    /// The values of Facebook's ETC pool.
    EtcValues,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SizeRange {
    pub min: usize,
    pub max: usize,
    pub weight: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tail {
    pub location: f64,
    pub scale: f64,
    pub shape: f64,
}

// The ETC figures are from Atikoglu et al., "Workload Analysis of a Large-Scale Key-Value Store",
// SIGMETRICS 2012.
pub const ETC_KEYS: SizeShape =
    SizeShape::Gev(Tail { location: 30.7984, scale: 8.20449, shape: 0.078688 });
pub const ETC_GAP_SHAPE: f64 = 0.154971;
const ETC_LONG_VALUES: Tail = Tail { location: 15.0, scale: 214.476, shape: 0.348238 };
/// The probabilities of 0 to 14 bytes.
const ETC_SHORT_VALUES: [f64; 15] = [
    0.00536, 0.00047, 0.17820, 0.09239, 0.00018, 0.02740, 0.00065, 0.00606, 0.00023, 0.00837,
    0.00837, 0.08989, 0.00092, 0.00326, 0.01980,
];

impl Sizes {
    pub fn fixed(size: usize) -> Self {
        Self { shape: SizeShape::Uniform, min: size, max: size }
    }

    pub fn as_fixed(&self) -> Option<usize> {
        (self.min == self.max).then_some(self.min)
    }

    /// The length at this quantile, which is strictly between 0 and 1.
    pub fn at(&self, quantile: f64) -> usize {
        let within = |min: usize, max: usize, quantile: f64| {
            min as f64 + ((max - min + 1) as f64 * quantile).floor()
        };
        let length = match &self.shape {
            SizeShape::Uniform => within(self.min, self.max, quantile),
            SizeShape::Ranges(ranges) => {
                let weights = ranges.iter().map(|range| range.weight);
                let (index, rest) = pick(weights.clone(), quantile * weights.sum::<f64>());
                let SizeRange { min, max, weight } = ranges[index.min(ranges.len() - 1)];
                within(min, max, rest / weight).min(max as f64)
            }
            SizeShape::Normal { mean, std_dev } => mean + std_dev * standard_normal(quantile),
            SizeShape::LogNormal { mu, sigma } => (mu + sigma * standard_normal(quantile)).exp(),
            SizeShape::Gev(tail) => tail.at(-quantile.ln()),
            SizeShape::GeneralizedPareto(tail) => tail.at(1.0 - quantile),
            SizeShape::EtcValues => match pick(ETC_SHORT_VALUES.into_iter(), quantile) {
                (short, _) if short < ETC_SHORT_VALUES.len() => short as f64,
                (_, rest) => ETC_LONG_VALUES.at((1.0 - quantile) / (1.0 - quantile + rest)),
            },
        };
        (length.round() as usize).clamp(self.min, self.max)
    }
}

impl Tail {
    /// The form that the inverses of both distributions share.
    pub(super) fn at(&self, x: f64) -> f64 {
        let reach =
            if self.shape == 0.0 { -x.ln() } else { (-self.shape * x.ln()).exp_m1() / self.shape };
        self.location + self.scale * reach
    }
}

/// The weight that `point` falls in when they are laid end to end, and how far into it.
fn pick(weights: impl Iterator<Item = f64>, mut point: f64) -> (usize, f64) {
    let passed = weights
        .take_while(|&weight| {
            point >= weight && {
                point -= weight;
                true
            }
        })
        .count();
    (passed, point)
}

pub(super) fn standard_normal(quantile: f64) -> f64 {
    -std::f64::consts::SQRT_2 * erfc_inv(2.0 * quantile)
}
