//! What each chart shows. For one result each line has its own colour; for several, each result
//! has.

use std::collections::BTreeMap;

use super::axis::Scale::{Linear, Log};
use super::axis::{Axis, Unit};
use super::chart::{Chart, Line, Mark, Point};
use crate::report::compare::letter;
use crate::report::figures::count;
use crate::report::text::table::slot_move;
use crate::stats::{
    Counters, Distribution, Interval, Record, ServerInterval, Times, Trial, TrialOutcome,
};

const TIME: (&str, Axis) = ("time", Axis(Linear, Unit::Seconds));
const LATENCY: Axis = Axis(Log, Unit::Micros);
const COUNT: Axis = Axis(Linear, Unit::Count);
const SHARE: Axis = Axis(Linear, Unit::Share);
const POINTS_A_DECADE: f64 = 12.0;

type Points = Vec<Option<Point>>;

/// A name, whether the line is dashed, and its points.
type Curve = (String, bool, Points);

fn chart(
    records: &[&Record],
    (title, note): (&'static str, &str),
    ((x_title, x), y): ((&'static str, Axis), Axis),
    curves: &dyn Fn(&Record) -> Vec<Curve>,
) -> String {
    let mut lines = Vec::new();
    for (result, record) in records.iter().enumerate() {
        for (position, (name, dashed, points)) in curves(record).into_iter().enumerate() {
            let (name, colour) = match records.len() {
                1 => (name, position),
                _ => (format!("{} {name}", letter(result)), result),
            };
            lines.push(Line { name, colour, dashed, points });
        }
    }
    let moves =
        records.iter().flat_map(|it| &it.measurements.slot_moves).filter(|_| x_title == TIME.0);
    let moves = moves.map(|it| (it.at_s, slot_move(it))).collect();
    Chart { title, note: note.into(), x_title, x, y, lines, moves }.draw()
}

/// The charts of searches and sweeps.
pub fn curves(records: &[&Record]) -> String {
    let offered = ("offered requests a second", COUNT);
    chart(records, ("Latency against load", ""), (offered, LATENCY), &trial_latency)
        + &chart(records, ("Throughput against load", ""), (offered, COUNT), &trial_rate)
}

/// The charts of one run of each result.
pub fn of_runs(records: &[&Record]) -> String {
    let is_alone = records.len() == 1;
    let in_time = |title, y, curves: &dyn Fn(&Record) -> Vec<Curve>| {
        chart(records, (title, ""), (TIME, y), curves)
    };
    let of_servers = |title, y, figure: fn(&ServerInterval) -> Option<f64>| {
        in_time(title, y, &|record| server_figure(record, figure))
    };
    let note = "Latency runs from a request's scheduled time, and service from its actual send.";
    [
        chart(
            records,
            ("Latency by percentile", note),
            (("percentile", Axis(Log, Unit::OneIn)), LATENCY),
            &|record| percentiles(record, is_alone),
        ),
        chart(
            records,
            ("Latency histogram", "There are twelve steps to each power of ten."),
            (("latency", LATENCY), SHARE),
            &histogram,
        ),
        in_time("Requests a second", COUNT, &|record| rates(record, is_alone)),
        in_time("Latency over time", LATENCY, &|record| latencies(record, is_alone)),
        in_time("Hit ratio", SHARE, &hit_ratios),
        of_servers("The server's items", COUNT, |it| Some(it.items? as f64)),
        of_servers("The server's memory", Axis(Linear, Unit::Bytes), |it| {
            Some(it.memory_bytes? as f64)
        }),
        of_servers("The server's evictions a second", COUNT, |it| {
            Some(it.evictions? as f64 / it.length_s)
        }),
        of_servers("The server's use of a core", SHARE, |it| it.cpu),
        in_time("Requests in flight", COUNT, &|record| {
            vec![("mean".into(), false, over_time(record, |it| it.summary.outstanding))]
        }),
        chart(
            records,
            ("Key popularity", &popularity_note(records)),
            (("keys, most requested first", Axis(Log, Unit::Count)), Axis(Log, Unit::Share)),
            &popularity,
        ),
    ]
    .concat()
}

fn server_figure(record: &Record, figure: fn(&ServerInterval) -> Option<f64>) -> Vec<Curve> {
    let point = |it: &ServerInterval| plain(it.start_s + it.length_s / 2.0, figure(it)?);
    let servers = record.measurements.servers.iter();
    servers.map(|it| (it.address.clone(), false, it.stats.iter().map(point).collect())).collect()
}

/// The outline of the share of requests in each step of latency.
fn histogram(record: &Record) -> Vec<Curve> {
    let Ok(stats) = record.measurements.total.to_stats() else { return Vec::new() };
    let (hdr, mut counts) = (stats.latency.hdr(), BTreeMap::<i32, u64>::new());
    for bucket in hdr.iter_recorded() {
        let step = (bucket.value_iterated_to().max(1) as f64).log10() * POINTS_A_DECADE;
        *counts.entry(step as i32).or_default() += bucket.count_at_value();
    }
    let Some((&first, &last)) = counts.keys().next().zip(counts.keys().last()) else {
        return Vec::new();
    };
    let share = |step| counts.get(&step).map_or(0.0, |&count| count as f64 / hdr.len() as f64);
    let edge = |step| {
        [step - 1, step]
            .map(|of| plain(10f64.powf(f64::from(step) / POINTS_A_DECADE) / 1e3, share(of)))
    };
    vec![("share of requests".into(), false, (first..=last + 1).flat_map(edge).collect())]
}

fn plain(x: f64, y: f64) -> Option<Point> {
    Some(Point { x, y, mark: Mark::None })
}

fn uncertainty(times: &Distribution, micros: f64, is_thin: bool) -> Mark {
    match (times.is_lower_bound(micros), is_thin) {
        (true, _) => Mark::LowerBound,
        (false, true) => Mark::FewSamples,
        (false, false) => Mark::None,
    }
}

fn percentiles(record: &Record, is_alone: bool) -> Vec<Curve> {
    let total = &record.measurements.total;
    let Ok(stats) = total.to_stats() else { return Vec::new() };
    let mut curves = vec![("latency".into(), false, tail(&stats.latency, &total.latency_us))];
    if is_alone {
        curves.push(("service".into(), true, tail(&stats.service, &total.service_us)));
        let targets = record.measurements.qos.iter().flat_map(|qos| &qos.targets);
        let overall = targets.map(|it| &it.target).filter(|it| it.operation.is_none());
        curves.extend(overall.filter_map(|it| {
            Some((
                "target".into(),
                false,
                vec![plain(100.0 / (100.0 - it.percentile), it.latency_us?)],
            ))
        }));
    }
    curves
}

/// Latency by percentile, where x is n for the slowest one request in n. It ends at the maximum.
fn tail(times: &Times, figures: &Distribution) -> Points {
    if figures.count == 0 {
        return Vec::new();
    }
    let samples = figures.count as f64;
    let steps = (0..).map(|step| 10f64.powf(f64::from(step) / POINTS_A_DECADE));
    let point = |x: f64, quantile: f64| {
        let y = times.hdr().value_at_quantile(quantile) as f64 / 1e3;
        Some(Point { x, y, mark: uncertainty(figures, y, figures.is_thin_at(quantile) && x > 1.0) })
    };
    let below = steps.take_while(|&x| x < samples).map(|x| point(x, 1.0 - 1.0 / x));
    below.chain([point(samples, 1.0)]).collect()
}

fn middle(interval: &Interval) -> f64 {
    interval.start_s + interval.length_s / 2.0
}

fn over_time(record: &Record, figure: impl Fn(&Interval) -> Option<f64>) -> Points {
    record.measurements.intervals.iter().map(|it| plain(middle(it), figure(it)?)).collect()
}

fn rates(record: &Record, is_alone: bool) -> Vec<Curve> {
    let mut curves = vec![
        ("ok".into(), false, over_time(record, |it| Some(it.summary.rate_per_s))),
        ("offered".into(), true, over_time(record, |it| it.offered_per_s)),
    ];
    let total = &record.measurements.total;
    if is_alone && total.scheduled > total.counters.ok {
        let failed = |it: &Interval| {
            let counters = &it.summary.counters;
            Some((counters.errors + counters.timeouts + counters.unsent) as f64 / it.length_s)
        };
        curves.push(("errors and loss".into(), false, over_time(record, failed)));
    }
    curves
}

fn hit_ratios(record: &Record) -> Vec<Curve> {
    let curve = |name: &str, is_dashed, ratio: fn(&Counters) -> Option<f64>| {
        (name.into(), is_dashed, over_time(record, |it| ratio(&it.summary.counters)))
    };
    vec![
        curve("hits", false, Counters::hit_ratio),
        curve("by bytes", false, Counters::byte_hit_ratio),
        curve("in the trace", true, Counters::trace_hit_ratio),
    ]
}

fn latencies(record: &Record, is_alone: bool) -> Vec<Curve> {
    let curve = |name, pick: fn(&Distribution) -> Option<f64>| {
        let point = |interval: &Interval| {
            let times = &interval.summary.latency_us;
            let y = pick(times)?;
            Some(Point { x: middle(interval), y, mark: uncertainty(times, y, times.is_thin(name)) })
        };
        record.measurements.intervals.iter().map(point).collect()
    };
    let mut curves = vec![
        ("p50".into(), !is_alone, curve("p50", |it| it.p50)),
        ("p99".into(), false, curve("p99", |it| it.p99)),
    ];
    curves.extend(is_alone.then(|| ("p99.9".into(), false, curve("p99_9", |it| it.p99_9))));
    curves
}

fn popularity(record: &Record) -> Vec<Curve> {
    let points = record.key_popularity.iter().flat_map(|it| &it.points);
    vec![(
        "share of a key".into(),
        false,
        points.map(|it| plain(it.rank as f64, it.share)).collect(),
    )]
}

fn popularity_note(records: &[&Record]) -> String {
    let counted = records.iter().filter_map(|it| it.key_popularity.as_ref());
    let mut requests: Vec<_> = counted.map(|it| count(it.requests)).collect();
    requests.dedup();
    format!(
        "Counted from the first {} requests, drawn again from the seed after the run.",
        requests.join(" and ")
    )
}

fn trials(record: &Record) -> Vec<&Trial> {
    let mut trials = Vec::from_iter(record.curve().unwrap_or_default());
    trials.sort_by(|a, b| a.offered_per_s.total_cmp(&b.offered_per_s));
    trials
}

fn outcome(trial: &Trial) -> Mark {
    match trial.outcome {
        TrialOutcome::Met => Mark::Dot,
        TrialOutcome::Missed => Mark::Missed,
        TrialOutcome::GeneratorLimited => Mark::GeneratorLimited,
    }
}

fn trial_latency(record: &Record) -> Vec<Curve> {
    let curve = |name, pick: fn(&Distribution) -> Option<f64>| {
        let point = |trial: &Trial| {
            let (times, y) = (&trial.latency_us, pick(&trial.latency_us)?);
            let marks = [outcome(trial), uncertainty(times, y, times.is_thin(name))];
            Some(marks.map(|mark| Some(Point { x: trial.offered_per_s, y, mark })))
        };
        trials(record).into_iter().flat_map(|trial| point(trial).unwrap_or_default()).collect()
    };
    let mut curves = vec![
        ("p99".into(), false, curve("p99", |it| it.p99)),
        ("p50".into(), true, curve("p50", |it| it.p50)),
    ];
    let (tried, qos) = (trials(record), &record.measurements.qos);
    let overall = qos
        .iter()
        .flat_map(|it| &it.targets)
        .map(|it| &it.target)
        .filter(|it| it.operation.is_none());
    curves.extend(overall.filter_map(|target| {
        let (ends, limit) = ([0.0, tried.last()?.offered_per_s], target.latency_us?);
        Some((format!("p{} goal", target.percentile), true, ends.map(|x| plain(x, limit)).into()))
    }));
    curves
}

fn trial_rate(record: &Record) -> Vec<Curve> {
    let trials = trials(record);
    let ok = |it: &&Trial| Some(Point { x: it.offered_per_s, y: it.rate_per_s, mark: outcome(it) });
    let offered = trials.iter().map(|it| plain(it.offered_per_s, it.offered_per_s));
    vec![
        ("ok".into(), false, trials.iter().map(ok).collect()),
        ("offered".into(), true, offered.collect()),
    ]
}
