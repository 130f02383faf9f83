//! Several results side by side.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::conclusion::{Validity, status_word};
use super::grid::{Rows, field, grid};
use super::table;
use crate::report::figures::{
    amount, count, mean_micros, optional, percent, percentile, printable,
};
use crate::stats::{Distribution, Record, RunOutcome};

/// A result, and the name under which it is shown.
#[derive(Clone, Copy)]
pub struct Named<'a> {
    pub name: &'a str,
    pub record: &'a Record,
}

/// A, B, … Z, AA, AB, …
pub fn letter(position: usize) -> String {
    let before = (position / 26).checked_sub(1).map(letter).unwrap_or_default();
    format!("{before}{}", char::from(b'A' + (position % 26) as u8))
}

/// One result's own table, or the differences of several.
pub fn text(results: &[Named]) -> String {
    if let [only] = results {
        return table::result(only.record);
    }
    let names = results.iter().enumerate().map(|(at, it)| field(&letter(at), it.name));
    let figures = grid(&figures(results));
    let figures = figures.lines().chain([NOTE]).map(|line| format!("{}\n", line.trim_end()));
    let mut sections: Vec<String> = vec![names.collect(), figures.collect()];
    let settings = settings(results);
    let lines = settings[1..].iter().map(|row| {
        let values = row[1..].iter().enumerate().map(|(at, it)| format!("{} {it}", letter(at)));
        field("Differs", &format!("{}: {}", row[0], values.collect::<Vec<_>>().join(", ")))
    });
    sections.extend((settings.len() > 1).then(|| lines.collect()));
    sections.join("\n")
}

pub const NOTE: &str =
    "Changes are from A. None is given for a lower bound (≥) or a figure with too few samples (?).";

/// A figure's text, and its value if that is reliable enough to compare.
type Figure = (String, Option<f64>);

fn latency(record: &Record, name: &str, pick: fn(&Distribution) -> Option<f64>) -> Figure {
    let times = &record.measurements.total.latency_us;
    let reliable = pick(times).filter(|&it| !times.is_thin(name) && !times.is_lower_bound(it));
    (percentile(times, name, pick(times)), reliable)
}

fn number(value: Option<f64>) -> Figure {
    (optional(value.map(amount)), value)
}

fn words(text: impl ToString) -> Figure {
    (text.to_string(), None)
}

fn peak(record: &Record) -> Figure {
    match &record.search {
        Some(search) if search.limited_by != crate::stats::Limit::Server => {
            words(optional(search.rate_per_s.map(|rate| format!("≥{}", amount(rate)))))
        }
        search => number(search.as_ref().and_then(|it| it.rate_per_s)),
    }
}

type Measure = (&'static str, fn(&Record) -> Figure);

const MEASURES: &[Measure] = &[
    ("Outcome", |it| words(status_word(RunOutcome::of(it).status))),
    ("Peak rate/s", peak),
    ("Planned/s", |it| number(it.planned_rate_per_s)),
    ("ok/s", |it| number(Some(it.measurements.total.rate_per_s))),
    ("Mean µs", |it| {
        let times = &it.measurements.total.latency_us;
        (mean_micros(times), times.mean.filter(|_| times.lower_bound_from.is_none()))
    }),
    ("p50 µs", |it| latency(it, "p50", |times| times.p50)),
    ("p90 µs", |it| latency(it, "p90", |times| times.p90)),
    ("p99 µs", |it| latency(it, "p99", |times| times.p99)),
    ("p99.9 µs", |it| latency(it, "p99_9", |times| times.p99_9)),
    ("p99.99 µs", |it| latency(it, "p99_99", |times| times.p99_99)),
    ("Max µs", |it| latency(it, "max", |times| times.max)),
    ("In flight", |it| number(it.measurements.total.outstanding)),
    ("Hit ratio", |it| words(percent(it.measurements.total.counters.hit_ratio()))),
    ("Loss", |it| words(percent(it.measurements.total.counters.loss()))),
    ("Errors", |it| words(count(it.measurements.total.counters.errors))),
    ("Seconds", |it| words(format!("{:.2}", it.measurements.elapsed_s))),
    ("QoS", |it| {
        let qos = it.measurements.qos.as_ref();
        words(optional(qos.map(|qos| if qos.met { "met" } else { "MISSED" })))
    }),
    ("Verdict", |it| words(Validity::of(&it.measurements).word())),
    ("Ending", |it| match &it.measurements {
        run if run.failure.is_some() => words("FAILED"),
        run => words(if run.interrupted { "interrupted" } else { "complete" }),
    }),
];

/// A row for each figure that any result has, and a column for each result and each change.
pub fn figures(results: &[Named]) -> Rows {
    let mut headings = vec!["Result".to_owned(), letter(0)];
    headings.extend((1..results.len()).flat_map(|at| [letter(at), "change".into()]));
    let rows = MEASURES.iter().filter_map(|(name, measure)| {
        let figures: Vec<Figure> = results.iter().map(|it| measure(it.record)).collect();
        let ((shown, base), others) = figures.split_first()?;
        let mut row = vec![name.to_string(), shown.clone()];
        for (shown, value) in others {
            let change = base.filter(|&base| base > 0.0).zip(*value);
            let change = change.map(|(base, new)| format!("{:+.1}%", (new / base - 1.0) * 100.0));
            row.extend([shown.clone(), change.unwrap_or_default()]);
        }
        figures.iter().any(|figure| *figure != number(None)).then_some(row)
    });
    std::iter::once(headings).chain(rows).collect()
}

/// The settings in which the results differ, under a row of headings.
pub fn settings(results: &[Named]) -> Rows {
    let of = |result: &Named| {
        let mut settings = BTreeMap::new();
        flatten("", &result.record.profile, &mut settings);
        settings.insert("back end".into(), table::backend(&result.record.measurements.backend));
        settings.insert("host".into(), optional(result.record.host.name.as_ref()));
        settings.insert("xgen".into(), result.record.version.clone());
        settings
    };
    let all: Vec<_> = results.iter().map(of).collect();
    let keys: BTreeSet<&String> = all.iter().flat_map(BTreeMap::keys).collect();
    let differing =
        keys.into_iter().filter(|&key| all.iter().any(|it| it.get(key) != all[0].get(key)));
    let rows = differing.map(|key| {
        let values = all.iter().map(|it| printable(&optional(it.get(key))));
        std::iter::once(printable(key)).chain(values).collect()
    });
    let headings = std::iter::once("Setting".into()).chain((0..results.len()).map(letter));
    std::iter::once(headings.collect()).chain(rows).collect()
}

/// Flattens a profile into dotted keys, as `--set` takes them.
pub fn flatten(key: &str, value: &Value, into: &mut BTreeMap<String, String>) {
    let below = |name: &str| if key.is_empty() { name.into() } else { format!("{key}.{name}") };
    match value {
        Value::Object(table) => table.iter().for_each(|(name, it)| flatten(&below(name), it, into)),
        Value::Array(list) if list.iter().any(Value::is_object) => {
            list.iter().enumerate().for_each(|(at, it)| flatten(&below(&at.to_string()), it, into))
        }
        Value::String(text) => drop(into.insert(key.into(), text.clone())),
        other => drop(into.insert(key.into(), other.to_string())),
    }
}
