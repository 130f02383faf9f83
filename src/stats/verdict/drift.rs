//! Whether latency had settled.

use crate::stats::Interval;

const MIN_INTERVALS: usize = 6;
const MIN_CHANGE: f64 = 1.2;

/// A warning, if at a steady rate every median of the last third lies beyond the typical one of the
/// middle third, which in turn lies beyond every one of the first.
pub fn drift(intervals: &[Interval], has_closed_loop: bool) -> Option<String> {
    let rates = intervals.iter().map(|interval| interval.offered_per_s.unwrap_or(0.0));
    let is_steady = rates.clone().fold(0.0, f64::max) <= 1.01 * rates.fold(f64::INFINITY, f64::min);
    let medians: Vec<f64> = intervals.iter().filter_map(|it| it.summary.latency_us.p50).collect();
    if !is_steady || medians.len() < MIN_INTERVALS {
        return None;
    }
    let third = medians.len() / 3;
    let [first, middle, last] =
        [0, (medians.len() - third) / 2, medians.len() - third].map(|from| {
            let mut part = medians[from..from + third].to_vec();
            part.sort_by(f64::total_cmp);
            part
        });
    let typical = |part: &[f64]| part[third / 2];
    let rises = |low: &[f64], high: &[f64]| {
        low[third - 1] < typical(&middle)
            && typical(&middle) < high[0]
            && typical(high) > MIN_CHANGE * typical(low)
    };
    let (verb, remedy) = match (rises(&first, &last), rises(&last, &first)) {
        (true, _) if has_closed_loop => ("rising", "run for longer"),
        (true, _) => ("rising", "a queue may be growing, so lower the rate or run for longer"),
        (_, true) => ("falling", "give a longer experiment.warmup"),
        _ => return None,
    };
    Some(format!(
        "latency was still {verb}: the median went from {:.0} µs in the first third of the run to \
         {:.0} µs in the last; {remedy}",
        typical(&first),
        typical(&last)
    ))
}
