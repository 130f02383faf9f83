//! The trials of a search, a sweep or a repeated run, as text.

use super::grid::{Fields, Rows, grid, headed, lines};
use crate::report::figures::{
    amount, count, counted, marked, optional, percent, percentile, time, with_unit,
};
use crate::stats::{Limit, Metric, Reading, Search, Spread, Trial, TrialOutcome};

/// The share of requests within the latency limit, for the goal with the smallest margin.
fn within(trial: &Trial) -> Option<f64> {
    let targets = &trial.qos.as_ref()?.targets;
    let margin =
        |it: &&crate::stats::GoalResult| it.within.unwrap_or(0.0) * 100.0 - it.target.percentile;
    targets
        .iter()
        .filter(|it| it.target.decides)
        .min_by(|a, b| margin(a).total_cmp(&margin(b)))?
        .within
}

pub fn outcome(trial: &Trial) -> &'static str {
    match trial.outcome {
        TrialOutcome::Met if trial.qos.is_none() => "valid",
        TrialOutcome::Met => "met",
        TrialOutcome::Missed if trial.qos.is_none() => "no ok reply",
        TrialOutcome::Missed => "missed",
        TrialOutcome::GeneratorLimited => "limited by xgen",
    }
}

pub fn trial_line(trial: &Trial) -> String {
    let p99 = percentile(&trial.latency_us, "p99", trial.latency_us.p99);
    format!(
        "trial at {}: p99 {p99} µs, {}\n",
        load(trial.offered_per_s, trial.users, trial.speed),
        outcome(trial)
    )
}

pub fn repeat_line(number: u16, of: u16, rate: f64, p99: Option<f64>) -> String {
    format!("run {number} of {of}: {}/s, p99 {}\n", amount(rate), optional(p99.map(time)))
}

pub fn load(rate: f64, users: Option<u64>, speed: Option<f64>) -> String {
    match (users, speed) {
        (Some(users), _) => counted(users, "user"),
        (_, Some(speed)) => format!("speed {} ({}/s)", amount(speed), amount(rate)),
        _ => format!("{}/s", amount(rate)),
    }
}

/// Each figure's spread over repeated runs.
pub fn spreads(runs: &[Trial], metrics: &[Metric]) -> Rows {
    let row = |metric: &Metric| {
        let readings: Vec<_> =
            runs.iter().map(|it| metric.read(it.figures())).collect::<Option<_>>()?;
        let spread = Spread::of(&Vec::from_iter(readings.iter().map(|it| it.value)))
            .filter(|it| it.max > 0.0)?;
        let doubts = Reading::mean(&readings)?;
        let show =
            |value| marked(Some(Reading { value, ..doubts }), |it| with_unit(it, metric.unit()));
        let deviation =
            optional(spread.stddev.map(|it| format!("±{:.1}%", it / spread.mean * 100.0)));
        Some(vec![
            metric.name().to_owned(),
            show(spread.mean),
            deviation,
            show(spread.min),
            show(spread.max),
        ])
    };
    let title = format!("Over {}", counted(runs.len() as u64, "run"));
    headed(&[&title, "mean", "std dev", "lowest", "highest"], metrics.iter().filter_map(row))
}

pub fn trials(trials: &[Trial]) -> String {
    grid(&rows(trials))
}

pub fn rows(trials: &[Trial]) -> Rows {
    let rows = trials.iter().map(|trial| {
        let latency = &trial.latency_us;
        let offered =
            trial.users.map_or_else(|| amount(trial.speed.unwrap_or(trial.offered_per_s)), count);
        let mut row = vec![offered, amount(trial.rate_per_s), percent(trial.loss)];
        row.push(count(trial.errors));
        let figures = [("p50", latency.p50), ("p99", latency.p99), ("p99_9", latency.p99_9)];
        row.extend(figures.map(|(name, figure)| percentile(latency, name, figure)));
        row.extend([percent(within(trial)), outcome(trial).into()]);
        row
    });
    let offered = match trials.first() {
        Some(Trial { users: Some(_), .. }) => "Users",
        Some(Trial { speed: Some(_), .. }) => "Speed",
        _ => "Offered/s",
    };
    headed(
        &[offered, "ok/s", "loss", "errors", "p50 µs", "p99 µs", "p99.9 µs", "within", "outcome"],
        rows,
    )
}

/// The answer of a search, in words.
fn answer(search: &Search) -> String {
    let Some(rate) = search.rate_per_s.map(|rate| load(rate, search.users, search.speed)) else {
        return "no load was confirmed to meet the goal".into();
    };
    match search.limited_by {
        Limit::Server => format!(
            "{rate} is the most that meets the goal, to within {}; xgen was not the limit",
            percent(Some(search.tolerance))
        ),
        Limit::Generator => format!(
            "at least {rate}; above that xgen limited the run, so the server's own limit is unknown"
        ),
        Limit::Maximum => {
            format!("at least {rate}, which is as high as the search was allowed to go")
        }
        Limit::Unknown => format!("at least {rate}; the search did not finish"),
    }
}

pub fn search(search: &Search) -> String {
    trials(&search.trials) + "\n" + &lines(findings(search))
}

/// The answer, and what kept it from being higher.
pub fn findings(search: &Search) -> Fields {
    let mut fields = vec![("Search", answer(search))];
    let missed = search.trials.iter().filter(|trial| trial.outcome != TrialOutcome::Met);
    let by_load = |a: &&Trial, b: &&Trial| {
        let level = |it: &Trial| it.speed.unwrap_or(it.offered_per_s);
        a.users.cmp(&b.users).then(level(a).total_cmp(&level(b)))
    };
    let Some(lowest) = missed.min_by(by_load) else {
        return fields;
    };
    // If the server was the limit, that trial would have missed whatever xgen did.
    if search.limited_by != Limit::Server {
        fields.extend(lowest.verdict.reasons.iter().map(|reason| ("  reason", reason.clone())));
    }
    fields.extend(
        lowest
            .verdict
            .warnings
            .iter()
            .map(|it| ("  note", format!("in the lowest trial that missed, {it}"))),
    );
    let mut targets = lowest.qos.iter().flat_map(|qos| &qos.targets);
    if search.limited_by == Limit::Server
        && lowest.users.is_none()
        && targets.clone().any(|it| !it.met)
        && targets
            .all(|it| it.service_within.is_some_and(|share| share * 100.0 >= it.target.percentile))
    {
        fields.push((
            "  note",
            "above that rate, requests missed the goal only by waiting for a connection; with more \
             connections the answer may be higher".into(),
        ));
    }
    fields
}
