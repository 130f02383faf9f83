//! Conditions on a run's figures, such as `p99<1ms`.

use super::syntax::units;
use crate::stats::{Condition, LatencyGoal, Metric, Unit};

const EXAMPLES: &str =
    "write one such as 'p99<1ms', 'rate>50k', 'errors<0.1%' or 'hits>90%', in quotes";

/// A condition's text, taken apart.
pub struct Parts<'a> {
    pub operation: Option<&'a str>,
    /// In lower case.
    pub figure: String,
    pub is_above: bool,
    pub allows_equal: bool,
    pub limit: &'a str,
}

impl<'a> Parts<'a> {
    pub fn of(text: &'a str) -> Option<Self> {
        let (subject, rest) = text.split_at(text.rfind(['<', '>'])?);
        let (operation, figure) =
            subject.rsplit_once(':').map_or((None, subject), |(name, it)| (Some(name.trim()), it));
        Some(Self {
            operation,
            figure: figure.trim().to_lowercase(),
            is_above: rest.starts_with('>'),
            allows_equal: rest[1..].starts_with('='),
            limit: rest[1..].strip_prefix('=').unwrap_or(&rest[1..]).trim(),
        })
    }
}

/// An amount of this unit. A time needs its own unit, and a share its `%`.
pub fn amount(text: &str, unit: Unit) -> Option<f64> {
    match unit {
        Unit::PerSecond => units::rate(text).filter(|&rate| rate >= 0.0),
        Unit::Micros if text.parse::<f64>().is_ok() => None,
        Unit::Micros => units::duration(text).map(|time| time.as_nanos() as f64 / 1e3),
        Unit::Share => units::share(text).filter(|&share| text.ends_with('%') || share == 0.0),
    }
}

pub enum Goal {
    Latency(LatencyGoal),
    Other(Condition),
}

impl Goal {
    pub fn operation(&self) -> Option<&str> {
        match self {
            Self::Latency(LatencyGoal { operation, .. })
            | Self::Other(Condition { operation, .. }) => operation.as_deref(),
        }
    }
}

pub fn goal(text: &str) -> Result<Goal, String> {
    let parts = Parts::of(text).ok_or_else(|| format!("it has no < or >; {EXAMPLES}"))?;
    let Parts { figure, is_above, allows_equal, .. } = &parts;
    let percentile = match figure.strip_prefix('p') {
        Some(number) => {
            number.replace('_', ".").parse().ok().filter(|it| (1.0..=100.0).contains(it))
        }
        None => (figure == "max").then_some(100.0),
    };
    let metric =
        percentile.map(|_| Metric::Max).or(Metric::named(figure).filter(|&it| it != Metric::Peak));
    let metric = metric.ok_or_else(|| {
        format!("the figures are p1 to p100, max, mean, rate, errors, loss and hits; {EXAMPLES}")
    })?;
    let example = match (metric.is_higher_better(), metric.unit()) {
        (_, Unit::PerSecond) => format!("'{figure}>50k'"),
        (_, Unit::Micros) => format!("'{figure}<1ms'"),
        (true, Unit::Share) => format!("'{figure}>90%'"),
        (false, Unit::Share) => format!("'{figure}<0.1%'"),
    };
    if *is_above != metric.is_higher_better() {
        return Err(format!("say what must hold, not what fails, as in {example}"));
    }
    let limit = amount(parts.limit, metric.unit()).filter(|&it| it < 1e12);
    let limit = limit.ok_or_else(|| format!("cannot use that limit; write it as in {example}"))?;
    let is_impossible =
        if *is_above { metric.unit() == Unit::Share && limit == 1.0 } else { limit == 0.0 };
    if is_impossible && !allows_equal {
        return Err("no run can meet that; write <= or >= to allow the limit itself".into());
    }
    let operation = parts.operation.map(String::from);
    Ok(match percentile {
        Some(percentile) => Goal::Latency(LatencyGoal {
            operation,
            percentile,
            latency_us: Some(limit),
            decides: true,
        }),
        None => Goal::Other(Condition { operation, metric, limit, allows_equal: *allows_equal }),
    })
}
