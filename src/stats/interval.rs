//! One stretch of a run's time.

use super::{OpStats, Summary, Unreadable};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// What was sent and what finished during about one second, or longer early in a long run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Interval {
    pub start_s: f64,
    pub length_s: f64,
    /// What the schedule asks for on average, if there is one.
    pub offered_per_s: Option<f64>,
    /// For those who watch a run: only its latest interval has them, and no file does.
    #[serde(skip)]
    pub operations: BTreeMap<String, OpStats>,
    #[serde(flatten)]
    pub summary: Summary,
}

impl Interval {
    pub fn end_s(&self) -> f64 {
        self.start_s + self.length_s
    }

    /// All that happened in the parts, which lie within these bounds.
    pub(super) fn sum<'a>(
        parts: impl IntoIterator<Item = &'a Interval>,
        start_s: f64,
        end_s: f64,
    ) -> Result<Self, Unreadable> {
        let (mut stats, mut offered, length_s) = (OpStats::default(), Some(0.0), end_s - start_s);
        for part in parts {
            stats += &part.summary.to_stats()?;
            offered = offered.zip(part.offered_per_s).map(|(sum, rate)| sum + rate * part.length_s);
        }
        let offered_per_s = offered.filter(|_| length_s > 0.0).map(|requests| requests / length_s);
        let summary = Summary::of(&stats, length_s);
        Ok(Self { start_s, length_s, offered_per_s, summary, ..Self::default() })
    }
}
