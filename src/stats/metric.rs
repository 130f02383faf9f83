//! The figures that a condition or a comparison can name.

use serde::{Deserialize, Serialize};

use super::{Distribution, Spread, Summary};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Metric {
    /// The answer of a search.
    Peak,
    Rate,
    Mean,
    P50,
    P90,
    P95,
    P99,
    P99_9,
    P99_99,
    Max,
    /// The share of requests that did not succeed, for whatever reason.
    Errors,
    Loss,
    Hits,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    PerSecond,
    Micros,
    Share,
}

/// What the figures of one run are read from.
#[derive(Clone, Copy)]
pub struct Figures<'a> {
    pub rate_per_s: f64,
    pub latency_us: &'a Distribution,
    pub failed: Option<f64>,
    pub loss: Option<f64>,
    pub hit_ratio: Option<f64>,
}

impl<'a> Figures<'a> {
    pub fn of(summary: &'a Summary) -> Self {
        let Summary { counters, rate_per_s, latency_us, .. } = summary;
        let (failed, loss, hit_ratio) = (counters.failed(), counters.loss(), counters.hit_ratio());
        Self { rate_per_s: *rate_per_s, latency_us, failed, loss, hit_ratio }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reading {
    pub value: f64,
    pub is_lower_bound: bool,
    /// It has too few samples.
    pub is_thin: bool,
}

impl Reading {
    pub fn firm(value: f64) -> Self {
        Self { value, is_lower_bound: false, is_thin: false }
    }

    /// It has every doubt that any of them has.
    pub fn mean(readings: &[Self]) -> Option<Self> {
        Some(Self {
            value: Spread::of(&Vec::from_iter(readings.iter().map(|it| it.value)))?.mean,
            is_lower_bound: readings.iter().any(|it| it.is_lower_bound),
            is_thin: readings.iter().any(|it| it.is_thin),
        })
    }

    pub fn is_firm(self) -> bool {
        !self.is_lower_bound && !self.is_thin
    }
}

impl Metric {
    pub const ALL: [Self; 13] = {
        use Metric::*;
        [Peak, Rate, Mean, P50, P90, P95, P99, P99_9, P99_99, Max, Errors, Loss, Hits]
    };

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|it| it.name() == name.replace('_', "."))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Peak => "peak",
            Self::Rate => "rate",
            Self::Mean => "mean",
            Self::P50 => "p50",
            Self::P90 => "p90",
            Self::P95 => "p95",
            Self::P99 => "p99",
            Self::P99_9 => "p99.9",
            Self::P99_99 => "p99.99",
            Self::Max => "max",
            Self::Errors => "errors",
            Self::Loss => "loss",
            Self::Hits => "hits",
        }
    }

    pub fn unit(self) -> Unit {
        match self {
            Self::Peak | Self::Rate => Unit::PerSecond,
            Self::Errors | Self::Loss | Self::Hits => Unit::Share,
            _ => Unit::Micros,
        }
    }

    pub fn is_higher_better(self) -> bool {
        matches!(self, Self::Peak | Self::Rate | Self::Hits)
    }

    pub fn read(self, figures: Figures) -> Option<Reading> {
        let times = figures.latency_us;
        let value = match self {
            Self::Peak => None,
            Self::Rate => Some(figures.rate_per_s),
            Self::Mean => times.mean,
            Self::P50 => times.p50,
            Self::P90 => times.p90,
            Self::P95 => times.p95,
            Self::P99 => times.p99,
            Self::P99_9 => times.p99_9,
            Self::P99_99 => times.p99_99,
            Self::Max => times.max,
            Self::Errors => figures.failed,
            Self::Loss => figures.loss,
            Self::Hits => figures.hit_ratio,
        }?;
        let is_lower_bound = match self {
            Self::Mean => times.lower_bound_from.is_some(),
            _ => self.unit() == Unit::Micros && times.is_lower_bound(value),
        };
        Some(Reading {
            value,
            is_lower_bound,
            is_thin: times.is_thin(&self.name().replace('.', "_")),
        })
    }
}
