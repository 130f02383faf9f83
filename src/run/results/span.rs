//! The time that a run's replies stand for, by which its rates are divided.
//!
//! A run goes on after its schedule until the last requests are answered. Some of that time is made
//! up for at the start, when the server was still answering the warm-up or no reply could come yet.
//! Where that is in doubt nothing is taken off, since too low a rate is the lesser error.

use crate::stats::{Counters, OpStats};

/// Times are in nanoseconds from the start of the measurement.
pub struct Span {
    pub warm_up: u64,
    pub duration: u64,
    /// The duration, or the time in which the schedules reach the request count if that is less.
    pub length: u64,
    pub last_activity: u64,
    pub pools: Vec<PoolRecord>,
    /// The warm-up's `ok` replies that came before the measurement.
    pub ok_before_start: u64,
    /// Those that came during it.
    pub carried_over: u64,
    /// The `ok` replies that came after the duration, the warm-up's included.
    pub ok_after_end: u64,
}

pub struct PoolRecord {
    /// How many requests it can have in flight.
    credits: u64,
    is_paced: bool,
    counters: Counters,
    /// The shortest service time, and the sum of those that ended in a reply.
    quickest: u64,
    in_service: u64,
    /// How far service times rose above the quickest, stragglers aside.
    queueing: u64,
}

impl PoolRecord {
    pub fn new(credits: u64, is_paced: bool, stats: &OpStats) -> Self {
        let (counters, service) = (stats.counters, stats.service.hdr());
        let (quickest, in_service) = (service.min(), stats.service.answered_ns() as u64);
        let queueing = service.value_at_quantile(0.9).saturating_sub(quickest);
        Self { credits, is_paced, counters, quickest, in_service, queueing }
    }
}

impl Span {
    /// When the last reply came, unless it was a straggler.
    pub fn end(&self) -> u64 {
        self.time_of_all_replies(0)
    }

    pub fn elapsed(&self) -> u64 {
        let (ok, end) = (self.ok(), self.end());
        if ok == 0 {
            return end;
        }
        let (lead_in, least) = if self.last_activity >= self.length {
            (self.lead_in(), self.length)
        } else {
            // The last request left about one service time before the end.
            let mean_service = self.pools.iter().map(|pool| pool.in_service / ok).sum();
            (0, end.saturating_sub(mean_service))
        };
        let own = scaled(self.time_of_all_replies(lead_in), ok, ok + self.carried_over);
        // By Little's law, the connections could not have carried the replies any sooner.
        let needed = self.pools.iter().map(|pool| pool.in_service / pool.credits.max(1));
        own.max(least).max(needed.max().unwrap_or(0).min(end))
    }

    fn ok(&self) -> u64 {
        self.pools.iter().map(|pool| pool.counters.ok).sum()
    }

    /// Replies after the duration add no more than they would take at the rate until then.
    /// Otherwise one slow reply would lower the rate of all.
    /// If most replies came after the duration, the whole time counts.
    fn time_of_all_replies(&self, lead_in: u64) -> u64 {
        let all = self.ok() + self.carried_over;
        let whole = self.last_activity.saturating_sub(lead_in);
        match all.saturating_sub(self.ok_after_end) {
            in_time if in_time <= self.ok_after_end => whole,
            in_time => whole.min(scaled(self.duration.saturating_sub(lead_in), all, in_time)),
        }
    }

    /// The mean over the `ok` replies of how long their pools had to wait for a first one. A queue
    /// at a server is no distance, and the time that it takes to drain must count.
    fn lead_in(&self) -> u64 {
        let wait = |pool: &PoolRecord| {
            // A pool that fills its connections sooner is ahead of its later pace by that burst.
            let until_full =
                scaled(self.length, pool.credits.saturating_sub(1), pool.counters.scheduled());
            pool.quickest.min(until_full).saturating_sub(self.warm_up)
        };
        let paced = self.pools.iter().filter(|pool| pool.is_paced);
        let (longest, ok) = (paced.clone().map(wait).max().unwrap_or(0), self.ok());
        if self.ok_before_start > 0 || self.pools.iter().any(|pool| pool.queueing > longest / 4) {
            return 0;
        }
        paced.map(|pool| scaled(wait(pool), pool.counters.ok, ok)).sum()
    }
}

fn scaled(time: u64, by: u64, over: u64) -> u64 {
    let product = u128::from(time) * u128::from(by) / u128::from(over.max(1));
    product.try_into().unwrap_or(u64::MAX)
}
