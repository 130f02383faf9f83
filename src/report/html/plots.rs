//! What each chart shows. For one result each line has its own colour; for several, each result
//! has.

use super::axis::Scale::{Linear, Log};
use super::axis::{Axis, Unit};
use super::chart::{Chart, Line, Mark, Point};
use crate::report::figures::count;
use crate::report::text::compare::letter;
use crate::stats::{Distribution, Interval, Record, Times, Trial, TrialOutcome};

const TIME: (&str, Axis) = ("time", Axis(Linear, Unit::Seconds));
const LATENCY: Axis = Axis(Log, Unit::Micros);
const POINTS_A_DECADE: f64 = 12.0;

type Points = Vec<Option<Point>>;

/// A name, whether the line is dashed, and its points.
type Curve = (&'static str, bool, Points);

pub fn all(records: &[&Record]) -> String {
    let is_alone = records.len() == 1;
    let chart = |title, note: &str, (x_title, x), y, curves: &dyn Fn(&Record) -> Vec<Curve>| {
        let mut lines = Vec::new();
        for (result, record) in records.iter().enumerate() {
            for (position, (name, dashed, points)) in curves(record).into_iter().enumerate() {
                let (name, colour) = match is_alone {
                    true => (name.to_owned(), position),
                    false => (format!("{} {name}", letter(result)), result),
                };
                lines.push(Line { name, colour, dashed, points });
            }
        }
        Chart { title, note: note.into(), x_title, x, y, lines }.draw()
    };
    let offered = ("offered requests a second", Axis(Linear, Unit::Count));
    let rate = Axis(Linear, Unit::Count);
    [
        chart("Latency against load", "", offered, LATENCY, &trial_latency),
        chart("Throughput against load", "", offered, rate, &trial_rate),
        chart(
            "Latency by percentile",
            "Latency runs from a request's scheduled time, and service from its actual send.",
            ("percentile", Axis(Log, Unit::OneIn)),
            LATENCY,
            &|record| percentiles(record, is_alone),
        ),
        chart("Requests a second", "", TIME, rate, &|record| rates(record, is_alone)),
        chart("Latency over time", "", TIME, LATENCY, &|record| latencies(record, is_alone)),
        chart("Requests in flight", "", TIME, rate, &|record| {
            vec![("mean", false, over_time(record, |it| it.summary.outstanding))]
        }),
        chart("Hit ratio", "", TIME, Axis(Linear, Unit::Share), &|record| {
            vec![("hits", false, over_time(record, |it| it.summary.counters.hit_ratio()))]
        }),
        chart(
            "Key popularity",
            &popularity_note(records),
            ("keys, most requested first", Axis(Log, Unit::Count)),
            Axis(Log, Unit::Share),
            &popularity,
        ),
    ]
    .concat()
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
    let mut curves = vec![("latency", false, tail(&stats.latency, &total.latency_us))];
    if is_alone {
        curves.push(("service", true, tail(&stats.service, &total.service_us)));
        let targets = record.measurements.qos.iter().flat_map(|qos| &qos.targets);
        let overall = targets.map(|it| &it.target).filter(|it| it.operation.is_none());
        curves.extend(overall.filter_map(|it| {
            Some(("target", false, vec![plain(100.0 / (100.0 - it.percentile), it.latency_us?)]))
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
        ("ok", false, over_time(record, |it| Some(it.summary.rate_per_s))),
        ("offered", true, over_time(record, |it| it.offered_per_s)),
    ];
    let total = &record.measurements.total;
    if is_alone && total.scheduled > total.counters.ok {
        let failed = |it: &Interval| {
            let counters = &it.summary.counters;
            Some((counters.errors + counters.timeouts + counters.unsent) as f64 / it.length_s)
        };
        curves.push(("errors and loss", false, over_time(record, failed)));
    }
    curves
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
        ("p50", !is_alone, curve("p50", |it| it.p50)),
        ("p99", false, curve("p99", |it| it.p99)),
    ];
    curves.extend(is_alone.then(|| ("p99.9", false, curve("p99_9", |it| it.p99_9))));
    curves
}

fn popularity(record: &Record) -> Vec<Curve> {
    let points = record.key_popularity.iter().flat_map(|it| &it.points);
    vec![("share of a key", false, points.map(|it| plain(it.rank as f64, it.share)).collect())]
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
    let searched = record.search.iter().flat_map(|search| &search.trials);
    let mut trials: Vec<_> = searched.chain(record.sweep.iter().flatten()).collect();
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
    vec![("p99", false, curve("p99", |it| it.p99)), ("p50", true, curve("p50", |it| it.p50))]
}

fn trial_rate(record: &Record) -> Vec<Curve> {
    let trials = trials(record);
    let ok = |it: &&Trial| Some(Point { x: it.offered_per_s, y: it.rate_per_s, mark: outcome(it) });
    let offered = trials.iter().map(|it| plain(it.offered_per_s, it.offered_per_s));
    vec![("ok", false, trials.iter().map(ok).collect()), ("offered", true, offered.collect())]
}
