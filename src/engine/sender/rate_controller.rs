//! The adaptive policy: steering one server's rate to the highest that keeps mean latency at a target.

use crate::engine::backend::NEVER;
use crate::engine::schedule::Schedule;

const MIN_PERIOD: u64 = 50_000_000;
/// In target latencies, so that a period sees the effect of the change before it.
const PERIOD_IN_TARGETS: u64 = 4;
/// A period is extended until it has this many completions, or up to `MAX_PERIODS` times its length.
const ENOUGH_REQUESTS: u64 = 20;
const MAX_PERIODS: u64 = 10;
/// The share by which the rate rises in a period if latency is nothing.
const GAINS: (f64, f64) = (0.02, 0.5);
/// After so many rises in a row, the server's limit has probably risen, so the steps grow again.
const RISES_BEFORE_SPEEDUP: u32 = 4;
/// Latency over so many targets means overload rather than noise.
const OVERLOAD: f64 = 2.0;

#[derive(Clone, Copy, Default)]
struct Period {
    start: u64,
    completed: u64,
    waited: f64,
    /// Requests of the schedule that got a reply.
    carried: u64,
}

/// Rates are those of the whole schedule, in requests a second.
pub struct RateController {
    rate: f64,
    bounds: (f64, f64),
    target: u64,
    gain: f64,
    rises: u32,
    period: Period,
    look_at: u64,
    /// How many of the present schedule's requests were sent, rather than passed over as another
    /// server's.
    pub(super) sent: u64,
}

impl RateController {
    pub fn new(rate: f64, bounds: (f64, f64), target: u64) -> Self {
        let (period, target) = (Period::default(), target.max(1));
        Self { rate, bounds, target, gain: GAINS.1, rises: 0, period, look_at: 0, sent: 0 }
    }

    pub(super) fn note(&mut self, waited: u64, is_answered: bool, is_follow_up: bool) {
        // Even a timeout that is shorter than the target counts against the rate.
        let least = if is_answered { 0.0 } else { 2.0 * OVERLOAD * self.target as f64 };
        self.period.completed += 1;
        self.period.waited += (waited as f64).max(least);
        self.period.carried += u64::from(is_answered && !is_follow_up);
    }

    fn period_len(&self) -> u64 {
        self.target.saturating_mul(PERIOD_IN_TARGETS).clamp(MIN_PERIOD, NEVER / 16)
    }

    /// The next rate, once the period says enough. `backlog` and `oldest` are how long the first
    /// unsent and unanswered requests have waited; `share` of the schedule is this server's.
    fn decide(&mut self, now: u64, backlog: u64, oldest: u64, share: f64) -> Option<f64> {
        let Period { start, completed, waited, carried } = self.period;
        let mean = if completed > 0 { waited / completed as f64 } else { oldest as f64 };
        let load = mean.max(backlog as f64) / self.target as f64;
        let is_long = now - start >= MAX_PERIODS * self.period_len();
        if completed < ENOUGH_REQUESTS && !(is_long && (completed > 0 || load > 1.0)) {
            return None;
        }
        let throughput = carried as f64 / share * 1e9 / (now - start) as f64;
        let factor = if load <= 1.0 {
            self.rises += 1;
            if self.rises > RISES_BEFORE_SPEEDUP {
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

    /// When [`Self::adjust`] next has something to decide.
    pub(super) fn next_look(&self) -> u64 {
        self.look_at
    }

    /// The measurement goes on at the rate that the warm-up reached.
    pub(super) fn begin_schedule(&mut self, now: u64, schedule: &mut Schedule) {
        (self.look_at, self.sent) = (now + self.period_len(), 0);
        self.apply(self.rate, now, schedule);
    }

    /// `oldest` is the scheduled time of the oldest request in flight.
    #[inline(never)]
    pub(super) fn adjust(&mut self, now: u64, schedule: &mut Schedule, oldest: Option<u64>) {
        self.look_at = now + self.period_len();
        let backlog = schedule.next_due().map_or(0, |due| now.saturating_sub(due));
        let share = self.sent.max(1) as f64 / schedule.source.position().max(1) as f64;
        if let Some(rate) = self.decide(now, backlog, now - oldest.unwrap_or(now), share) {
            self.apply(rate, now, schedule);
        }
    }

    fn apply(&mut self, rate: f64, now: u64, schedule: &mut Schedule) {
        if schedule.source.change_rate(now.saturating_sub(schedule.window.start), rate) {
            self.rate = rate;
        }
        self.period = Period { start: now, ..Period::default() };
    }
}
