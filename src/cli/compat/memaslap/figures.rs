//! Statistics in memaslap's terms: gets, sets and their total.

use std::ops::AddAssign;

use crate::stats::{Counters, OpStats};

#[derive(Default)]
pub struct ByCommand {
    pub gets: OpStats,
    pub sets: OpStats,
}

impl ByCommand {
    pub fn add(&mut self, operation: &str, stats: &OpStats) {
        *(if operation == "set" { &mut self.sets } else { &mut self.gets }) += stats;
    }

    /// Get, Set and Total.
    pub fn figures(&self) -> [(&'static str, Figures); 3] {
        let mut total = self.gets.clone();
        total += &self.sets;
        [("Get", &self.gets), ("Set", &self.sets), ("Total", &total)]
            .map(|(name, stats)| (name, Figures::of(stats)))
    }
}

impl AddAssign<&ByCommand> for ByCommand {
    fn add_assign(&mut self, other: &ByCommand) {
        self.gets += &other.gets;
        self.sets += &other.sets;
    }
}

/// Response times in microseconds, from the send.
pub struct Figures {
    pub counters: Counters,
    pub events: u64,
    pub min: u64,
    pub max: u64,
    pub mean: u64,
    pub std_dev: f64,
    pub geometric_mean: f64,
    /// Entry `i` counts the times above 2^(i-1) and up to 2^i. Trailing zeros are left out.
    pub log2: Vec<u64>,
}

impl Figures {
    fn of(stats: &OpStats) -> Self {
        let hdr = stats.service.hdr();
        let (mut log2, mut log_sum) = (Vec::new(), 0.0);
        for step in hdr.iter_recorded() {
            let (ns, count) =
                (hdr.median_equivalent(step.value_iterated_to()), step.count_at_value());
            let bucket = (ns / 1000).next_power_of_two().ilog2() as usize;
            log2.resize(log2.len().max(bucket + 1), 0);
            log2[bucket] += count;
            log_sum += (ns.max(1) as f64 / 1e3).ln() * count as f64;
        }
        let events = hdr.len();
        Self {
            counters: stats.counters,
            events,
            min: hdr.min() / 1000,
            max: hdr.max() / 1000,
            mean: (hdr.mean() / 1e3) as u64,
            std_dev: hdr.stdev() / 1e3,
            geometric_mean: if events > 0 { (log_sum / events as f64).exp() } else { 0.0 },
            log2,
        }
    }
}

pub fn per_second(amount: u64, seconds: f64) -> f64 {
    if seconds > 0.0 { amount as f64 / seconds } else { 0.0 }
}

/// Counts bytes in both directions.
pub fn mib_per_second(counters: &Counters, seconds: f64) -> f64 {
    per_second(counters.tx_bytes + counters.rx_bytes, seconds) / f64::from(1 << 20)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stats::Histogram;

    #[test]
    fn times_fall_in_the_power_of_two_that_covers_them() {
        let mut histogram = Histogram::default();
        [20_500, 32_500, 33_500, 1_000_500].into_iter().for_each(|ns| histogram.record(ns));
        let figures = Figures::of(&OpStats { service: histogram.take(), ..OpStats::default() });
        assert_eq!(figures.log2, [0, 0, 0, 0, 0, 2, 1, 0, 0, 0, 1]);
        assert_eq!((figures.events, figures.min), (4, 20));
        assert!((figures.geometric_mean - 68.74).abs() < 0.5, "{}", figures.geometric_mean);
    }
}
