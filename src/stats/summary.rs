//! Finished figures, in the shape of the result JSON's STATS.

use serde::Serialize;

use super::Counters;

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub scheduled: u64,
    #[serde(flatten)]
    pub counters: Counters,
    /// `ok` replies per second.
    pub rate_per_s: f64,
    /// Latency in nanoseconds: HdrHistogram V2, compressed, in base64.
    pub histogram: String,
    pub service_histogram: String,
    pub send_lag_histogram: String,
    pub latency_us: Distribution,
    pub service_us: Distribution,
    pub send_lag_us: Distribution,
}

/// Microseconds. Every figure is absent when `count` is 0.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Distribution {
    pub count: u64,
    pub min: Option<f64>,
    pub mean: Option<f64>,
    pub stddev: Option<f64>,
    pub p50: Option<f64>,
    pub p90: Option<f64>,
    pub p95: Option<f64>,
    pub p99: Option<f64>,
    pub p99_9: Option<f64>,
    pub p99_99: Option<f64>,
    pub max: Option<f64>,
    /// The shortest wait among requests that got no reply. Figures from here up are lower bounds.
    pub lower_bound_from: Option<f64>,
}

impl Distribution {
    pub fn is_lower_bound(&self, figure: f64) -> bool {
        self.lower_bound_from.is_some_and(|from| figure >= from)
    }
}
