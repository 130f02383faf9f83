//! Popularity as an inverse CDF: from a quantile to a position among the keys.

use std::sync::Arc;

use statrs::function::erf::erfc;

use crate::workload::sizes::standard_normal;
use crate::workload::{Dataset, KeySpec, Popularity};

/// Beyond these ranks, Zipf's sum is an integral to within a part in a million.
const EXACT_RANKS: u64 = 2048;

pub enum Inverse {
    Uniform,
    /// The weights of the first ranks, each with those before it, and then of all.
    Zipf {
        head: Vec<f64>,
        total: f64,
        exponent: f64,
    },
    /// In keys. `from` and `width` are the quantiles of the untruncated normal that fall on keys.
    Gaussian {
        mean: f64,
        std_dev: f64,
        from: f64,
        width: f64,
    },
    Pareto {
        shape: f64,
        mass: f64,
    },
    Hotspot {
        hot_keys: f64,
        hot_share: f64,
    },
    Dataset(Arc<Dataset>),
}

impl Inverse {
    pub fn new(spec: &KeySpec) -> Self {
        let (count, keys) = (spec.count, spec.count as f64);
        match spec.popularity {
            Popularity::Sequential | Popularity::Uniform => Self::Uniform,
            Popularity::Zipf { exponent } | Popularity::Latest { exponent } => {
                let exact = count.min(EXACT_RANKS);
                let mut total = 0.0;
                let add = |rank| (total += (rank as f64).powf(-exponent), total).1;
                let head = (1..=exact).map(add).collect();
                total += power_integral(exact as f64 + 0.5, keys + 0.5, exponent);
                Self::Zipf { head, total, exponent }
            }
            Popularity::Gaussian { mean, std_dev } => {
                let cdf = |x: f64| erfc((mean - x) / std_dev / std::f64::consts::SQRT_2) / 2.0;
                let (from, width) = (cdf(0.0), cdf(1.0) - cdf(0.0));
                Self::Gaussian { mean: mean * keys, std_dev: std_dev * keys, from, width }
            }
            Popularity::Pareto { shape } => {
                Self::Pareto { shape, mass: -(-shape * keys.ln_1p()).exp_m1() }
            }
            Popularity::Hotspot { hot_keys, hot_share } => {
                // Rounded down, as in YCSB, but not for the error of a product such as 0.29 × 100.
                Self::Hotspot {
                    hot_keys: (hot_keys * keys * (1.0 + 1e-15)).floor().max(1.0),
                    hot_share,
                }
            }
            Popularity::YcsbZipf => unreachable!("it is drawn without a walk"),
            Popularity::Dataset => spec.dataset.clone().map_or(Self::Uniform, Self::Dataset),
        }
    }

    /// `quantile` is strictly between 0 and 1.
    pub fn position_at(&self, quantile: f64, count: u64) -> u64 {
        let keys = count as f64;
        let position = match *self {
            Self::Uniform => quantile * keys,
            Self::Zipf { ref head, total, exponent } => {
                let beyond = quantile * total - head[head.len() - 1];
                if beyond < 0.0 {
                    head.partition_point(|&weight| weight <= quantile * total) as f64
                } else {
                    power_integral_end(head.len() as f64 + 0.5, beyond, exponent) - 0.5
                }
            }
            Self::Gaussian { mean, std_dev, from, width } => {
                mean + std_dev * standard_normal(from + quantile * width)
            }
            Self::Pareto { shape, mass } => (-(-quantile * mass).ln_1p() / shape).exp_m1(),
            Self::Hotspot { hot_keys, .. } if hot_keys >= keys => quantile * keys,
            Self::Hotspot { hot_keys, hot_share } if quantile < hot_share => {
                quantile / hot_share * hot_keys
            }
            Self::Hotspot { hot_keys, hot_share } => {
                hot_keys + (quantile - hot_share) / (1.0 - hot_share) * (keys - hot_keys)
            }
            Self::Dataset(ref dataset) => return dataset.position_at(quantile),
        };
        (position as u64).min(count - 1)
    }
}

/// Of `x^-exponent`, in a form that stays exact as the exponent nears 1.
fn power_integral(from: f64, to: f64, exponent: f64) -> f64 {
    let (rise, span) = (1.0 - exponent, (to / from).ln());
    if rise == 0.0 { span } else { from.powf(rise) * (rise * span).exp_m1() / rise }
}

/// Where that integral reaches `area`.
fn power_integral_end(from: f64, area: f64, exponent: f64) -> f64 {
    let rise = 1.0 - exponent;
    let span = if rise == 0.0 { area } else { (area * rise / from.powf(rise)).ln_1p() / rise };
    from * span.exp()
}
