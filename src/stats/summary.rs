//! Finished figures, in the shape of the result JSON's STATS.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::histogram::{decode, encode};
use super::{Counters, OpStats, Times, Unreadable};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Summary {
    pub scheduled: u64,
    #[serde(flatten)]
    pub counters: Counters,
    /// Replies by HTTP status.
    pub statuses: BTreeMap<String, u64>,
    /// The `ok` replies that came within the measured window. Older results lack it.
    #[serde(default)]
    pub ok_in_window: Option<u64>,
    /// Those over the window's length.
    pub rate_per_s: f64,
    /// The mean number of requests in flight.
    pub outstanding: Option<f64>,
    /// Latency in nanoseconds: HdrHistogram V2, compressed, in base64.
    pub histogram: String,
    pub service_histogram: String,
    pub send_lag_histogram: String,
    /// The parts of the first two that are requests with no reply, if there are any.
    pub unanswered_histogram: Option<String>,
    pub unanswered_service_histogram: Option<String>,
    pub latency_us: Distribution,
    pub service_us: Distribution,
    pub send_lag_us: Distribution,
    /// Absent if no stream was opened.
    #[serde(default)]
    pub connect_us: Option<Distribution>,
    #[serde(default)]
    pub connect_histogram: Option<String>,
    #[serde(default)]
    pub unfinished_connect_histogram: Option<String>,
}

impl Summary {
    pub fn of(stats: &OpStats, seconds: f64) -> Self {
        let connect = Some(&stats.connect).filter(|it| !it.hdr.is_empty());
        Self {
            scheduled: stats.counters.scheduled(),
            counters: stats.counters,
            statuses: stats
                .statuses
                .iter()
                .map(|(status, count)| (status.to_string(), *count))
                .collect(),
            ok_in_window: Some(stats.ok_in_window),
            rate_per_s: if seconds > 0.0 { stats.ok_in_window as f64 / seconds } else { 0.0 },
            histogram: encode(&stats.latency.hdr),
            service_histogram: encode(&stats.service.hdr),
            send_lag_histogram: encode(&stats.send_lag.hdr),
            unanswered_histogram: stats.latency.unanswered.as_ref().map(encode),
            unanswered_service_histogram: stats.service.unanswered.as_ref().map(encode),
            // Little's law.
            outstanding: (seconds > 0.0)
                .then(|| stats.service.hdr.mean() * stats.service.hdr.len() as f64 / 1e9 / seconds),
            latency_us: Distribution::of(&stats.latency),
            service_us: Distribution::of(&stats.service),
            send_lag_us: Distribution::of(&stats.send_lag),
            connect_us: connect.map(Distribution::of),
            connect_histogram: connect.map(|it| encode(&it.hdr)),
            unfinished_connect_histogram: stats.connect.unanswered.as_ref().map(encode),
        }
    }

    /// All that it was made from.
    pub fn to_stats(&self) -> Result<OpStats, Unreadable> {
        let times = |text: &str, unanswered: &Option<String>, figures: &Distribution| {
            let times = Times {
                hdr: decode(text)?,
                unanswered: unanswered.as_deref().map(decode).transpose()?,
            };
            let is_part = times.unanswered.as_ref().is_none_or(|it| it.len() <= figures.count);
            if times.hdr.len() == figures.count && is_part { Ok(times) } else { Err(Unreadable) }
        };
        let statuses =
            self.statuses.iter().map(|(status, count)| Some((status.parse().ok()?, *count)));
        Ok(OpStats {
            counters: self.counters,
            ok_in_window: self.ok_in_window.unwrap_or(self.counters.ok),
            connect: match (&self.connect_histogram, &self.connect_us) {
                (Some(text), Some(figures)) => {
                    times(text, &self.unfinished_connect_histogram, figures)?
                }
                _ => Times::default(),
            },
            latency: times(&self.histogram, &self.unanswered_histogram, &self.latency_us)?,
            service: times(
                &self.service_histogram,
                &self.unanswered_service_histogram,
                &self.service_us,
            )?,
            send_lag: times(&self.send_lag_histogram, &None, &self.send_lag_us)?,
            statuses: statuses.collect::<Option<_>>().ok_or(Unreadable)?,
        })
    }
}

/// Microseconds. Every figure is absent when `count` is 0.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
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
    /// By percentile; absent where there are too few samples to bound it.
    pub confidence_95: BTreeMap<String, Option<[f64; 2]>>,
}

pub(super) const PERCENTILES: [(&str, f64); 6] = [
    ("p50", 0.5),
    ("p90", 0.9),
    ("p95", 0.95),
    ("p99", 0.99),
    ("p99_9", 0.999),
    ("p99_99", 0.9999),
];

/// The ranks between which the true quantile lies 95 times in 100, if samples are independent.
pub(super) fn confident_ranks(samples: u64, quantile: f64) -> Option<[u64; 2]> {
    let expected = samples as f64 * quantile;
    let margin = 1.96 * (expected * (1.0 - quantile)).sqrt();
    let ranks = [(expected - margin).floor() as u64, (expected + margin).ceil() as u64 + 1];
    (ranks[0] >= 1 && ranks[1] <= samples).then_some(ranks)
}

impl Distribution {
    pub(super) fn of(times: &Times) -> Self {
        let hdr = &times.hdr;
        let us = |ns: f64| (!hdr.is_empty()).then_some(ns.round() / 1e3);
        let at = |quantile| us(hdr.value_at_quantile(quantile) as f64);
        let of_rank =
            |rank: u64| hdr.value_at_quantile((rank as f64 - 0.5) / hdr.len() as f64) as f64 / 1e3;
        let confidence = |quantile| confident_ranks(hdr.len(), quantile).map(|it| it.map(of_rank));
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
            lower_bound_from: times.unanswered.as_ref().and_then(|it| us(it.min() as f64)),
            confidence_95: PERCENTILES
                .iter()
                .map(|&(name, it)| (name.into(), confidence(it)))
                .collect(),
        }
    }

    /// Whether the percentile with this name has a figure, but too few samples to trust it.
    pub fn is_thin(&self, name: &str) -> bool {
        self.count > 0 && self.confidence_95.get(name) == Some(&None)
    }

    pub fn is_thin_at(&self, quantile: f64) -> bool {
        confident_ranks(self.count, quantile).is_none()
    }

    pub fn is_lower_bound(&self, figure: f64) -> bool {
        self.lower_bound_from.is_some_and(|from| figure >= from)
    }
}
