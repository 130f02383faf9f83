//! The final table, and the parts of it that the HTML page shares.

use std::collections::{BTreeMap, BTreeSet};

use super::conclusion::{conclusion, outcome};
use super::grid::{Fields, Rows, grid, headed, lines};
use super::{trace, trials};
use crate::report::figures::{
    amount, count, counted, mean_micros, micros, optional, percent, percentile, printable, time,
};
use crate::stats::{
    BackendInfo, Distribution, Measurements, Metric, Record, ServerSummary, SlotMove, Summary,
    TlsSummary, Viewing, WorkerSummary,
};

pub fn result(record: &Record) -> String {
    let measurements = &record.measurements;
    let mut sections = vec![
        lines([vec![("Outcome", outcome(record))], heading(record), totals(record)].concat()),
        noted_times(&measurements.total),
        grid(&breakdown("Operation", measurements.operations.iter())),
    ];
    if measurements.groups.len() > 1 {
        let groups = measurements.groups.iter().map(|group| (&group.name, &group.summary));
        sections.push(grid(&breakdown("Group", groups)));
    }
    if measurements.servers.len() > 1 {
        let servers = measurements.servers.iter().map(|server| (&server.address, &server.summary));
        sections.push(grid(&breakdown("Server", servers)));
    }
    sections.extend((!measurements.video.is_empty()).then(|| grid(&video(&measurements.video))));
    sections.extend([grid(&workers(&measurements.workers)), lines(conclusion(measurements))]);
    sections.extend(record.search.as_ref().map(trials::search));
    sections.extend(record.sweep.as_deref().map(trials::trials));
    sections
        .extend(record.repeats.as_deref().map(|runs| grid(&trials::spreads(runs, &Metric::ALL))));
    sections.join("\n")
}

/// The part of the table that is shown beside another tool's output.
pub fn percentiles_and_verdict(record: &Record) -> String {
    let run = &record.measurements;
    lines(vec![("Outcome", outcome(record))]) + &noted_times(&run.total) + &lines(conclusion(run))
}

fn noted_times(total: &Summary) -> String {
    let notes = time_notes(total).into_iter().map(|note| note + "\n");
    grid(&times(total)) + &notes.collect::<String>()
}

pub fn heading(record: &Record) -> Fields {
    let measurements = &record.measurements;
    let ending = if measurements.interrupted { ", interrupted" } else { "" };
    let run =
        format!("{}: {:.2} s{ending}, seed {}", record.name(), measurements.elapsed_s, record.seed);
    vec![("Run", run), ("Back end", backend(&measurements.backend))]
}

pub fn backend(backend: &BackendInfo) -> String {
    let mut text = backend.name.to_owned();
    text.extend(backend.interface.iter().map(|interface| format!(" on {interface}")));
    text.extend(backend.mode.iter().map(|mode| format!(", {mode} mode")));
    text.extend(backend.busy_poll.filter(|&is_on| is_on).map(|_| ", busy polling"));
    text.extend(backend.tcp_acks.iter().map(|acks| format!(", {acks} ACKs")));
    if !backend.steering.is_empty() {
        text += &format!("; steering: {}", backend.steering);
    }
    let given_up: Vec<_> = backend.step_downs.iter().map(|it| it.gave_up.as_str()).collect();
    if !given_up.is_empty() {
        text += &format!("; gave up {} (see the warnings)", given_up.join(" and "));
    }
    text
}

