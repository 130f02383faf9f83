//! How well a pool keeps to its schedule, and how much of any lateness is the worker's own.

use crate::stats::Histogram;

/// The gap before one send in so many is sampled.
const GAP_STRIDE: u64 = 16;
/// Shorter delays are the ordinary length of a turn.
const NOTICEABLE_NS: u64 = 1000;

#[derive(Default)]
pub struct LagHistograms {
    pub own_delay: Histogram,
    pub scheduled_gaps: Histogram,
    pub actual_gaps: Histogram,
}

#[derive(Clone, Default)]
pub struct LagMeter {
    /// How much of the latest request's lateness was the worker's own.
    own_delay: u64,
    /// When the latest recorded request was due, and when it left.
    latest: (u64, u64),
    sends: u64,
}

impl LagMeter {
    /// Without histograms, the request is no part of the results.
    #[inline(always)]
    pub fn note(
        &mut self,
        scheduled: u64,
        credit_since: u64,
        sent: u64,
        histograms: Option<&mut LagHistograms>,
    ) {
        // Lateness while there was credit is the worker's own, and the requests that queue up
        // behind a late one inherit it.
        let with_credit = sent - scheduled.max(credit_since);
        self.own_delay = self.own_delay.max(with_credit).min(sent - scheduled);
        let Some(histograms) = histograms else { return };
        if self.own_delay > NOTICEABLE_NS {
            histograms.own_delay.record(self.own_delay);
        }
        let (due, left) = std::mem::replace(&mut self.latest, (scheduled, sent));
        self.sends += 1;
        if self.sends.is_multiple_of(GAP_STRIDE) {
            histograms.scheduled_gaps.record(scheduled.saturating_sub(due));
            // Sockets are written in the order of their connections, not of their requests.
            histograms.actual_gaps.record(sent.saturating_sub(left));
        }
    }

    /// The worker has kept the pool's requests waiting for this long.
    pub fn add_delay(&mut self, length: u64) {
        self.own_delay += length;
    }

    pub fn own_delay(&self) -> u64 {
        self.own_delay
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_lateness_with_credit_is_the_workers_own_and_a_queue_inherits_it() {
        let own_delays = |sends: &[(u64, u64, u64)]| {
            let mut meter = LagMeter::default();
            let note = |&(scheduled, credit_since, sent): &_| {
                meter.note(scheduled, credit_since, sent, None);
                meter.own_delay
            };
            Vec::from_iter(sends.iter().map(note))
        };
        assert_eq!(own_delays(&[(0, 90, 100), (10, 190, 200)]), [10, 10]);
        assert_eq!(own_delays(&[(0, 0, 100), (10, 120, 120), (130, 135, 135)]), [100, 100, 5]);
    }
}
