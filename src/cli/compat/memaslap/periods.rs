//! The tables that `-S` prints during a run.

use std::time::Duration;

use super::figures::{ByCommand, Figures, mib_per_second, per_second};
use crate::stats::Interval;

const HEADINGS: &str = "Type     Time(s)  Ops          TPS(ops/s)   Net(M/s)   Get_miss   \
                        Min(us)  Max(us)    Avg(us)    Std_dev    Geo_dist  ";

pub struct Periods {
    every_s: f64,
    start_s: f64,
    period: ByCommand,
    global: ByCommand,
}

impl Periods {
    pub fn new(every: Duration) -> Self {
        let (period, global) = Default::default();
        Self { every_s: every.as_secs_f64(), start_s: 0.0, period, global }
    }

    /// Returns the tables if this interval completes a period.
    pub fn add(&mut self, interval: &Interval) -> Option<String> {
        interval.operations.iter().for_each(|(name, stats)| self.period.add(name, stats));
        let end_s = interval.end_s();
        if end_s < ((self.start_s / self.every_s).floor() + 1.0) * self.every_s {
            return None;
        }
        let period = std::mem::take(&mut self.period);
        let length_s = end_s - std::mem::replace(&mut self.start_s, end_s);
        self.global += &period;
        let table = |((name, period), (_, global))| {
            let rows = row("Period", &period, length_s) + &row("Global", &global, end_s);
            format!("{name} Statistics\n{HEADINGS}\n{rows}\n")
        };
        Some(period.figures().into_iter().zip(self.global.figures()).map(table).collect())
    }
}

fn row(kind: &str, figures: &Figures, seconds: f64) -> String {
    let Figures { counters, min, max, mean, std_dev, geometric_mean, .. } = figures;
    let (ops, misses) = (counters.ok, counters.misses);
    let (tps, net) = (per_second(ops, seconds), mib_per_second(counters, seconds));
    format!(
        "{kind:<8} {seconds:<8.0} {ops:<12} {tps:<12.0} {net:<10.1} {misses:<10} {min:<8} \
         {max:<10} {mean:<10} {std_dev:<10.2} {geometric_mean:.2}\n"
    )
}
