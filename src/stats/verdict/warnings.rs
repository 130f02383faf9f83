//! What a reader of the results should know, though xgen is not at fault.

use super::drift::drift;
use super::evidence::Evidence;
use super::faults::{final_silence, outage};
use crate::stats::OpStats;

/// A shorter wait for a connection is no stall.
const MIN_CONNECT_STALL_NS: u64 = 10_000_000;

pub(super) fn warnings(evidence: &Evidence) -> impl Iterator<Item = String> {
    let Evidence { total, intervals, .. } = *evidence;
    // After a limit of this machine, failed connections say nothing of the server.
    let may_be_server = evidence.workers.iter().all(|worker| worker.local_limit.is_none());
    [
        final_silence(intervals).filter(|_| may_be_server),
        outage(&total.counters).filter(|_| may_be_server),
        slow_connects(evidence).filter(|_| may_be_server),
        unusable(evidence),
        backlog(total).filter(|_| may_be_server),
        errors(total),
        early_misses(total),
        short_window(total),
        drift(intervals, evidence.has_closed_loop),
    ]
    .into_iter()
    .flatten()
}

fn slow_connects(evidence: &Evidence) -> Option<String> {
    let OpStats { connect, latency, .. } = evidence.total;
    let (longest, count) = (connect.hdr.max(), connect.hdr.len());
    let is_stall = longest > latency.hdr.max().max(MIN_CONNECT_STALL_NS);
    let is_much = connect.answered_ns() > latency.answered_ns() / 10.0;
    let unfinished = connect.unanswered.as_ref().map(|it| format!(", or never did ({})", it.len()));
    (evidence.hides_connects && (is_stall || is_much)).then(|| {
        format!(
            "{count} connections took {:.2} ms on average to open, and up to {:.2} ms{}; without a \
             rate that time is in no latency, so see the connect times too",
            connect.hdr.mean() / 1e6,
            longest as f64 / 1e6,
            unfinished.unwrap_or_default()
        )
    })
}

/// Replies that come after the end lower the rate, unless a warm-up's make up for them.
fn short_window(total: &OpStats) -> Option<String> {
    let (ok, in_window) = (total.counters.ok, total.ok_in_window);
    let difference = ok.abs_diff(in_window);
    (difference > 1 && difference as f64 > 0.02 * ok as f64).then(|| {
        format!(
            "the rate counts the {in_window} replies that came within the measurement, while its \
             own requests got {ok}; run for longer, or with an experiment.warmup above the latency"
        )
    })
}

fn errors(total: &OpStats) -> Option<String> {
    let (errors, resets) = (total.counters.errors, total.counters.resets);
    let stall = if resets > 0 { ", nor is a stall that ended with its connection" } else { "" };
    (errors > 0).then(|| {
        format!(
            "{errors} of {} requests ended in an error, and are in no percentile{stall}",
            total.counters.sent
        )
    })
}

fn early_misses(total: &OpStats) -> Option<String> {
    let count = total.counters.unexpired_misses;
    (count > 0).then(|| {
        format!(
            "{count} reads missed a key that this run had stored and that had not expired; a cache \
             may evict, so this is no failure, but check the server's memory if it should not"
        )
    })
}

fn unusable(evidence: &Evidence) -> Option<String> {
    let count = evidence.count(|worker| worker.unusable_frames);
    (count > 0).then(|| {
        format!(
            "{count} frames from the server were damaged or for no connection, and were discarded; \
             if requests timed out, check the cable and whatever rewrites packets on the path"
        )
    })
}

fn backlog(total: &OpStats) -> Option<String> {
    let counters = &total.counters;
    let cause = if counters.ok == 0 && counters.errors > 0 {
        "while every reply was an error; mend that first"
    } else {
        "because the rate was more than the connections carried; if the server had time to spare, \
         raise connections_per_thread (-c) or max_pending_per_connection (--pipeline), or a \
         scenario's users"
    };
    (counters.unsent > 0).then(|| format!("{} requests were never sent {cause}", counters.unsent))
}
