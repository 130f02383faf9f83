//! Comma-separated values.

use std::io::{self, Write};

use super::printable;
use super::text::trials::outcome;
use crate::run::Sample;
use crate::stats::{Interval, Trial};

/// Escapes text so that neither a terminal nor a spreadsheet interprets it.
fn text(text: &str) -> String {
    let text = printable(text);
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text }
}

fn number(number: Option<impl ToString>) -> String {
    number.map(|number| number.to_string()).unwrap_or_default()
}

/// Unlike the crate's own conversion, this keeps the kind of error.
fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

pub fn write_samples<'a>(
    samples: impl Iterator<Item = Sample<'a>>,
    out: impl Write,
) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    let headings =
        ["time_us", "group", "worker", "server", "operation", "key", "key_bytes", "value_bytes"];
    writer.write_record(headings).map_err(io_error)?;
    for sample in samples {
        let row = [
            number(sample.due.map(|ns| ns as f64 / 1e3)),
            text(sample.group),
            sample.worker.to_string(),
            text(&sample.server),
            text(sample.operation),
            text(&sample.keys.join(" ")),
            number(sample.keys.first().map(String::len)),
            number(sample.value_len),
        ];
        writer.write_record(row).map_err(io_error)?;
    }
    writer.flush()
}

type Column<Row> = (&'static str, fn(&Row) -> String);

const INTERVAL_COLUMNS: &[Column<Interval>] = &[
    ("start_s", |it| it.start_s.to_string()),
    ("length_s", |it| it.length_s.to_string()),
    ("offered_per_s", |it| number(it.offered_per_s)),
    ("rate_per_s", |it| it.summary.rate_per_s.to_string()),
    ("scheduled", |it| it.summary.scheduled.to_string()),
    ("sent", |it| it.summary.counters.sent.to_string()),
    ("unsent", |it| it.summary.counters.unsent.to_string()),
    ("ok", |it| it.summary.counters.ok.to_string()),
    ("errors", |it| it.summary.counters.errors.to_string()),
    ("timeouts", |it| it.summary.counters.timeouts.to_string()),
    ("hits", |it| it.summary.counters.hits.to_string()),
    ("misses", |it| it.summary.counters.misses.to_string()),
    ("tx_bytes", |it| it.summary.counters.tx_bytes.to_string()),
    ("rx_bytes", |it| it.summary.counters.rx_bytes.to_string()),
    ("hit_ratio", |it| number(it.summary.counters.hit_ratio())),
    ("loss", |it| number(it.summary.counters.loss())),
    ("outstanding", |it| number(it.summary.outstanding)),
    ("latency_mean_us", |it| number(it.summary.latency_us.mean)),
    ("latency_p50_us", |it| number(it.summary.latency_us.p50)),
    ("latency_p90_us", |it| number(it.summary.latency_us.p90)),
    ("latency_p95_us", |it| number(it.summary.latency_us.p95)),
    ("latency_p99_us", |it| number(it.summary.latency_us.p99)),
    ("latency_p99_9_us", |it| number(it.summary.latency_us.p99_9)),
    ("latency_p99_99_us", |it| number(it.summary.latency_us.p99_99)),
    ("latency_max_us", |it| number(it.summary.latency_us.max)),
    ("latency_lower_bound_from_us", |it| number(it.summary.latency_us.lower_bound_from)),
    ("service_p50_us", |it| number(it.summary.service_us.p50)),
    ("service_p99_us", |it| number(it.summary.service_us.p99)),
    ("send_lag_p99_us", |it| number(it.summary.send_lag_us.p99)),
    ("byte_hit_ratio", |it| number(it.summary.counters.byte_hit_ratio())),
    ("trace_hit_ratio", |it| number(it.summary.counters.trace_hit_ratio())),
];

const TRIAL_COLUMNS: &[Column<Trial>] = &[
    ("offered_per_s", |it| it.offered_per_s.to_string()),
    ("users", |it| number(it.users)),
    ("rate_per_s", |it| it.rate_per_s.to_string()),
    ("outcome", |it| outcome(it).into()),
    ("valid", |it| it.verdict.valid.to_string()),
    ("errors", |it| it.errors.to_string()),
    ("failed", |it| number(it.failed)),
    ("loss", |it| number(it.loss)),
    ("hit_ratio", |it| number(it.hit_ratio)),
    ("latency_mean_us", |it| number(it.latency_us.mean)),
    ("latency_p50_us", |it| number(it.latency_us.p50)),
    ("latency_p90_us", |it| number(it.latency_us.p90)),
    ("latency_p95_us", |it| number(it.latency_us.p95)),
    ("latency_p99_us", |it| number(it.latency_us.p99)),
    ("latency_p99_9_us", |it| number(it.latency_us.p99_9)),
    ("latency_p99_99_us", |it| number(it.latency_us.p99_99)),
    ("latency_max_us", |it| number(it.latency_us.max)),
    ("latency_lower_bound_from_us", |it| number(it.latency_us.lower_bound_from)),
    ("speed", |it| number(it.speed)),
];

pub fn intervals(intervals: &[Interval]) -> String {
    table(INTERVAL_COLUMNS, intervals)
}

pub fn trials(trials: &[Trial]) -> String {
    table(TRIAL_COLUMNS, trials)
}

/// No cell has text from a user or a server, so none needs quoting.
fn table<Row>(columns: &[Column<Row>], rows: &[Row]) -> String {
    let line = |cell: &dyn Fn(&Column<Row>) -> String| {
        columns.iter().map(cell).collect::<Vec<_>>().join(",") + "\n"
    };
    let rows = rows.iter().map(|row| line(&|(_, figure)| figure(row)));
    line(&|(name, _)| name.to_string()) + &rows.collect::<String>()
}
