//! What a verdict is drawn from.

use super::interface_drops::InterfaceDrops;
use super::tcp_report::TcpReport;
use crate::stats::{Interval, OpStats, Times};

pub(super) const SATURATED: f64 = 0.95;
pub(super) const SHARED: f64 = 0.05;

/// How one worker fared during the measurement.
#[derive(Clone, Debug, Default)]
pub struct Health {
    /// The share of its time that it had work to do.
    pub busy: f64,
    /// The share of its time that it waited for its core.
    pub preempted: f64,
    pub local_drops: u64,
    /// Frames that reached its rings, and were damaged or for no connection.
    pub unusable_frames: u64,
    /// Delays that were the worker's fault. Requests that it did not delay are left out.
    pub own_delay: Times,
    /// The nanoseconds that a stream spent backing off for nothing, in the pool with the most.
    pub backoff: u64,
    /// A limit of this machine that kept streams from opening, and how often.
    pub local_limit: Option<(&'static str, u64)>,
    /// The nanoseconds for which even its busiest source waited for a trace to be read, if it has one.
    pub starved: Option<u64>,
    pub tcp: TcpReport,
    /// Before a sample of its sends.
    pub scheduled_gaps: Times,
    pub actual_gaps: Times,
}

pub struct Evidence<'a> {
    pub total: &'a OpStats,
    pub workers: &'a [Health],
    pub intervals: &'a [Interval],
    pub interfaces: &'a [InterfaceDrops],
    pub elapsed_s: f64,
    /// TCP's counts and the drops cover these requests too.
    pub sent_in_warm_up: u64,
    /// Whether any group has no rate, and so sends less whenever it is held up.
    pub has_closed_loop: bool,
    /// Whether any group without a rate opens connections outside its requests' latency.
    pub hides_connects: bool,
}

impl<'a> Evidence<'a> {
    /// Of a run with a rate, of which nothing else is known.
    pub fn new(total: &'a OpStats, workers: &'a [Health]) -> Self {
        Self {
            total,
            workers,
            intervals: &[],
            interfaces: &[],
            elapsed_s: 0.0,
            sent_in_warm_up: 0,
            has_closed_loop: false,
            hides_connects: false,
        }
    }

    pub(super) fn sum(&self, times: fn(&Health) -> &Times) -> Times {
        let mut sum = Times::default();
        self.workers.iter().for_each(|worker| sum += times(worker));
        sum
    }

    pub(super) fn count(&self, count: fn(&Health) -> u64) -> u64 {
        self.workers.iter().map(count).sum()
    }

    /// The share of the requests that so many events can have touched.
    pub(super) fn share(&self, events: u64) -> f64 {
        (events as f64 / (self.total.counters.sent + self.sent_in_warm_up).max(1) as f64).min(1.0)
    }

    pub(super) fn is_saturated(&self) -> bool {
        self.workers.iter().any(|worker| worker.busy > SATURATED)
    }

    /// Whether the rate is what the requests' pace made it, rather than what a schedule asked for.
    pub(super) fn is_rate_free(&self) -> bool {
        self.has_closed_loop || self.total.counters.unsent > 0
    }

    /// What would give the workers more time. Every finding gives this one, so that none disagree.
    pub(super) fn remedy(&self) -> &'static str {
        let is_shared = self.workers.iter().any(|worker| worker.preempted > SHARED);
        if is_shared && self.workers.len() == 1 {
            "keep the server and other work on other cores (taskset)"
        } else if is_shared {
            "use fewer threads, or keep the server and other work on other cores (taskset)"
        } else if self.workers.iter().all(|worker| worker.busy < 0.5) {
            "give the workers cores that nothing interrupts; `xgen doctor` shows how"
        } else if self.has_closed_loop {
            "add threads, or keep fewer requests in flight"
        } else {
            "add threads, or lower the rate"
        }
    }
}
