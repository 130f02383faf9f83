//! How much of a latency figure can be xgen's own.
//!
//! Latencies and xgen's delays are in histograms of their own, so nobody knows which request had
//! which. But if all but `n` delays are at most `d`, taking the delays away leaves the request of
//! rank `r` no quicker than the one of rank `r - n`, less `d`. The best such `d` gives the bound.

use super::evidence::Evidence;
use crate::stats::histogram::Hdr;
use crate::stats::{LatencyGoal, OpStats};

/// Each length of delay, with the number of delays that are longer.
pub struct OwnDelay(Vec<(u64, u64)>);

impl OwnDelay {
    pub fn of(evidence: &Evidence) -> Self {
        let delays = evidence.sum(|worker| &worker.own_delay).hdr;
        let mut longer = delays.len();
        let mut steps = vec![(0, longer)];
        for step in delays.iter_recorded() {
            longer -= step.count_at_value();
            steps.push((step.value_iterated_to(), longer));
        }
        Self(steps)
    }

    /// The most by which this quantile of the latency would be lower without the delays.
    pub fn share_of(&self, latency: &Hdr, quantile: f64) -> u64 {
        let mut ranks = Vec::new();
        for step in latency.iter_recorded() {
            let below = ranks.last().map_or(0, |&(count, _)| count);
            ranks.push((below + step.count_at_value(), step.value_iterated_to()));
        }
        let at_rank = |rank: u64| match ranks.get(ranks.partition_point(|it| it.0 < rank)) {
            Some(&(_, value)) if rank > 0 => value,
            _ => 0,
        };
        let rank = (quantile * latency.len() as f64).ceil() as u64;
        let least = |&(delay, longer): &(u64, u64)| {
            at_rank(rank.saturating_sub(longer)).saturating_sub(delay)
        };
        at_rank(rank) - self.0.iter().map(least).max().unwrap_or(0)
    }

    /// The most requests that would have taken at most `limit` without the delays.
    fn most_within(&self, latency: &Hdr, limit: u64) -> u64 {
        let (mut steps, mut within) = (latency.iter_recorded().peekable(), 0);
        let bound = |&(delay, longer): &(u64, u64)| {
            let reach = latency.highest_equivalent(limit + delay);
            while let Some(step) = steps.next_if(|step| step.value_iterated_to() <= reach) {
                within += step.count_at_value();
            }
            within + longer
        };
        self.0.iter().map(bound).min().unwrap_or(0)
    }
}

/// The most of these requests that may have missed the goal only because of xgen.
pub fn excused(evidence: &Evidence, target: &LatencyGoal, stats: &OpStats) -> u64 {
    let (counters, within) = (&stats.counters, target.count_within(stats));
    let dropped = evidence.count(|it| it.local_drops)
        + evidence.interfaces.iter().map(|it| it.lost()).sum::<u64>();
    // The server's errors and losses would have missed it anyway.
    let most = counters.ok + counters.unsent + counters.timeouts.min(dropped);
    let is_unknown =
        evidence.is_saturated() || evidence.count(|it| it.local_limit.is_some().into()) > 0;
    let at_best = match target.latency().filter(|_| !is_unknown) {
        Some(limit) => {
            OwnDelay::of(evidence).most_within(&stats.latency.hdr, limit.as_nanos() as u64)
                + dropped
                + evidence.count(|it| it.tcp.own_losses())
        }
        None => most,
    };
    at_best.min(most).saturating_sub(within)
}
