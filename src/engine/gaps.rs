//! A sample of the gaps between a lane's sends, as scheduled and as they were.

use crate::stats::Histogram;
use crate::workload::Drawn;

/// One send in so many is sampled.
const STRIDE: usize = 16;

#[derive(Default)]
pub struct Gaps {
    pub scheduled: Histogram,
    pub actual: Histogram,
}

#[derive(Default)]
pub struct GapSampler {
    /// When the latest request was due, and when it left.
    latest: Option<(u64, u64)>,
    /// How many sends to pass over.
    skip: usize,
}

impl GapSampler {
    /// `sent` all left at `now`.
    #[inline]
    pub fn note(&mut self, sent: &[Drawn], now: u64, gaps: &mut Gaps) {
        let Some(last) = sent.last() else { return };
        while let Some(drawn) = sent.get(self.skip) {
            let before =
                self.skip.checked_sub(1).map_or(self.latest, |at| Some((sent[at].due, now)));
            if let Some((due, left)) = before {
                gaps.scheduled.record(drawn.due - due);
                gaps.actual.record(now - left);
            }
            self.skip += STRIDE;
        }
        self.skip -= sent.len();
        self.latest = Some((last.due, now));
    }
}
