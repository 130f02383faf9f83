//! A plan and a result in a few lines, for a person at a terminal.

use std::collections::BTreeSet;

use super::conclusion::{conclusion_with, condition_result, met_word, outcome, subject};
use super::grid::{FIELD_INDENT, Fields, Rows, WIDTH, field_within, grid_within, headed};
use super::{plan, table, trials};
use crate::profile::Plan;
use crate::report::figures::{amount, count, counted, marked, percent, printable, time, with_unit};
use crate::stats::{Figures, GoalResult, Measurements, Metric, Reading, Record, Summary, Trial};

const MIN_WIDTH: usize = 40;
const MAX_REASONS: usize = 1;
const OF_REPEATS: [Metric; 6] =
    [Metric::Rate, Metric::Mean, Metric::P50, Metric::P99, Metric::Errors, Metric::Hits];
const BOLD: u8 = 1;
const RED: u8 = 31;
const GREEN: u8 = 32;
const YELLOW: u8 = 33;
/// The words that are coloured in the lines with these labels.
const COLOURS: [(&str, &str, u8); 9] = [
    ("Outcome", "FAILED", RED),
    ("Outcome", "degraded", YELLOW),
    ("Outcome", "interrupted", YELLOW),
    ("Outcome", "ok", GREEN),
    ("QoS", "MISSED", RED),
    ("QoS", "met", GREEN),
    ("Verdict", "NOT VALID", RED),
    ("Verdict", "partly valid", YELLOW),
    ("Warning", "Warning", YELLOW),
];

#[derive(Clone, Copy)]
pub struct Terminal {
    pub columns: usize,
    pub has_colour: bool,
}

impl Terminal {
    fn width(self) -> usize {
        self.columns.clamp(MIN_WIDTH, WIDTH)
    }

    fn paint(self, text: &str, colour: u8) -> String {
        if self.has_colour { format!("\x1b[{colour}m{text}\x1b[0m") } else { text.into() }
    }

    fn lines(self, fields: Fields) -> String {
        let line = |(label, text): &(&str, String)| {
            let line = field_within(self.width(), label, text);
            let words = COLOURS.iter().filter(|it| it.0 == *label);
            let found =
                words.filter_map(|&(_, word, colour)| Some((line.find(word)?, word, colour)));
            match found.min() {
                Some((_, word, colour)) => line.replacen(word, &self.paint(word, colour), 1),
                None if ["Rate", "Search"].contains(label) => {
                    line[..FIELD_INDENT].to_owned()
                        + &self.paint(line[FIELD_INDENT..].trim_end(), BOLD)
                        + "\n"
                }
                None => line,
            }
        };
        fields.iter().map(line).collect()
    }

    /// Leaves out the columns that say nothing.
    fn grid(self, mut rows: Rows) -> String {
        for column in (1..rows[0].len()).rev() {
            if rows[1..].iter().all(|row| ["-", "0.00%"].contains(&row[column].as_str())) {
                rows.iter_mut().for_each(|row| drop(row.remove(column)));
            }
        }
        if rows[0].len() == 1 { String::new() } else { grid_within(self.width(), &rows) }
    }

    pub fn plan(self, plan: &Plan) -> String {
        let groups = plan.groups.iter();
        let servers = groups.clone().flat_map(|group| {
            group.addresses.iter().map(|address| format!("{} at {address}", group.protocol.name()))
        });
        let threads = BTreeSet::from_iter(groups.clone().flat_map(|group| &group.threads));
        let users: u64 = groups.clone().flat_map(|it| &it.users).map(|it| it.population).sum();
        let each = if groups.clone().any(|it| it.cluster.is_some()) { " to each node" } else { "" };
        let clients = match users {
            0 => counted(groups.map(|it| it.all_connections() as u64).sum(), "connection") + each,
            _ => counted(users, "user"),
        };
        let text = format!(
            "{}: {}, {}, {clients}",
            Vec::from_iter(BTreeSet::from_iter(servers)).join(", "),
            plan::length(plan),
            counted(threads.len() as u64, "thread")
        );
        let notes = plan.notes.iter().map(|note| ("Note", note.clone()));
        self.lines([("Loading", text)].into_iter().chain(notes).collect())
    }

