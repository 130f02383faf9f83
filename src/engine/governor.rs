//! The adaptive policy: steering a lane's rate to the highest that keeps mean latency at a target.

use super::Engine;

const SHORTEST_PERIOD: u64 = 50_000_000;
/// In target latencies, so that a period sees the effect of the change before it.
const PERIOD_IN_TARGETS: u64 = 4;
/// A period goes on until it has so many requests, or has one and is so many times its length.
const ENOUGH_REQUESTS: u64 = 20;
const MOST_PERIODS: u64 = 10;
/// The share by which the rate rises in a period if latency is nothing.
const GAINS: (f64, f64) = (0.02, 0.5);
/// After so many rises in a row the limit is taken to have moved away.
const PATIENCE: u32 = 4;
/// Latency over so many targets means overload rather than noise.
const OVERLOAD: f64 = 2.0;

#[derive(Clone, Copy, Default)]
struct Period {
    start: u64,
    settled: u64,
    waited: f64,
    /// Requests of the schedule that got a reply.
    carried: u64,
}

/// Rates are those of the lane's schedule, in requests a second.
pub struct Governor {
    rate: f64,
    bounds: (f64, f64),
    target: u64,
    gain: f64,
    rises: u32,
    period: Period,
    pub(super) look_at: u64,
    /// The feed whose schedule has the rate.
    feed: Option<usize>,
}

impl Governor {
    pub fn new(rate: f64, bounds: (f64, f64), target: u64) -> Self {
        let (period, target) = (Period::default(), target.max(1));
        Self { rate, bounds, target, gain: GAINS.1, rises: 0, period, look_at: 0, feed: None }
    }

    pub(super) fn note(&mut self, waited: u64, is_answered: bool, is_follow_up: bool) {
        // Even a timeout that is shorter than the target counts against the rate.
        let least = if is_answered { 0.0 } else { 2.0 * OVERLOAD * self.target as f64 };
        self.period.settled += 1;
        self.period.waited += (waited as f64).max(least);
        self.period.carried += u64::from(is_answered && !is_follow_up);
    }

    fn period_len(&self) -> u64 {
        self.target.saturating_mul(PERIOD_IN_TARGETS).clamp(SHORTEST_PERIOD, super::NEVER / 16)
    }

    /// The next rate, once the period says enough. `backlog` and `oldest` are how long the first
    /// unsent and unanswered requests have waited; the lane sends `share` of its schedule.
    fn decide(&mut self, now: u64, backlog: u64, oldest: u64, share: f64) -> Option<f64> {
        let Period { start, settled, waited, carried } = self.period;
        let mean = if settled > 0 { waited / settled as f64 } else { oldest as f64 };
        let load = mean.max(backlog as f64) / self.target as f64;
        let is_long = now - start >= MOST_PERIODS * self.period_len();
        if settled < ENOUGH_REQUESTS && !(is_long && (settled > 0 || load > 1.0)) {
            return None;
        }
        let throughput = carried as f64 / share * 1e9 / (now - start) as f64;
        let factor = if load <= 1.0 {
            self.rises += 1;
            if self.rises > PATIENCE {
                self.gain = (self.gain * 1.5).min(GAINS.1);
            }
            1.0 + self.gain * (1.0 - load)
        } else {
            (self.rises, self.gain) = (0, (self.gain / 2.0).max(GAINS.0));
            match throughput / self.rate {
                // An earlier backlog is draining.
                1.05.. if load > OVERLOAD => 1.0,
                carried if load > OVERLOAD => 0.9 * carried.clamp(0.1, 1.0),
                _ => 1.0 - 0.1 * (load - 1.0),
            }
        };
        Some((self.rate * factor).min(self.bounds.1).max(self.bounds.0))
    }
}

impl Engine {
    #[inline(never)]
    pub(super) fn govern(&mut self, index: usize, now: u64) {
        let lane = &mut self.lanes[index];
        let Some(governor) = &mut lane.governor else { return };
        let is_new_feed = governor.feed != Some(lane.current);
        if now < governor.look_at && !is_new_feed {
            return;
        }
        governor.look_at = now + governor.period_len();
        let Some(feed) = lane.feeds.get_mut(lane.current) else { return };
        let rate = if is_new_feed {
            // The measurement goes on from where the warm-up got to.
            Some(governor.rate)
        } else {
            let backlog = feed.due(now).map_or(0, |due| now.saturating_sub(due));
            let oldest = self.in_flight.oldest(index).map(|slot| self.in_flight[slot].scheduled);
            governor.decide(now, backlog, now - oldest.unwrap_or(now), feed.requests.own_share())
        };
        let Some(rate) = rate else { return };
        if feed.requests.change_rate(now.saturating_sub(feed.start), rate) {
            governor.rate = rate;
        }
        (governor.feed, governor.period) =
            (Some(lane.current), Period { start: now, ..Period::default() });
    }
}
