//! The lines that show a run as it goes.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::report::figures::{amount, count, micros, percent};
use crate::run::Progress;
use crate::stats::{Counters, Interval};

const PRELOAD_LINE_GAP: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct ProgressLines {
    last_preload_line: Option<Instant>,
}

impl ProgressLines {
    /// The line for this event. Preload lines are limited to one a second.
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
        interval.end_s(),
        amount(summary.rate_per_s),
        micros(latency, latency.p50),
        micros(latency, latency.p99),
    );
    line.extend(counters.hit_ratio().map(|ratio| format!("   hits {}", percent(Some(ratio)))));
    let problems = [
        ("errors", counters.errors),
        ("timeouts", counters.timeouts),
        ("unsent", counters.unsent),
        ("resets", counters.resets),
        ("failures to connect", counters.connect_failures),
    ];
    for (name, number) in problems.into_iter().filter(|&(_, number)| number > 0) {
        line += &format!("   {name} {}", count(number));
    }
    line
}

/// A few lines that are redrawn in place on a terminal.
#[derive(Default)]
pub struct LiveView {
    so_far: Counters,
    /// The latest intervals' rates and p99s.
    history: VecDeque<[f64; 2]>,
}

impl LiveView {
    const HISTORY: usize = 30;

    pub fn update(&mut self, interval: &Interval) -> String {
        let (summary, latency) = (&interval.summary, &interval.summary.latency_us);
        self.so_far += &summary.counters;
        self.history.push_back([summary.rate_per_s, latency.p99.unwrap_or(0.0)]);
        self.history.drain(..self.history.len().saturating_sub(Self::HISTORY));
        let offered = interval.offered_per_s.map(|rate| format!(" of {}", amount(rate)));
        let rate = format!("{}/s{}", amount(summary.rate_per_s), offered.unwrap_or_default());
        let [p50, p99, p99_9, max] =
            [latency.p50, latency.p99, latency.p99_9, latency.max].map(|it| micros(latency, it));
        let (now, all) = (&summary.counters, &self.so_far);
        let both = |share: fn(&Counters) -> Option<f64>| {
            format!("{}, {} so far", percent(share(now)), percent(share(all)))
        };
        [
            format!("rate    {rate:<30}{}", self.sparkline(0)),
            format!("p99     {:<30}{}", format!("{p99} µs"), self.sparkline(1)),
            format!("        p50 {p50} µs, p99.9 {p99_9} µs, max {max} µs"),
            format!("hits    {}", both(Counters::hit_ratio)),
            format!("loss    {}", both(Counters::loss)),
            format!("errors  {}, {} so far", count(now.errors), count(all.errors)),
        ]
        .join("\n")
    }

    fn sparkline(&self, column: usize) -> String {
        const BARS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
        let figures = self.history.iter().map(|row| row[column]);
        let highest = figures.clone().fold(f64::MIN_POSITIVE, f64::max);
        figures.map(|figure| BARS[(figure / highest * 7.0).round() as usize]).collect()
    }
}
