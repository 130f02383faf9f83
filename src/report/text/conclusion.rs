//! A run's outcome, errors, targets and verdict, in words.

use super::grid::Fields;
use crate::report::figures::{amount, count, optional, percent, with_unit};
use crate::stats::{
    Condition, ConditionResult, Figure, Measurements, Metric, Qos, Record, RunOutcome, Status,
    Unit, with_remedy,
};

const MAX_ERROR_KINDS: usize = 10;
/// The figures that the verdict's line speaks of.
const HEADLINE_FIGURES: [&str; 4] = ["rate", "p50", "p99", "p99_9"];

pub fn status_word(status: Status) -> &'static str {
    match status {
        Status::Ok => "ok",
        Status::Degraded => "degraded",
        Status::Interrupted => "interrupted",
        Status::Failed => "FAILED",
    }
}

pub fn outcome(record: &Record) -> String {
    let RunOutcome { status, causes } = RunOutcome::of(record);
    match status {
        Status::Ok if record.curve().is_some() => "ok: the trials ran to their end".into(),
        Status::Ok => "ok: every request succeeded".into(),
        _ if causes.is_empty() => status_word(status).into(),
        _ => format!("{}: {}", status_word(status), causes.join("; ")),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Validity {
    Valid,
    /// It is not valid, but some of the headline figures hold.
    Partly,
    Not,
}

impl Validity {
    pub fn of(run: &Measurements) -> Self {
        match run.verdict.valid {
            true => Self::Valid,
            false if headline_figures(run).any(|figure| figure.holds) => Self::Partly,
            false => Self::Not,
        }
    }

    pub fn word(self) -> &'static str {
        match self {
            Self::Valid => "valid",
            Self::Partly => "partly valid",
            Self::Not => "NOT VALID",
        }
    }
}

/// A p99.9 that has too few samples is not worth a word.
fn headline_figures(run: &Measurements) -> impl Iterator<Item = &Figure> {
    run.verdict.figures.iter().filter(|Figure { name, .. }| {
        HEADLINE_FIGURES.contains(&name.as_str())
            && !(name == "p99_9" && run.total.latency_us.is_thin(name))
    })
}

fn listed(figures: &[&Figure]) -> String {
    let names: Vec<_> = figures.iter().map(|figure| figure.name.replace('_', ".")).collect();
    match &names[..] {
        [others @ .., last] if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}

fn verdict(run: &Measurements) -> String {
    let validity = Validity::of(run);
    let (good, spoiled): (Vec<_>, Vec<_>) = headline_figures(run).partition(|figure| figure.holds);
    let (bounded, unknown): (Vec<_>, Vec<_>) =
        spoiled.iter().partition(|figure| figure.own_us.is_some());
    let text = match validity {
        Validity::Not => "these figures may not describe the server".into(),
        Validity::Valid if spoiled.is_empty() => {
            "xgen found no sign that it limited or distorted the run".into()
        }
        _ => {
            let holding =
                format!("{} {}", listed(&good), if good.len() == 1 { "holds" } else { "hold" });
            let bounded = bounded.into_iter().map(|figure: &Figure| {
                let own = amount(figure.own_us.unwrap_or_default());
                format!("{} includes up to {own} µs of xgen's own", listed(&[figure]))
            });
            let unknown = (!unknown.is_empty())
                .then(|| format!("{} may not be the server's", listed(&unknown)));
            Vec::from_iter([holding].into_iter().chain(bounded).chain(unknown)).join("; ")
        }
    };
    format!("{}: {text}", validity.word())
}

fn error_kinds(run: &Measurements) -> Fields {
    let mut kinds = Vec::from_iter(&run.errors_by_kind);
    kinds.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
    let shown =
        kinds.iter().take(MAX_ERROR_KINDS).map(|(kind, n)| format!("{} × {kind}", count(**n)));
    let more = (kinds.len() > MAX_ERROR_KINDS).then(|| "more kinds, which the JSON has".to_owned());
    shown
        .chain(more)
        .enumerate()
        .map(|(at, text)| (if at == 0 { "Errors" } else { "" }, text))
        .collect()
}

fn qos(qos: &Qos) -> Fields {
    let shown =
        qos.targets.iter().filter(|result| result.target.decides || result.within.is_some());
    let lines = shown.map(|result| {
        let target = &result.target;
        if let (false, Some(name)) = (target.decides, &target.operation) {
            return ("", format!("{} of {name}", percent(result.within)));
        }
        let text = format!(
            "{}: {} of {} within {}, and {}% must be",
            met_word(result.met),
            percent(result.within),
            target.operation.as_deref().unwrap_or(if target.latency_us.is_some() {
                "all requests"
            } else {
                "all operations"
            }),
            target.latency_us.map_or("their own limits".into(), |us| format!("{} µs", amount(us))),
            target.percentile
        );
        let outage =
            Some(result.allowance.out_of_reach).filter(|&share| share > 0.0).map(|share| {
                format!(
                    "; a server was out of reach or silent {} of the time, which counts against it",
                    percent(Some(share))
                )
            });
        ("QoS", text + &outage.unwrap_or_default())
    });
    lines.chain(qos.conditions.iter().map(|it| ("QoS", condition_result(it)))).collect()
}

pub fn met_word(met: bool) -> &'static str {
    if met { "met" } else { "MISSED" }
}

/// Such as `over 50,000/s`.
pub fn limit(condition: &Condition) -> String {
    let relation = match (condition.metric.is_higher_better(), condition.allows_equal) {
        (true, false) => "over",
        (true, true) => "at least",
        (false, false) => "under",
        (false, true) => "at most",
    };
    match condition.metric.unit() {
        Unit::Share => format!("{relation} {}%", (condition.limit * 1e12).round() / 1e10),
        unit => format!("{relation} {}", with_unit(condition.limit, unit)),
    }
}

pub fn subject(operation: Option<&String>, figure: &str) -> String {
    operation.map_or(figure.into(), |name| format!("{figure} of {name}"))
}

pub fn condition_result(result: &ConditionResult) -> String {
    let condition @ Condition { operation, metric, .. } = &result.condition;
    let outage = match result.out_of_reach > 0.0 && matches!(metric, Metric::Errors | Metric::Loss)
    {
        true => ", counting the time in which a server was out of reach",
        false => "",
    };
    format!(
        "{} {}, goal {}: {}{outage}",
        subject(operation.as_ref(), metric.name()),
        optional(result.value.map(|it| with_unit(it, metric.unit()))),
        limit(condition),
        met_word(result.met)
    )
}

pub fn conclusion(run: &Measurements) -> Fields {
    conclusion_with(run, run.qos.iter().flat_map(qos).collect())
}

/// With other words for the targets.
pub fn conclusion_with(run: &Measurements, targets: Fields) -> Fields {
    let each = |label, texts: &[String]| texts.iter().map(|text| (label, text.clone())).collect();
    [
        error_kinds(run),
        run.error_messages.iter().map(|message| ("Error", with_remedy(message))).collect(),
        each("Failure", run.failure.as_slice()),
        targets,
        vec![("Verdict", verdict(run))],
        each("  reason", &run.verdict.reasons),
        each("Warning", &run.verdict.warnings),
    ]
    .concat()
}