    pub fn result(self, record: &Record) -> String {
        let run = &record.measurements;
        let first = ("Outcome", outcome(record));
        let mut sections = match record.curve() {
            // Many trials fill the screen, so the answer comes last.
            Some(curve) => vec![
                self.lines(vec![first]),
                self.grid(trial_rows(curve)),
                self.lines(
                    record.search.iter().flat_map(trials::findings).take(1 + MAX_REASONS).collect(),
                ),
            ],
            None => {
                vec![self.lines([vec![first], totals(record)].concat()), self.grid(times(record))]
            }
        };
        if record.curve().is_none() {
            let groups = run.groups.iter().map(|it| (&it.name, &it.summary)).collect();
            let servers = run.servers.iter().map(|it| (&it.address, &it.summary)).collect();
            let parts: [(_, Vec<_>); 3] = [
                ("Operation", run.operations.iter().collect()),
                ("Group", groups),
                ("Server", servers),
            ];
            let several = parts.into_iter().filter(|(_, parts)| parts.len() > 1);
            sections.extend(several.map(|(kind, parts)| self.grid(breakdown(kind, parts))));
            sections.push(self.grid(table::video(&run.video)));
            sections.extend(
                record.repeats.as_deref().map(|runs| self.grid(trials::spreads(runs, &OF_REPEATS))),
            );
            sections.push(self.lines(conclusion(run)));
        }
        sections.retain(|section| !section.is_empty());
        let text = sections.join("\n");
        let marks =
            [("≥", "≥ a lower bound, since some got no reply"), ("s?", "? too few samples")];
        let used = marks.iter().filter(|it| text.contains(it.0)).map(|it| it.1.to_owned());
        let key = used.reduce(|all, it| format!("{all}; {it}")).map(|it| ("Marks", it));
        text.clone() + &self.lines(key.into_iter().collect())
    }
}

fn totals(record: &Record) -> Fields {
    let Measurements { total, elapsed_s, .. } = &record.measurements;
    let counters = &total.counters;
    let megabytes = |bytes: u64| amount(bytes as f64 / 1e6 / elapsed_s.max(1e-9));
    let planned = record.planned_rate_per_s.map(|rate| format!(" ({} planned)", amount(rate)));
    let mut failures = vec![
        (counters.errors, "errors"),
        (counters.timeouts, "timeouts"),
        (counters.unsent, "unsent"),
    ];
    failures.retain(|it| it.0 > 0);
    let errors = if failures.is_empty() { "no errors".into() } else { table::listed(&failures) };
    let of_repeats = if record.repeats.is_some() { " in the run shown" } else { "" };
    let mut fields = vec![
        (
            "Rate",
            format!("{} ok replies/s{}", amount(total.rate_per_s), planned.unwrap_or_default()),
        ),
        (
            "Transfer",
            format!(
                "{} MB/s in, {} MB/s out",
                megabytes(counters.rx_bytes),
                megabytes(counters.tx_bytes)
            ),
        ),
        (
            "Requests",
            format!("{} in {elapsed_s:.2} s{of_repeats}, {errors}", count(total.scheduled)),
        ),
    ];
    let says_something = |label: &str| match label {
        "Hit ratio" => counters.hit_ratio().is_some(),
        "Statuses" => total.statuses.keys().any(|status| status != "200"),
        "Back end" => record.measurements.backend.name != "socket",
        _ => !["Run", "Rate", "Requests", "Loss", "In flight", "Bytes"].contains(&label),
    };
    fields.extend(
        table::totals(record)
            .into_iter()
            .chain(table::heading(record))
            .filter(|it| says_something(it.0)),
    );
    fields
}

fn cells(figures: Figures, metrics: &[Metric]) -> impl Iterator<Item = String> {
    metrics
        .iter()
        .map(move |metric| marked(metric.read(figures), |it| with_unit(it, metric.unit())))
}

fn headings<'a>(first: &'a str, metrics: &[Metric]) -> Vec<&'a str> {
    [first].into_iter().chain(metrics.iter().map(|it| it.name())).collect()
}

