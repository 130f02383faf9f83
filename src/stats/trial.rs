//! What a search, a sweep or a repeated run keeps of each of its runs.

use serde::{Deserialize, Serialize};

use super::{Distribution, Figures, Measurements, Qos, Verdict};

/// The row of a scenario's sessions that never began.
pub const WAITING_TO_ENTER: &str = "waiting to enter";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TrialOutcome {
    /// The goals were met, or there are none and some request succeeded.
    Met,
    Missed,
    /// They were missed, but might have been met without xgen's own delays and losses. Or they
    /// were met only by the users who found room.
    GeneratorLimited,
}

/// What a search varies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoadKind {
    Rate,
    Users,
    Speed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trial {
    pub offered_per_s: f64,
    /// In a search over users, who offer only as much as is answered.
    pub users: Option<u64>,
    /// In a search over a trace's speed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub speed: Option<f64>,
    /// `ok` replies.
    pub rate_per_s: f64,
    pub outcome: TrialOutcome,
    pub loss: Option<f64>,
    pub errors: u64,
    /// The share of requests that did not succeed. Older results lack this and the next.
    #[serde(default)]
    pub failed: Option<f64>,
    #[serde(default)]
    pub hit_ratio: Option<f64>,
    pub latency_us: Distribution,
    pub qos: Option<Qos>,
    pub verdict: Verdict,
}

impl Trial {
    pub fn figures(&self) -> Figures<'_> {
        let Self { rate_per_s, ref latency_us, failed, loss, hit_ratio, .. } = *self;
        Figures { rate_per_s, latency_us, failed, loss, hit_ratio }
    }

    /// What was taken for its offered rate was of this kind.
    pub fn restate(&mut self, kind: LoadKind) {
        let level = self.offered_per_s;
        match kind {
            LoadKind::Rate => {}
            LoadKind::Users => {
                (self.users, self.offered_per_s) = (Some(level as u64), self.rate_per_s)
            }
            LoadKind::Speed => {
                let succeeded = self.failed.map(|it| 1.0 - it).filter(|&it| it > 0.0);
                (self.speed, self.offered_per_s) =
                    (Some(level), self.rate_per_s / succeeded.unwrap_or(1.0));
            }
        }
    }

    pub fn of(offered_per_s: f64, run: &Measurements) -> Self {
        let kept_users_out =
            run.operations.get(WAITING_TO_ENTER).is_some_and(|it| it.counters.unsent > 0);
        // xgen's own delay only ever adds to latency, so a goal that is met holds regardless.
        let outcome = match &run.qos {
            Some(Qos { met: true, .. }) if kept_users_out => TrialOutcome::GeneratorLimited,
            Some(Qos { met: true, .. }) => TrialOutcome::Met,
            Some(qos) if !qos.might_be_met() => TrialOutcome::Missed,
            _ if !run.verdict.valid => TrialOutcome::GeneratorLimited,
            None if run.total.counters.ok > 0 => TrialOutcome::Met,
            _ => TrialOutcome::Missed,
        };
        Self {
            offered_per_s,
            users: None,
            speed: None,
            rate_per_s: run.total.rate_per_s,
            outcome,
            loss: run.total.counters.loss(),
            errors: run.total.counters.errors,
            failed: run.total.counters.failed(),
            hit_ratio: run.total.counters.hit_ratio(),
            latency_us: run.total.latency_us.clone(),
            qos: run.qos.clone(),
            verdict: run.verdict.clone(),
        }
    }
}

/// What keeps the answer of a search from being higher.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Limit {
    Server,
    Generator,
    /// The highest rate that the search was allowed.
    Maximum,
    /// The search ended before it could tell.
    Unknown,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Search {
    /// The highest offered rate that met the goals twice, or once if the search was cut short.
    pub rate_per_s: Option<f64>,
    /// In a search over users, the most that did; the rate is then what they achieved.
    pub users: Option<u64>,
    /// The same for a search over a trace's speed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub speed: Option<f64>,
    pub limited_by: Limit,
    /// A rate this much higher, as a share, missed them.
    pub tolerance: f64,
    pub trials: Vec<Trial>,
}
