//! The lines that show a run as it goes.

use std::time::{Duration, Instant};

use super::figures::{amount, count, micros};
use crate::run::Progress;
use crate::stats::Interval;

const PRELOAD_LINE_GAP: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct ProgressLines {
    last_preload_line: Option<Instant>,
}

impl ProgressLines {
    /// The line for this event, unless one like it was given a moment ago.
    pub fn line(&mut self, progress: &Progress<'_>, now: Instant) -> Option<String> {
        match *progress {
            Progress::Preload { stored, total } => {
                let recent = self.last_preload_line.is_some_and(|at| now < at + PRELOAD_LINE_GAP);
                if recent && stored < total {
                    return None;
                }
                self.last_preload_line = Some(now);
                Some(format!("preloaded {} of {} keys", count(stored), count(total)))
            }
            Progress::Warmup => Some("warming up".to_owned()),
            Progress::Interval(interval) => Some(interval_line(interval)),
        }
    }
}

fn interval_line(interval: &Interval) -> String {
    let summary = &interval.summary;
    let (latency, counters) = (&summary.latency_us, &summary.counters);
    let mut line = format!(
        "{:6.1} s {:>10}/s   p50 {:>7} µs   p99 {:>7} µs",
        interval.start_s + interval.length_s,
        amount(summary.rate_per_s),
        micros(latency, latency.p50),
        micros(latency, latency.p99),
    );
    let troubles = [
        ("errors", counters.errors),
        ("timeouts", counters.timeouts),
        ("unsent", counters.unsent),
        ("resets", counters.resets),
        ("failures to connect", counters.connect_failures),
    ];
    for (name, number) in troubles.into_iter().filter(|&(_, number)| number > 0) {
        line += &format!("   {name} {}", count(number));
    }
    line
}
