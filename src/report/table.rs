//! The final table.

use super::figures::{
    amount, count, mean_micros, micros, optional, percent, percentile, printable,
};
use super::grid::{field, grid};
use super::trials;
use crate::stats::{BackendInfo, Distribution, Measurements, Qos, Record, Summary, WorkerSummary};

pub fn result(record: &Record) -> String {
    let measurements = &record.measurements;
    let mut sections = vec![
        heading(record) + &totals(record),
        times(&measurements.total),
        breakdown("Operation", measurements.operations.iter()),
    ];
    if measurements.groups.len() > 1 {
        let groups = measurements.groups.iter().map(|group| (&group.name, &group.summary));
        sections.push(breakdown("Group", groups));
    }
    if measurements.servers.len() > 1 {
        let servers = measurements.servers.iter().map(|server| (&server.address, &server.summary));
        sections.push(breakdown("Server", servers));
    }
    sections.extend([workers(&measurements.workers), conclusion(measurements)]);
    sections.extend(record.search.as_ref().map(trials::search));
    sections.extend(record.sweep.as_deref().map(trials::trials));
    sections.join("\n")
}

fn heading(record: &Record) -> String {
    let measurements = &record.measurements;
    let ending = if measurements.interrupted { ", interrupted" } else { "" };
    let run =
        format!("{}: {:.2} s{ending}, seed {}", record.name(), measurements.elapsed_s, record.seed);
    field("Run", &run) + &field("Back end", &backend(&measurements.backend))
}

fn backend(backend: &BackendInfo) -> String {
    let mut text = backend.name.to_owned();
    text.extend(backend.interface.iter().map(|interface| format!(" on {interface}")));
    text.extend(backend.mode.iter().map(|mode| format!(", {mode} mode")));
    if !backend.steering.is_empty() {
        text += &format!("; steering: {}", backend.steering);
    }
    text
}

fn totals(record: &Record) -> String {
    let Measurements { total, workers, .. } = &record.measurements;
    let counters = &total.counters;
    let offered = record.planned_rate_per_s.map(|rate| format!(" ({}/s planned)", amount(rate)));
    let rate = format!("{} ok replies/s{}", amount(total.rate_per_s), offered.unwrap_or_default());
    let requests = [
        (total.scheduled, "scheduled"),
        (counters.sent, "sent"),
        (counters.ok, "ok"),
        (counters.errors, "errors"),
        (counters.timeouts, "timeouts"),
        (counters.unsent, "unsent"),
    ];
    let keys = listed(&[(counters.hits, "hits"), (counters.misses, "misses")]);
    let mut text = [
        field("Rate", &rate),
        field("Requests", &listed(&requests)),
        field("Hit ratio", &format!("{} ({keys})", percent(counters.hit_ratio()))),
        field("Loss", &percent(counters.loss())),
        field("In flight", &format!("{} on average", optional(total.outstanding.map(amount)))),
        field("Bytes", &listed(&[(counters.tx_bytes, "sent"), (counters.rx_bytes, "received")])),
    ]
    .concat();
    let mut oddities = vec![
        (counters.late, "late"),
        (counters.duplicates, "duplicates"),
        (counters.strays, "strays"),
    ];
    oddities.retain(|&(number, _)| number > 0);
    if !oddities.is_empty() {
        text += &field("Replies", &listed(&oddities));
    }
    if counters.verified + counters.verify_failed > 0 {
        let values =
            [(counters.verified, "verified"), (counters.verify_failed, "failed verification")];
        text += &field("Values", &listed(&values));
    }
    if record.any_workload_has("verify_expiry") {
        let keys = [
            (counters.expired_hits, "expired hits"),
            (counters.unexpired_misses, "unexpired misses"),
        ];
        text += &field("Expiry", &listed(&keys));
    }
    let streams = [
        (counters.connect_failures, "failures to connect"),
        (counters.resets, "resets"),
        (counters.reconnects, "reconnects"),
        (workers.iter().map(|worker| worker.retransmits).sum(), "retransmissions"),
    ];
    if streams.iter().any(|&(number, _)| number > 0) {
        text += &field("Streams", &listed(&streams));
    }
    if !total.statuses.is_empty() {
        let statuses = total.statuses.iter().map(|(status, n)| format!("{} × {status}", count(*n)));
        text += &field("Statuses", &statuses.collect::<Vec<_>>().join(", "));
    }
    text
}

fn listed(counts: &[(u64, &str)]) -> String {
    let parts = counts.iter().map(|(number, name)| format!("{} {name}", count(*number)));
    parts.collect::<Vec<_>>().join(", ")
}

