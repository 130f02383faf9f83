//! A run so far, in Prometheus's text format.

use std::fmt::Write;

use crate::stats::{Counters, Distribution, Interval};

#[derive(Default)]
pub struct Metrics {
    so_far: Counters,
    latency_count: u64,
    latency_sum_us: f64,
    latest: Distribution,
}

impl Metrics {
    pub fn add(&mut self, interval: &Interval) {
        self.so_far += &interval.summary.counters;
        self.latest = interval.summary.latency_us.clone();
        self.latency_count += self.latest.count;
        self.latency_sum_us += self.latest.mean.unwrap_or(0.0) * self.latest.count as f64;
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        let counters = serde_json::to_value(self.so_far).expect("counters are numbers");
        for (name, description) in Counters::DESCRIPTIONS {
            let (metric, count) = (format!("xgen_{name}_total"), &counters[name]);
            _ = writeln!(
                text,
                "# HELP {metric}{description}\n# TYPE {metric} counter\n{metric} {count}"
            );
        }
        const NAME: &str = "xgen_latency_seconds";
        _ = writeln!(
            text,
            "# HELP {NAME} From the scheduled time. Quantiles are of the latest interval."
        );
        _ = writeln!(text, "# TYPE {NAME} summary");
        let Distribution { p50, p90, p99, p99_9, max, .. } = self.latest;
        for (quantile, us) in [(0.5, p50), (0.9, p90), (0.99, p99), (0.999, p99_9), (1.0, max)] {
            _ = writeln!(
                text,
                "{NAME}{{quantile=\"{quantile}\"}} {}",
                us.unwrap_or(f64::NAN) / 1e6
            );
        }
        _ = writeln!(
            text,
            "{NAME}_sum {}\n{NAME}_count {}",
            self.latency_sum_us / 1e6,
            self.latency_count
        );
        text
    }
}
