//! What counts as a regression, such as `p99>+10%`.

use super::series::Change;
use crate::profile::condition::{self, Parts};
use crate::profile::units;
use crate::stats::{Metric, Unit};

#[derive(Clone, Debug)]
pub struct Rule {
    pub text: String,
    pub metric: Metric,
    /// How much worse the figure may get.
    margin: f64,
    is_relative: bool,
    fails_if_equal: bool,
}

impl Rule {
    pub fn parse(text: &str) -> Result<Self, String> {
        const EXAMPLES: &str =
            "write one such as 'p99>+10%', 'rate<-5%' or 'errors>+0.1%', in quotes";
        let parts = Parts::of(text).ok_or_else(|| format!("it has no < or >; {EXAMPLES}"))?;
        let metric = Metric::named(&parts.figure)
            .filter(|_| parts.operation.is_none())
            .ok_or_else(|| {
                format!("the figures are {}; {EXAMPLES}", Metric::ALL.map(Metric::name).join(", "))
            })?;
        let (sign, worse) = if metric.is_higher_better() { ('-', "<-") } else { ('+', ">+") };
        let example = format!("'{}{worse}10%'", metric.name());
        let margin =
            parts.limit.strip_prefix(sign).filter(|_| parts.is_above != metric.is_higher_better());
        let margin = margin.ok_or_else(|| {
            format!("give a change for the worse with its sign, as in {example}; a run's --qos takes fixed limits")
        })?;
        let percent = margin.strip_suffix('%').filter(|_| metric.unit() != Unit::Share);
        let margin = match percent {
            Some(number) => units::number(number).filter(|&it| it >= 0.0).map(|it| it / 100.0),
            None => condition::amount(margin, metric.unit()),
        };
        Ok(Self {
            text: text.trim().to_owned(),
            metric,
            margin: margin
                .ok_or_else(|| format!("cannot use that change; write it as in {example}"))?,
            is_relative: percent.is_some(),
            fails_if_equal: parts.allows_equal,
        })
    }

    /// Whether the change goes beyond the margin, be it noise or not.
    pub fn is_broken_by(&self, change: Change) -> bool {
        let size = match change.relative {
            Some(relative) if self.is_relative => relative,
            None if self.is_relative && change.difference > 0.0 => f64::INFINITY,
            _ => change.difference,
        };
        let worsening = if self.metric.is_higher_better() { -size } else { size };
        // 100 to 110 is exactly 10%, whichever way the division rounds.
        let is_equal = (worsening - self.margin).abs() <= self.margin * 1e-9;
        if is_equal { self.fails_if_equal } else { worsening > self.margin }
    }
}
