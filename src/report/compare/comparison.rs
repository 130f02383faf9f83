//! Each figure of several results, its change from the first, and the gate's findings.

use super::rule::Rule;
use super::series::{Change, Named, Series, is_same_rate, letter};
use crate::report::figures::{amount, count, marked, optional, percent, with_unit};
use crate::report::text::conclusion::{Validity, met_word, status_word};
use crate::report::text::grid::Rows;
use crate::stats::{Metric, Record, RunOutcome, Unit};

/// How often noise alone may fail the gate, over all of its checks together.
const FALSE_ALARMS: f64 = 0.05;
/// Errors are in no percentile, so a gate with no rule for them has this one.
const MORE_ERRORS: &str = "errors>+1%";
/// What is shown at each rate of a sweep, besides the figures that a rule names.
const OF_SWEEPS: [Metric; 4] = [Metric::Rate, Metric::P50, Metric::P99, Metric::Errors];

pub struct Comparison<'a> {
    pub results: &'a [Named<'a>],
    pub figures: Vec<Figure>,
    pub checks: Vec<Check>,
}

pub struct Figure {
    pub metric: Metric,
    /// The offered rate, in a sweep.
    pub rate: Option<f64>,
    /// By result.
    pub cells: Vec<(Option<Series>, Option<Change>)>,
}

#[derive(serde::Serialize)]
pub struct Check {
    /// Absent if the result failed for how it ended.
    pub rule: Option<String>,
    pub result: String,
    pub offered_per_s: Option<f64>,
    pub passed: bool,
    pub finding: String,
}

impl<'a> Comparison<'a> {
    /// There are at least two results.
    pub fn new(results: &'a [Named<'a>], rules: &[Rule]) -> Self {
        let (rates, mut figures) = (offered_rates(results), Vec::new());
        let tests = rules.len() * rates.len() * (results.len() - 1);
        let false_alarms = FALSE_ALARMS / tests.max(1) as f64;
        for rate in rates {
            for metric in Metric::ALL {
                let is_named = rules.iter().any(|rule| rule.metric == metric);
                let figure = Figure::new(results, metric, rate, false_alarms);
                let is_shown = rate.is_none() || OF_SWEEPS.contains(&metric);
                if is_named || is_shown && figure.cells.iter().any(|it| it.0.is_some()) {
                    figures.push(figure);
                }
            }
        }
        let mut checks = Vec::new();
        for (at, Named { record, .. }) in results.iter().enumerate().filter(|_| !rules.is_empty()) {
            checks.extend(unusable(record).map(|cause| Check {
                rule: None,
                result: letter(at),
                offered_per_s: None,
                passed: false,
                finding: format!("{} {cause}", letter(at)),
            }));
            for rule in rules.iter().filter(|_| at > 0) {
                let own = figures.iter().filter(|it| it.metric == rule.metric);
                // Sweeps are judged at the rates that both have, if there are any.
                let is_shared = |it: &&Figure| it.cells[0].0.is_some() && it.cells[at].0.is_some();
                let tried =
                    |it: &&Figure| [0, at].iter().all(|&of| has_rate(results[of].record, it.rate));
                let judged: Vec<_> = match own.clone().any(|it| is_shared(&it)) {
                    true => own.filter(tried).collect(),
                    false => own.take(1).collect(),
                };
                checks.extend(judged.into_iter().map(|figure| figure.check(rule, at, results)));
            }
            if !rules.is_empty() && rules.iter().all(|rule| rule.metric != Metric::Errors) {
                let rule = Rule::parse(MORE_ERRORS).expect("it is well-formed");
                let changed = figures
                    .iter()
                    .filter(|it| it.metric == rule.metric && it.cells[at].1.is_some());
                checks
                    .extend(changed.map(|it| it.check(&rule, at, results)).filter(|it| !it.passed));
            }
        }
        Self { results, figures, checks }
    }

    pub fn has_passed(&self) -> bool {
        self.checks.iter().all(|check| check.passed)
    }

    pub fn note(&self) -> String {
        let has_repeats = self
            .figures
            .iter()
            .flat_map(|it| &it.cells)
            .any(|it| it.1.is_some_and(|it| it.exceeds_noise.is_some()));
        let noise = match has_repeats {
            true => {
                "Figures are means over the repeats, and \"noise\" marks a change within their spread."
            }
            false => {
                "A change between single runs includes their noise; run with --repeat to tell."
            }
        };
        format!(
            "Changes are from A. None is given for a lower bound (≥) or a figure with too few samples (?).\n{noise}"
        )
    }

    /// A row for each figure that any result has, and a column for each result and each change.
    pub fn rows(&self, has_judgements: bool) -> Rows {
        let mut headings = vec!["Result".to_owned(), letter(0)];
        headings.extend((1..self.results.len()).flat_map(|at| [letter(at), "change".into()]));
        let row = |label: String, cells: Vec<[String; 2]>| {
            let says_something = cells.iter().any(|[shown, _]| shown != "-");
            let mut row = [vec![label], cells.concat()].concat();
            row.remove(2);
            says_something.then_some(row)
        };
        let of_facts = |facts: &[Fact]| {
            let cells = |fact: &Fact| {
                self.results.iter().map(|it| [fact.1(it.record), String::new()]).collect()
            };
            Vec::from_iter(facts.iter().filter_map(|fact| row(fact.0.into(), cells(fact))))
        };
        let of_figures =
            self.figures.iter().filter_map(|it| row(it.label(), it.texts(has_judgements)));
        let is_plain = self.results.iter().all(|it| it.record.curve().is_none());
        let of_one_run = if is_plain { FACTS_OF_ONE_RUN } else { &[] };
        [
            vec![headings],
            of_facts(FIRST_FACTS),
            of_figures.collect(),
            of_facts(of_one_run),
            of_facts(&[ENDING]),
        ]
        .concat()
    }
}