pub(super) fn headed(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let headings = headings.iter().map(|heading| heading.to_string()).collect();
    grid(&std::iter::once(headings).chain(rows).collect::<Vec<_>>())
}

fn times(total: &Summary) -> String {
    let row = |(name, times): (&str, &Distribution)| {
        let Distribution { min, p50, p90, p95, p99, p99_9, p99_99, max, .. } = *times;
        let named = [
            ("min", min),
            ("p50", p50),
            ("p90", p90),
            ("p95", p95),
            ("p99", p99),
            ("p99_9", p99_9),
            ("p99_99", p99_99),
            ("max", max),
        ];
        let figures = named.map(|(name, figure)| percentile(times, name, figure));
        [&[name.to_owned(), mean_micros(times)], &figures[..]].concat()
    };
    let rows = [
        ("latency", &total.latency_us),
        ("service", &total.service_us),
        ("send lag", &total.send_lag_us),
    ];
    let mut text = headed(
        &["Time (µs)", "mean", "min", "p50", "p90", "p95", "p99", "p99.9", "p99.99", "max"],
        rows.into_iter().map(row),
    );
    if let Some(Some([low, high])) = total.latency_us.confidence_95.get("p99") {
        text += &format!(
            "p99 latency is between {} and {} µs with 95% confidence.\n",
            amount(*low),
            amount(*high)
        );
    }
    if total.latency_us.is_thin("p99_99") {
        text += "? marks a percentile with too few samples to trust.\n";
    }
    if total.latency_us.lower_bound_from.is_some() {
        text +=
            "≥ marks a lower bound: requests with no reply count at the time that they waited.\n";
    }
    text
}

fn breakdown<'a>(kind: &str, parts: impl Iterator<Item = (&'a String, &'a Summary)>) -> String {
    let rows = parts.map(|(name, summary)| {
        let (counters, latency) = (&summary.counters, &summary.latency_us);
        vec![
            printable(name),
            count(counters.ok),
            amount(summary.rate_per_s),
            percent(counters.hit_ratio()),
            count(counters.errors),
            percent(counters.loss()),
            percentile(latency, "p50", latency.p50),
            percentile(latency, "p99", latency.p99),
            percentile(latency, "p99_9", latency.p99_9),
        ]
    });
    headed(&[kind, "ok", "ok/s", "hits", "errors", "loss", "p50 µs", "p99 µs", "p99.9 µs"], rows)
}

fn workers(workers: &[WorkerSummary]) -> String {
    let rows = workers.iter().enumerate().map(|(index, worker)| {
        let latency = &worker.summary.latency_us;
        vec![
            index.to_string(),
            optional(worker.cpu),
            optional(worker.queue),
            amount(worker.summary.rate_per_s),
            percent(worker.summary.counters.loss()),
            micros(latency, latency.p50),
            micros(latency, latency.p99),
            format!("{:.0}%", worker.busy * 100.0),
            count(worker.handed_off),
            count(worker.local_drops),
        ]
    });
    let headings = [
        "Worker",
        "cpu",
        "queue",
        "ok/s",
        "loss",
        "p50 µs",
        "p99 µs",
        "busy",
        "handed off",
        "drops",
    ];
    headed(&headings, rows)
}

fn qos(qos: &Qos) -> String {
    let lines = qos.targets.iter().map(|result| {
        let target = &result.target;
        let text = format!(
            "{}: {} of {} within {} µs, and {}% must be",
            if result.met { "met" } else { "MISSED" },
            percent(result.within),
            target.operation.as_deref().unwrap_or("all requests"),
            amount(target.latency_us),
            target.percentile
        );
        field("QoS", &text)
    });
    lines.collect()
}

fn conclusion(measurements: &Measurements) -> String {
    let mut text = String::new();
    text.extend(measurements.error_messages.iter().map(|message| field("Error", message)));
    text.extend(measurements.failure.iter().map(|failure| field("Failure", failure)));
    text.extend(measurements.qos.iter().map(qos));
    let verdict = if measurements.verdict.valid {
        "valid: xgen found no sign that it limited or distorted the run"
    } else {
        "NOT VALID: these figures may not describe the server"
    };
    text += &field("Verdict", verdict);
    text.extend(measurements.verdict.reasons.iter().map(|reason| field("  reason", reason)));
    text.extend(measurements.verdict.warnings.iter().map(|warning| field("Warning", warning)));
    text
}
