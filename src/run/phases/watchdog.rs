//! Ends a run that only a request count bounds, once the server has fallen silent.

use crate::engine::NEVER;
use crate::profile::Plan;
use crate::run::time::{SECOND, nanos, seconds};
use crate::stats::Interval;
use std::ops::ControlFlow;

/// A run without a duration ends when requests have only timed out for this long.
const MIN_SILENCE: u64 = 10 * SECOND;

pub struct Watchdog {
    limit_s: f64,
    /// When the first failure since the last answer came.
    silent_since_s: Option<f64>,
    pub error: Option<String>,
}

impl Watchdog {
    pub fn new(plan: &Plan) -> Self {
        let timeouts = plan.groups.iter().map(|group| 2 * nanos(group.timeout));
        let timeout = plan.duration.map_or(timeouts.fold(MIN_SILENCE, u64::max), |_| NEVER);
        Self { limit_s: seconds(timeout), silent_since_s: None, error: None }
    }

    pub fn watch(&mut self, interval: &Interval) -> ControlFlow<()> {
        let counters = &interval.summary.counters;
        let lost = counters.connect_failures + counters.resets;
        if counters.ok > 0 || (counters.errors > 0 && lost == 0) {
            self.silent_since_s = None;
        } else if counters.timeouts + lost > 0 {
            let since = *self.silent_since_s.get_or_insert(interval.start_s);
            let silence = interval.end_s() - since;
            if silence >= self.limit_s {
                self.error.get_or_insert_with(|| {
                    format!("no request was answered for {silence:.0} s; check the server")
                });
                return ControlFlow::Break(());
            }
        }
        ControlFlow::Continue(())
    }
}