/// Each rate of any sweep among the results, or else only `None`.
fn offered_rates(results: &[Named]) -> Vec<Option<f64>> {
    let trials = results.iter().flat_map(|it| it.record.sweep.iter().flatten());
    let mut rates = Vec::from_iter(trials.map(|trial| trial.offered_per_s));
    rates.sort_by(f64::total_cmp);
    rates.dedup_by(|a, b| is_same_rate(*a, *b));
    if rates.is_empty() { vec![None] } else { rates.into_iter().map(Some).collect() }
}

fn has_rate(record: &Record, rate: Option<f64>) -> bool {
    Series::of(record, Metric::Rate, rate).is_some() || rate.is_none()
}

fn unusable(record: &Record) -> Option<&'static str> {
    let run = &record.measurements;
    let causes = [
        (run.failure.is_some(), "was cut short by a fault"),
        (run.interrupted, "was interrupted"),
        (run.total.counters.ok == 0, "has no request that succeeded"),
    ];
    causes.into_iter().find(|it| it.0).map(|it| it.1)
}

impl Figure {
    fn new(results: &[Named], metric: Metric, rate: Option<f64>, false_alarms: f64) -> Self {
        let series = |at: usize| Series::of(results[at].record, metric, rate);
        let first = series(0);
        let cell = |at| {
            let own = series(at);
            let pair = first.as_ref().zip(own.as_ref()).filter(|_| at > 0);
            let change = pair
                .and_then(|(before, after)| Change::between(metric, before, after, false_alarms));
            (own, change)
        };
        Self { metric, rate, cells: (0..results.len()).map(cell).collect() }
    }

    fn label(&self) -> String {
        let name = match self.metric {
            Metric::Peak => "Peak rate/s".into(),
            Metric::Rate => "ok/s".into(),
            Metric::Mean => "Mean µs".into(),
            Metric::Max => "Max µs".into(),
            Metric::Errors => "Not ok".into(),
            Metric::Loss => "Loss".into(),
            Metric::Hits => "Hit ratio".into(),
            percentile => format!("{} µs", percentile.name()),
        };
        self.rate.map_or(name.clone(), |rate| format!("{}/s: {name}", amount(rate)))
    }