fn times(record: &Record) -> Rows {
    use Metric::{Max, Mean, P50, P90, P99, P99_9};
    const SHOWN: &[Metric] = &[Mean, P50, P90, P99, P99_9, Max];
    let total = &record.measurements.total;
    let has_waits = total.send_lag_us.p99 > total.latency_us.p99.map(|p99| p99 / 20.0);
    let rows = [("Latency", &total.latency_us)]
        .into_iter()
        .chain(has_waits.then_some(("From send", &total.service_us)));
    let row = |(name, latency_us)| {
        [format!("{name:9}")]
            .into_iter()
            .chain(cells(Figures { latency_us, ..Figures::of(total) }, SHOWN))
            .collect()
    };
    headed(&headings("", SHOWN), rows.map(row))
}

fn breakdown(kind: &str, parts: Vec<(&String, &Summary)>) -> Rows {
    const SHOWN: &[Metric] =
        &[Metric::Rate, Metric::Hits, Metric::Errors, Metric::P50, Metric::P99];
    let row = |(name, summary): (&String, &Summary)| {
        [printable(name)].into_iter().chain(cells(Figures::of(summary), SHOWN)).collect()
    };
    headed(&headings(kind, SHOWN), parts.into_iter().map(row))
}

fn trial_rows(curve: &[Trial]) -> Rows {
    const SHOWN: &[Metric] =
        &[Metric::Rate, Metric::Errors, Metric::P50, Metric::P99, Metric::P99_9];
    let row = |trial: &Trial| {
        let load = [trials::load(trial.offered_per_s, trial.users, trial.speed)].into_iter();
        load.chain(cells(trial.figures(), SHOWN)).chain([trials::outcome(trial).into()]).collect()
    };
    headed(&[headings("Offered", SHOWN), vec!["outcome"]].concat(), curve.iter().map(row))
}

/// The verdict's reasons share a remedy, so the first is enough.
fn conclusion(run: &Measurements) -> Fields {
    let (mut fields, mut reasons) = (conclusion_with(run, targets(run)), 0);
    fields.retain_mut(|(label, text)| {
        let is_reason = label.trim() == "reason";
        reasons += usize::from(is_reason);
        if is_reason && reasons == MAX_REASONS && run.verdict.reasons.len() > MAX_REASONS {
            *text += "; -v shows more";
        }
        !is_reason || reasons <= MAX_REASONS
    });
    fields
}

fn targets(run: &Measurements) -> Fields {
    let Some(qos) = &run.qos else { return Vec::new() };
    let latencies =
        qos.targets.iter().filter(|it| it.target.decides).map(|it| latency_target(run, it));
    latencies.chain(qos.conditions.iter().map(condition_result)).map(|text| ("QoS", text)).collect()
}

fn latency_target(run: &Measurements, result: &GoalResult) -> String {
    let GoalResult { target, within, met, .. } = result;
    let Some(limit) = target.latency_us else {
        let (within, needed) = (percent(*within), target.percentile);
        return format!(
            "{within} of operations within their limits, goal {needed}%: {}",
            met_word(*met)
        );
    };
    let summary =
        target.operation.as_ref().map_or(Some(&run.total), |name| run.operations.get(name));
    let reading = summary.filter(|it| it.latency_us.count > 0).and_then(|summary| {
        let stats = summary.to_stats().ok()?;
        let value = stats.latency.hdr().value_at_quantile(target.percentile / 100.0) as f64 / 1e3;
        Some(Reading {
            value,
            is_lower_bound: summary.latency_us.is_lower_bound(value),
            is_thin: target.percentile < 100.0
                && summary.latency_us.is_thin_at(target.percentile / 100.0),
        })
    });
    let figure =
        if target.percentile == 100.0 { "max".into() } else { format!("p{}", target.percentile) };
    let cause = (!met && reading.is_some_and(|it| it.value <= limit))
        .then(|| format!("; counting errors and outages, only {} were in time", percent(*within)));
    format!(
        "{} {}, goal under {}: {}{}",
        subject(target.operation.as_ref(), &figure),
        marked(reading, time),
        time(limit),
        met_word(*met),
        cause.unwrap_or_default()
    )
}
