//! A run's intervals, kept to a bounded number however long it lasts.

use super::Interval;

/// So many of the latest intervals stay as they are, and at most as many older ones are kept.
const KEPT: usize = 256;

/// Older intervals are joined into wider ones, which start at multiples of a power of two. Machines
/// that run side by side therefore keep the same boundaries.
#[derive(Default)]
pub struct Timeline {
    intervals: Vec<Interval>,
    doublings: i32,
}

impl Timeline {
    pub fn push(&mut self, interval: Interval) -> &Interval {
        if let Some(previous) = self.intervals.last_mut() {
            previous.operations.clear();
        }
        self.intervals.push(interval);
        if self.intervals.len() > 2 * KEPT {
            let latest = self.intervals.split_off(self.intervals.len() - KEPT);
            self.coarsen();
            self.intervals.extend(latest);
        }
        &self.intervals[self.intervals.len() - 1]
    }

    fn coarsen(&mut self) {
        let together = |doublings: i32| {
            let slot = move |interval: &Interval| (interval.start_s / 2f64.powi(doublings)).floor();
            self.intervals.chunk_by(move |a, b| slot(a) == slot(b))
        };
        while together(self.doublings).count() > KEPT * 3 / 4 {
            self.doublings += 1;
        }
        let join = |parts: &[Interval]| match parts {
            [first, .., last] => Interval::sum(parts, first.start_s, last.end_s())
                .expect("this run wrote the histograms"),
            _ => parts[0].clone(),
        };
        self.intervals = together(self.doublings).map(join).collect();
    }

    pub fn into_intervals(self) -> Vec<Interval> {
        self.intervals
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stats::{OpStats, Summary};

    #[test]
    fn a_day_takes_a_bounded_number_of_intervals_and_loses_nothing() {
        let mut stats = OpStats::default();
        (stats.counters.ok, stats.ok_in_window) = (3, 3);
        let summary = Summary::of(&stats, 1.0);
        let mut timeline = Timeline::default();
        for second in 0..86_400 {
            let (start_s, summary) = (f64::from(second), summary.clone());
            timeline.push(Interval {
                start_s,
                length_s: 1.0,
                offered_per_s: Some(4.0),
                summary,
                ..Interval::default()
            });
            assert!(timeline.intervals.len() <= 2 * KEPT);
        }
        let intervals = timeline.into_intervals();
        assert_eq!(intervals.iter().map(|it| it.summary.counters.ok).sum::<u64>(), 3 * 86_400);
        assert!(intervals.windows(2).all(|pair| pair[0].end_s() == pair[1].start_s));
        assert!(
            intervals
                .iter()
                .all(|it| it.summary.rate_per_s == 3.0 && it.offered_per_s == Some(4.0))
        );
        assert_eq!(
            (intervals[0].length_s, intervals[intervals.len() - KEPT].length_s),
            (512.0, 1.0)
        );
    }
}
