//! Latency goals, and whether a run met them.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{ConditionResult, Metric, OpStats};

/// So many percent of requests must get an `ok` reply within so long.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LatencyGoal {
    /// Absent for all requests together.
    pub operation: Option<String>,
    pub percentile: f64,
    /// Absent where each of a scenario's operations has a limit of its own.
    pub latency_us: Option<f64>,
    /// Whether the run fails without it.
    pub decides: bool,
}

impl LatencyGoal {
    pub fn latency(&self) -> Option<Duration> {
        self.latency_us.map(|us| Duration::from_nanos((us * 1e3).round() as u64))
    }

    pub(super) fn count_within(&self, stats: &OpStats) -> u64 {
        match self.latency() {
            Some(limit) => stats.latency.answered_within(limit.as_nanos() as u64),
            None => stats.counters.ok.saturating_sub(stats.counters.over_limit),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GoalResult {
    #[serde(flatten)]
    pub target: LatencyGoal,
    /// The share of requests within the latency. Errors, timeouts and unsent ones are not.
    pub within: Option<f64>,
    /// The same, timed from the actual send.
    pub service_within: Option<f64>,
    pub met: bool,
    #[serde(flatten)]
    pub allowance: Allowance,
    /// Whether it is met if the excused requests count as within it.
    #[serde(default)]
    pub met_without_xgen: Option<bool>,
}

/// What bears on a goal besides its requests' times.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Allowance {
    /// The share of the time in which a server was out of reach, and no schedule made requests for
    /// it. That time counts as missing the goal.
    pub out_of_reach: f64,
    /// The most requests that may have missed it only because of xgen or its machine.
    pub excused: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Qos {
    pub met: bool,
    pub targets: Vec<GoalResult>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<ConditionResult>,
}

impl Qos {
    /// A goal with no request to show for it is not met. `allow` is given each goal's index
    /// and the requests that it covers.
    pub fn judge(
        targets: &[LatencyGoal],
        total: &OpStats,
        operations: &BTreeMap<String, OpStats>,
        allow: impl Fn(usize, &OpStats) -> Allowance,
    ) -> Option<Self> {
        let nothing = OpStats::default();
        // Other groups' requests must not dilute a scenario's operations.
        let mut of_scenario = OpStats::default();
        let rows = targets.iter().filter(|it| it.latency_us.is_none()).flat_map(|it| &it.operation);
        rows.filter_map(|row| operations.get(row))
            .for_each(|it| of_scenario.counters += &it.counters);
        let judge = |(index, target): (usize, &LatencyGoal)| {
            let stats = match &target.operation {
                Some(name) => operations.get(name).unwrap_or(&nothing),
                None if target.latency_us.is_none() => &of_scenario,
                None => total,
            };
            let (all, limit) =
                (stats.counters.scheduled(), target.latency().map(|it| it.as_nanos() as u64));
            let allowance = allow(index, stats);
            let in_reach = 1.0 - allowance.out_of_reach;
            let share = |count: u64| (all > 0).then(|| count as f64 / all as f64 * in_reach);
            // 99 of 100 must meet 99%, whichever way the division rounds.
            let meets = |count| {
                share(count).is_some_and(|it| it * 100.0 >= target.percentile * (1.0 - 1e-14))
            };
            let count = target.count_within(stats);
            GoalResult {
                target: target.clone(),
                within: share(count),
                service_within: limit.and_then(|limit| share(stats.service.answered_within(limit))),
                met: meets(count),
                allowance,
                met_without_xgen: Some(meets(count + allowance.excused)),
            }
        };
        let targets: Vec<_> = targets.iter().enumerate().map(judge).collect();
        Self::of(targets, Vec::new())
    }

    fn of(targets: Vec<GoalResult>, conditions: Vec<ConditionResult>) -> Option<Self> {
        let met = targets.iter().all(|it| it.met || !it.target.decides)
            && conditions.iter().all(|it| it.met);
        (!targets.is_empty() || !conditions.is_empty()).then_some(Self { met, targets, conditions })
    }

    pub fn with_conditions(qos: Option<Self>, conditions: Vec<ConditionResult>) -> Option<Self> {
        Self::of(qos.map(|it| it.targets).unwrap_or_default(), conditions)
    }

    /// Whether xgen's own delays and losses may be all that kept the run from its goals.
    pub fn might_be_met(&self) -> bool {
        self.targets.iter().all(|it| it.met_without_xgen != Some(false) || !it.target.decides)
            && self.conditions.iter().all(|it| it.met || it.condition.metric != Metric::Hits)
    }
}
