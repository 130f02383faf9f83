//! Limits on a run's figures other than its percentiles, and whether it kept to them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Figures, Metric, Reading, Summary};

/// The figure must be on the better side of the limit.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Condition {
    /// Absent for all requests together.
    pub operation: Option<String>,
    #[serde(rename = "figure")]
    pub metric: Metric,
    pub limit: f64,
    pub allows_equal: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ConditionResult {
    #[serde(flatten)]
    pub condition: Condition,
    pub value: Option<f64>,
    pub met: bool,
    /// The share of the time in which a server was out of reach, and no schedule made requests for
    /// it. That time counts as errors and as loss.
    pub out_of_reach: f64,
}

impl Condition {
    /// The summaries are of this `share` of a divided run, and the rate is that of the whole.
    pub fn judge(
        &self,
        (total, operations): (&Summary, &BTreeMap<String, Summary>),
        share: f64,
        out_of_reach: f64,
    ) -> ConditionResult {
        let summary = self.operation.as_ref().map_or(Some(total), |name| operations.get(name));
        let reading = summary.and_then(|summary| self.metric.read(Figures::of(summary)));
        let value = reading.map(|Reading { value, .. }| match self.metric {
            Metric::Rate => value / share,
            Metric::Errors | Metric::Loss => value + (1.0 - value) * out_of_reach,
            _ => value,
        });
        let holds = |value: f64| match value == self.limit {
            true => self.allows_equal,
            false => (value > self.limit) == self.metric.is_higher_better(),
        };
        let met = value.is_some_and(holds) && reading.is_some_and(Reading::is_firm);
        ConditionResult { condition: self.clone(), value, met, out_of_reach }
    }
}
