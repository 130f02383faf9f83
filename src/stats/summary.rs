//! Finished figures, in the shape of the result JSON's STATS.

use std::collections::BTreeMap;

use base64::Engine;
use hdrhistogram::serialization::{Serializer, V2DeflateSerializer};
use serde::Serialize;

use super::{Counters, Tally, Times};

#[derive(Clone, Debug, Default, Serialize)]
pub struct Summary {
    pub scheduled: u64,
    #[serde(flatten)]
    pub counters: Counters,
    /// Replies by HTTP status.
    pub statuses: BTreeMap<u16, u64>,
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

impl Summary {
    pub fn of(tally: &Tally, seconds: f64) -> Self {
        Self {
            scheduled: tally.counters.scheduled(),
            counters: tally.counters,
            statuses: tally.statuses.clone(),
            rate_per_s: if seconds > 0.0 { tally.counters.ok as f64 / seconds } else { 0.0 },
            histogram: encoded(&tally.latency),
            service_histogram: encoded(&tally.service),
            send_lag_histogram: encoded(&tally.send_lag),
            latency_us: Distribution::of(&tally.latency),
            service_us: Distribution::of(&tally.service),
            send_lag_us: Distribution::of(&tally.send_lag),
        }
    }
}

fn encoded(times: &Times) -> String {
    let mut bytes = Vec::new();
    V2DeflateSerializer::new().serialize(&times.hdr, &mut bytes).expect("writing to memory");
    base64::engine::general_purpose::STANDARD.encode(bytes)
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
    fn of(times: &Times) -> Self {
        let hdr = &times.hdr;
        let us = |ns: f64| (!hdr.is_empty()).then_some(ns.round() / 1e3);
        let at = |quantile| us(hdr.value_at_quantile(quantile) as f64);
        Self {
            count: hdr.len(),
            min: us(hdr.min() as f64),
            mean: us(hdr.mean()),
            stddev: us(hdr.stdev()),
            p50: at(0.5),
            p90: at(0.9),
            p95: at(0.95),
            p99: at(0.99),
            p99_9: at(0.999),
            p99_99: at(0.9999),
            max: us(hdr.max() as f64),
            lower_bound_from: times.shortest_unanswered.and_then(|ns| us(ns as f64)),
        }
    }

    pub fn is_lower_bound(&self, figure: f64) -> bool {
        self.lower_bound_from.is_some_and(|from| figure >= from)
    }
}
