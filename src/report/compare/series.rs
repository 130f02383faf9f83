//! One figure's values in one result, and how they changed from another's.

use crate::stats::{Limit, Metric, Reading, Record, Spread, Unit, exceeds_noise};

/// A result, and the name under which it is shown.
#[derive(Clone, Copy)]
pub struct Named<'a> {
    pub name: &'a str,
    pub record: &'a Record,
}

/// A, B, … Z, AA, AB, …
pub fn letter(position: usize) -> String {
    let before = (position / 26).checked_sub(1).map(letter).unwrap_or_default();
    format!("{before}{}", char::from(b'A' + (position % 26) as u8))
}

/// A value for each run, of which there is at least one.
pub struct Series {
    values: Vec<f64>,
    pub mean: Reading,
}

impl Series {
    /// With a `rate`, of the trials at that rate. `None` unless every run has the figure.
    pub fn of(record: &Record, metric: Metric, rate: Option<f64>) -> Option<Self> {
        let readings = match (metric, &record.search) {
            (Metric::Peak, search) => {
                let search = search.as_ref()?;
                let peak = search.users.map(|users| users as f64).or(search.rate_per_s)?;
                vec![Reading {
                    is_lower_bound: search.limited_by != Limit::Server,
                    ..Reading::firm(peak)
                }]
            }
            // A search's trials are at rates of its own choosing.
            (_, Some(_)) => return None,
            (_, None) => {
                let trials = record.trials();
                let own = trials
                    .iter()
                    .filter(|it| rate.is_none_or(|rate| is_same_rate(rate, it.offered_per_s)));
                own.map(|trial| metric.read(trial.figures())).collect::<Option<_>>()?
            }
        };
        Some(Self {
            mean: Reading::mean(&readings)?,
            values: readings.iter().map(|it| it.value).collect(),
        })
    }

    pub fn spread(&self) -> Option<Spread> {
        Spread::of(&self.values)
    }
}

pub fn is_same_rate(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-9 * a.max(b)
}

#[derive(Clone, Copy, serde::Serialize)]
pub struct Change {
    pub difference: f64,
    /// As a share of the earlier value, unless that is 0.
    pub relative: Option<f64>,
    /// Unknown without repeats.
    pub exceeds_noise: Option<bool>,
    /// `better`, `worse`, `noise` or `same`.
    pub judgement: &'static str,
}

impl Change {
    /// `None` if either side is a lower bound or has too few samples.
    pub fn between(
        metric: Metric,
        before: &Series,
        after: &Series,
        false_alarms: f64,
    ) -> Option<Self> {
        let difference = after.mean.value - before.mean.value;
        let exceeds_noise = exceeds_noise(&before.values, &after.values, false_alarms);
        let judgement = match exceeds_noise {
            _ if difference == 0.0 => "same",
            Some(false) => "noise",
            _ if (difference > 0.0) == metric.is_higher_better() => "better",
            _ => "worse",
        };
        let relative = Some(difference / before.mean.value).filter(|it| it.is_finite());
        (before.mean.is_firm() && after.mean.is_firm()).then_some(Self {
            difference,
            relative,
            exceeds_noise,
            judgement,
        })
    }

    /// A share changes by percentage points.
    pub fn size(self, metric: Metric) -> String {
        match (metric.unit(), self.relative) {
            (Unit::Share, _) => format!("{:+.2}pt", self.difference * 100.0),
            (_, Some(relative)) => format!("{:+.1}%", relative * 100.0),
            (_, None) => String::new(),
        }
    }
}
