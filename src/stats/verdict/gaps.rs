//! Whether the gaps between actual sends follow those of the schedule.

use serde::{Deserialize, Serialize};

use crate::stats::Times;

/// Gaps that differ by less are the same: requests leave in batches, and clocks are read per batch.
pub const SLACK_NS: u64 = 10_000;
const SLACK_SHARE: f64 = 0.05;
/// With enough samples any difference is significant, so it must also be this large.
const MIN_DISTANCE: f64 = 0.05;
/// Kolmogorov and Smirnov's coefficient at 99.9%.
const COEFFICIENT: f64 = 1.95;

/// A two-sample Kolmogorov-Smirnov test. The schedule's gaps stand for the requested process, so
/// one test serves every process and load pattern.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct GapTest {
    pub samples: u64,
    /// The most by which the two distributions differ, as a share of the gaps.
    pub distance: f64,
    /// The test fails above this.
    pub limit: f64,
}

impl GapTest {
    /// Both hold the gaps before the same requests.
    pub fn of(scheduled: &Times, actual: &Times) -> Option<Self> {
        let samples = scheduled.hdr.len();
        let limit = (COEFFICIENT * (2.0 / samples as f64).sqrt()).max(MIN_DISTANCE);
        let distance =
            excess(scheduled, actual).max(excess(actual, scheduled)) as f64 / samples as f64;
        (samples > 0).then_some(Self { samples, distance, limit })
    }

    pub fn passes(self) -> bool {
        self.distance <= self.limit
    }
}

/// The most by which one has more gaps up to some length than the other has up to a little more.
fn excess(one: &Times, other: &Times) -> u64 {
    let mut others = other.hdr.iter_recorded().peekable();
    let (mut ahead, mut behind, mut most) = (0, 0, 0);
    for step in one.hdr.iter_recorded() {
        ahead += step.count_at_value();
        let reach = (step.value_iterated_to() as f64 * (1.0 + SLACK_SHARE)) as u64 + SLACK_NS;
        while let Some(step) = others.next_if(|step| step.value_iterated_to() <= reach) {
            behind += step.count_at_value();
        }
        most = most.max(u64::saturating_sub(ahead, behind));
    }
    most
}