    fn texts(&self, has_judgements: bool) -> Vec<[String; 2]> {
        let show = |value| {
            if self.metric.unit() == Unit::Share { percent(Some(value)) } else { amount(value) }
        };
        let describe = |change: Change| match change.judgement {
            "same" if has_judgements => "same".into(),
            judgement if has_judgements => format!("{} {judgement}", change.size(self.metric)),
            _ if self.metric.unit() == Unit::Share => String::new(),
            _ => change.size(self.metric),
        };
        let cell = |(series, change): &(Option<Series>, Option<Change>)| {
            [
                marked(series.as_ref().map(|it| it.mean), show),
                change.map(describe).unwrap_or_default(),
            ]
        };
        self.cells.iter().map(cell).collect()
    }

    /// What cannot be judged does not pass.
    fn check(&self, rule: &Rule, at: usize, results: &[Named]) -> Check {
        let (before, (after, change)) = (&self.cells[0].0, &self.cells[at]);
        let means = [before, after].map(|it| it.as_ref().map(|it| it.mean));
        let (passed, ending) = match (*change, means) {
            (Some(change), _) => {
                let (size, is_broken) = (change.size(self.metric), rule.is_broken_by(change));
                match change.exceeds_noise.filter(|_| is_broken) {
                    Some(false) => (true, format!(" ({size}), which is within the noise")),
                    Some(true) => (false, format!(" ({size}), which exceeds the noise")),
                    None => (!is_broken, format!(" ({size})")),
                }
            }
            (_, [Some(a), Some(b)]) if self.metric == Metric::Peak => match a.is_firm() && b.value >= a.value {
                true => (true, String::new()),
                false => (false, ", which cannot be judged, since xgen or --max-rate limited a search".into()),
            },
            (_, [Some(a), Some(b)]) if a.is_lower_bound || b.is_lower_bound => {
                (false, ", which cannot be judged, since some requests got no reply".into())
            }
            (_, [Some(_), Some(_)]) => {
                (false, ", from too few samples; a run needs 600 requests for p99, and ten times that for each further 9".into())
            }
            _ if results.iter().any(|it| it.record.curve().is_some()) => {
                (false, ", which cannot be judged; searches have only peak, and sweeps need the same rates".into())
            }
            _ => (false, ", which cannot be judged".into()),
        };
        let is_spoiled = |of: usize| {
            let (record, name) = (results[of].record, self.metric.name().replace('.', "_"));
            record.curve().is_none()
                && record.measurements.verdict.figures.iter().any(|it| it.name == name && !it.holds)
        };
        let doubt = if is_spoiled(0) || is_spoiled(at) {
            "; xgen itself may have limited this figure"
        } else {
            ""
        };
        let [before, after] =
            means.map(|mean| marked(mean, |it| with_unit(it, self.metric.unit())));
        let load = self.rate.map(|rate| format!(" at {}/s", amount(rate))).unwrap_or_default();
        Check {
            rule: Some(rule.text.clone()),
            result: letter(at),
            offered_per_s: self.rate,
            passed,
            finding: format!(
                "{}{load}: {before} in A, {after} in {}{ending}{doubt}",
                rule.text,
                letter(at)
            ),
        }
    }
}

/// A row that has no change.
type Fact = (&'static str, fn(&Record) -> String);

const FIRST_FACTS: &[Fact] = &[
    ("Outcome", |it| status_word(RunOutcome::of(it).status).into()),
    ("Runs", |it| optional(it.repeats.as_ref().map(Vec::len))),
    ("Planned/s", |it| {
        optional(it.planned_rate_per_s.filter(|_| it.curve().is_none()).map(amount))
    }),
];

const FACTS_OF_ONE_RUN: &[Fact] = &[
    ("Errors", |it| count(it.measurements.total.counters.errors)),
    ("In flight", |it| optional(it.measurements.total.outstanding.map(amount))),
    ("Seconds", |it| format!("{:.2}", it.measurements.elapsed_s)),
    ("QoS", |it| optional(it.measurements.qos.as_ref().map(|qos| met_word(qos.met)))),
    ("Verdict", |it| Validity::of(&it.measurements).word().into()),
];

const ENDING: Fact = ("Ending", |it| match &it.measurements {
    run if run.failure.is_some() => "FAILED".into(),
    run => if run.interrupted { "interrupted" } else { "complete" }.into(),
});

impl Check {
    pub fn line(&self) -> String {
        format!("{}: {}", if self.passed { "passed" } else { "FAILED" }, self.finding)
    }
}
