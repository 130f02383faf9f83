//! A trace in words.

use std::collections::BTreeMap;
use std::time::Duration;

use super::grid::{Fields, lines};
use crate::profile::units::format_duration;
use crate::report::figures::{amount, count, counted, percent};
use crate::workload::trace::{Description, Sizes};

/// The commonest first.
fn by_count(counts: &BTreeMap<String, u64>, show: impl Fn(u64, &str) -> String) -> String {
    let mut all = Vec::from_iter(counts);
    all.sort_by_key(|it| std::cmp::Reverse(it.1));
    Vec::from_iter(all.iter().map(|(name, number)| show(**number, name))).join("; ")
}

/// A line for each of the two that has any.
pub fn left_out(skipped: &BTreeMap<String, u64>, changed: &BTreeMap<String, u64>) -> Fields {
    let kinds =
        [("Skipped", skipped), ("Changed", changed)].into_iter().filter(|it| !it.1.is_empty());
    kinds
        .map(|(label, counts)| {
            (label, by_count(counts, |number, reason| format!("{} {reason}", count(number))))
        })
        .collect()
}

pub fn description(trace: &Description, has_times: bool) -> String {
    let Description { requests, span_s, peak, outcomes: [misses, hits], .. } = *trace;
    let share = |part: u64, whole: u64| percent(Some(part as f64 / whole as f64));
    let sizes = |label, it: &Sizes| {
        let [min, p50, p99, max] =
            [it.min, it.at_quantile(0.5)?, it.at_quantile(0.99)?, it.max].map(count);
        Some((label, format!("{min} to {max} bytes, p50 {p50}, p99 {p99}")))
    };
    let is_timed = has_times && requests > 0 && span_s > 0.0;
    let span = format_duration(Duration::from_millis((span_s * 1e3) as u64));
    let fields = [
        Some((
            "Trace",
            counted(requests, "request")
                + &if is_timed { format!(" in {span}") } else { String::new() },
        )),
        is_timed.then(|| {
            (
                "  rate",
                format!(
                    "{}/s on average, {} in its busiest second",
                    amount(requests as f64 / span_s),
                    count(peak)
                ),
            )
        }),
        (requests > 0).then(|| {
            (
                "  mix",
                by_count(&trace.mix, |number, name| {
                    format!("{} {name} ({})", count(number), share(number, requests))
                }),
            )
        }),
        sizes("  keys", &trace.keys),
        sizes("  values", &trace.values),
        (hits + misses > 0)
            .then(|| ("  hits", format!("{} as recorded", share(hits, hits + misses)))),
    ];
    lines(
        fields
            .into_iter()
            .flatten()
            .chain(left_out(&trace.tally.skipped, &trace.tally.changed))
            .collect(),
    )
}
