//! Which shares of a run some measurements hold, and what is amiss in putting them together.

use serde::{Deserialize, Serialize};

use super::Verdict;

/// Begins the findings that every merge makes anew.
pub const TOPIC: &str = "shards: ";
const HARMLESS_SPREAD_S: f64 = 0.1;
/// As a share of the run. Rates assume that the shards ran side by side.
const MAX_SPREAD: f64 = 0.05;
const MAX_LISTED: usize = 10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Shards {
    /// How many the whole run has.
    pub of: u64,
    pub parts: Vec<Shard>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub host: Option<String>,
    pub seed: u64,
    pub started_at: Option<f64>,
}

impl Shards {
    pub(super) fn judge(&self, elapsed_s: f64, verdict: &mut Verdict) {
        let absent = self.of - self.parts.len() as u64;
        if absent > 0 {
            let missing = (0..self.of).filter(|&at| self.parts.iter().all(|it| it.index != at));
            let listed: Vec<_> = missing.take(MAX_LISTED).map(|at| at.to_string()).collect();
            verdict.reasons.push(format!(
                "{TOPIC}{absent} of {} missing ({}{}), so this is only part of the load; merge \
                 the rest with it",
                self.of,
                listed.join(", "),
                if absent > MAX_LISTED as u64 { ", …" } else { "" }
            ));
        }
        let starts = || self.parts.iter().filter_map(|it| it.started_at);
        let spread = starts().fold(f64::MIN, f64::max) - starts().fold(f64::MAX, f64::min);
        if spread > HARMLESS_SPREAD_S {
            let distorts = spread > MAX_SPREAD * elapsed_s;
            let findings = if distorts { &mut verdict.reasons } else { &mut verdict.warnings };
            findings.push(format!(
                "{TOPIC}by their own clocks they started {spread:.2} s apart, and the rates \
                 assume that they ran together; synchronise the clocks, and use --start-at or --mpi"
            ));
        }
        if self.parts.iter().any(|it| it.seed != self.parts[0].seed) {
            verdict.warnings.push(format!(
                "{TOPIC}their seeds differ, so no one seed repeats this run; set experiment.seed"
            ));
        }
        verdict.valid = verdict.reasons.is_empty();
        if verdict.reasons.iter().any(|reason| reason.starts_with(TOPIC)) {
            verdict.set_rate_holds(false);
        }
    }
}