pub fn totals(record: &Record) -> Fields {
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
    let others =
        [("by bytes", counters.byte_hit_ratio()), ("in the trace", counters.trace_hit_ratio())];
    let others = String::from_iter(
        others.iter().filter(|it| it.1.is_some()).map(|it| format!("; {} {}", percent(it.1), it.0)),
    );
    let keys = listed(&[(counters.hits, "hits"), (counters.misses, "misses")]);
    let mut fields = vec![
        ("Rate", rate),
        ("Requests", listed(&requests)),
        ("Hit ratio", format!("{} ({keys}){others}", percent(counters.hit_ratio()))),
        ("Loss", percent(counters.loss())),
        ("In flight", format!("{} on average", optional(total.outstanding.map(amount)))),
        ("Bytes", listed(&[(counters.tx_bytes, "sent"), (counters.rx_bytes, "received")])),
    ];
    for ServerSummary { address, resolved, .. } in &record.measurements.servers {
        let resolved = resolved.as_ref().filter(|&it| it != address);
        fields.extend(resolved.map(|resolved| ("Address", format!("{address} was {resolved}"))));
    }
    fields.extend(record.measurements.tls.as_ref().map(|it| ("TLS", handshakes(it))));
    fields.extend(
        record.measurements.trace.iter().flat_map(|it| trace::left_out(&it.skipped, &it.changed)),
    );
    let compared =
        record.measurements.servers.iter().filter_map(|it| Some((&it.address, it.counted?)));
    fields.extend(compared.map(|(address, it)| {
        (
            "Server",
            format!("{address} counted {} of xgen's {}", count(it.by_server), count(it.by_xgen)),
        )
    }));
    let mut unexpected = vec![
        (counters.late, "late"),
        (counters.duplicates, "duplicates"),
        (counters.strays, "strays"),
    ];
    unexpected.retain(|&(number, _)| number > 0);
    if !unexpected.is_empty() {
        fields.push(("Replies", listed(&unexpected)));
    }
    if counters.verified + counters.verify_failed > 0 {
        let values =
            [(counters.verified, "verified"), (counters.verify_failed, "failed verification")];
        fields.push(("Values", listed(&values)));
    }
    if record.any_workload_has("verify_expiry") {
        let keys = [
            (counters.expired_hits, "expired hits"),
            (counters.unexpired_misses, "unexpired misses"),
        ];
        fields.push(("Expiry", listed(&keys)));
    }
    let streams = [
        (counters.connect_failures, "failures to connect"),
        (counters.resets, "resets"),
        (counters.reconnects, "reconnects"),
        (workers.iter().map(|worker| worker.retransmits).sum(), "retransmissions"),
    ];
    if streams.iter().any(|&(number, _)| number > 0) {
        fields.push(("Streams", listed(&streams)));
    }
    if counters.retries + counters.redirects > 0 {
        let mut again = vec![(counters.retries, "retries"), (counters.redirects, "redirects")];
        again.retain(|it| it.0 > 0);
        fields.push(("Sent again", listed(&again)));
    }
    if let [first, later @ ..] = &record.measurements.slot_moves[..] {
        let more = Some(later.len() as u64)
            .filter(|&it| it > 0)
            .map(|it| format!(", and {}", counted(it, "more move")));
        fields.push(("Cluster", slot_move(first) + &more.unwrap_or_default()));
    }
    if !total.statuses.is_empty() {
        let statuses = total.statuses.iter().map(|(status, n)| format!("{} × {status}", count(*n)));
        fields.push(("Statuses", statuses.collect::<Vec<_>>().join(", ")));
    }
    fields
}

pub fn slot_move(SlotMove { at_s, slots, from, to }: &SlotMove) -> String {
    format!("{} moved from {from} to {to} at {at_s:.1} s", counted(*slots, "slot"))
}

fn handshakes(tls: &TlsSummary) -> String {
    let names = |all: &BTreeSet<String>| Vec::from_iter(all.iter().cloned()).join(" and ");
    let (p50, max) = (tls.handshake_us.p50, tls.handshake_us.max);
    let times = p50.zip(max).map(|(p50, max)| format!(", p50 {}, max {}", time(p50), time(max)));
    format!(
        "{} with {}; {} ({} resumed){}",
        names(&tls.versions),
        names(&tls.ciphers),
        counted(tls.handshakes, "handshake"),
        count(tls.resumptions),
        times.unwrap_or_default()
    )
}

pub fn listed(counts: &[(u64, &str)]) -> String {
    let parts = counts.iter().map(|(number, name)| format!("{} {name}", count(*number)));
    parts.collect::<Vec<_>>().join(", ")
}

pub fn times(total: &Summary) -> Rows {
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
    headed(
        &["Time (µs)", "mean", "min", "p50", "p90", "p95", "p99", "p99.9", "p99.99", "max"],
        rows.into_iter().chain(total.connect_us.as_ref().map(|it| ("connect", it))).map(row),
    )
}

pub fn time_notes(total: &Summary) -> Vec<String> {
    let mut notes = Vec::new();
    if let Some(Some(bounds)) = total.latency_us.confidence_95.get("p99") {
        let [low, high] = bounds.map(amount);
        notes.push(format!("p99 latency is between {low} and {high} µs with 95% confidence."));
    }
    if total.latency_us.is_thin("p99_99") {
        notes.push("? marks a percentile with too few samples to trust.".into());
    }
    if total.latency_us.lower_bound_from.is_some() {
        notes.push(
            "≥ marks a lower bound: requests with no reply count at the time that they waited."
                .into(),
        );
    }
    notes
}

pub fn breakdown<'a>(kind: &str, parts: impl Iterator<Item = (&'a String, &'a Summary)>) -> Rows {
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

pub fn video(qualities: &BTreeMap<String, Viewing>) -> Rows {
    let rows = qualities.iter().map(|(quality, it)| {
        let start_up = |figure| micros(&it.start_up_us, figure);
        let (p50, p99) = (start_up(it.start_up_us.p50), start_up(it.start_up_us.p99));
        vec![
            printable(quality),
            count(it.viewers),
            count(it.chunks),
            percent(it.buffering_share),
            p50,
            p99,
            count(it.rx_bytes),
        ]
    });
    headed(
        &["Quality", "viewers", "chunks", "buffering", "start-up p50 µs", "p99 µs", "bytes"],
        rows,
    )
}

pub fn workers(workers: &[WorkerSummary]) -> Rows {
    let rows = workers.iter().enumerate().map(|(index, worker)| {
        let latency = &worker.summary.latency_us;
        vec![
            match worker.shard {
                Some(shard) => format!("{index} (shard {shard})"),
                None => index.to_string(),
            },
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
