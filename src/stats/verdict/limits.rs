//! The ways in which xgen or its machine can limit a run.

use super::evidence::{Evidence, Health, SATURATED, SHARED};
use super::finding::Finding;
use super::gaps::{GapTest, SLACK_NS};
use crate::stats::with_remedy;

/// A smaller share of the requests or of the time leaves the rate as it is.
const NEGLIGIBLE: f64 = 0.01;

pub(super) fn findings(evidence: &Evidence) -> impl Iterator<Item = Finding> {
    let is_empty = evidence.total.counters.scheduled() == 0;
    let empty = is_empty.then(|| Finding::fatal("nothing was measured".into()));
    [
        empty,
        local_limit(evidence),
        starved(evidence),
        saturated(evidence),
        shared(evidence),
        backoff(evidence),
        drops(evidence),
    ]
    .into_iter()
    .flatten()
}

fn local_limit(evidence: &Evidence) -> Option<Finding> {
    let (cause, _) = evidence.workers.iter().find_map(|worker| worker.local_limit)?;
    let count = evidence.count(|worker| worker.local_limit.map_or(0, |it| it.1));
    Some(Finding::fatal(format!(
        "{count} attempts to connect failed because {}",
        with_remedy(cause)
    )))
}

/// Replies then wait to be read, for a time that nothing measures.
fn short_of_time(evidence: &Evidence, text: String) -> Finding {
    let text = format!("{text}; {}", evidence.remedy());
    Finding { spoils_rate: evidence.is_rate_free(), delayed: 1.0, ..Finding::reason(text) }
}

/// A source also waits while the reader is held up by another's full ring, so the least counts.
fn starved_share(evidence: &Evidence) -> Option<f64> {
    let least = evidence.workers.iter().filter_map(|worker| worker.starved).min()?;
    Some((least as f64 / 1e9 / evidence.elapsed_s.max(1e-9)).min(1.0))
        .filter(|&it| it > 5.0 * NEGLIGIBLE)
}

const FASTER_READING: &str =
    "give the trace's reader a core of its own and a file on a fast disk, plain or zstd";

fn starved(evidence: &Evidence) -> Option<Finding> {
    let text = format!(
        "reading the trace was the limit: the workers waited for it {:.0}% of the time; {FASTER_READING}",
        starved_share(evidence)? * 100.0
    );
    Some(Finding { spoils_rate: true, ..Finding::reason(text) })
}

fn saturated(evidence: &Evidence) -> Option<Finding> {
    let named = name_workers(evidence.workers, |worker| worker.busy > SATURATED)?;
    let text = format!(
        "{named} had work over {:.0}% of the time, so the rate may be xgen's limit and not the server's",
        SATURATED * 100.0
    );
    Some(short_of_time(evidence, text))
}

fn shared(evidence: &Evidence) -> Option<Finding> {
    let named = name_workers(evidence.workers, |worker| worker.preempted > SHARED)?;
    let worst = evidence.workers.iter().map(|worker| worker.preempted).fold(0.0, f64::max);
    let text =
        format!("{named} shared a core and waited for it up to {:.0}% of the time", worst * 100.0);
    Some(short_of_time(evidence, text))
}

/// With a rate, back-off is in the requests' own delay instead.
fn backoff(evidence: &Evidence) -> Option<Finding> {
    let share = backoff_share(evidence);
    (evidence.is_rate_free() && share > 5.0 * NEGLIGIBLE).then(|| {
        let text = format!(
            "xgen's connections spent {:.0}% of the time backing off after failures, which lowers \
             the rate; mend what makes them fail",
            share * 100.0
        );
        Finding { spoils_rate: true, ..Finding::reason(text) }
    })
}

fn backoff_share(evidence: &Evidence) -> f64 {
    let longest = evidence.workers.iter().map(|worker| worker.backoff).max().unwrap_or(0);
    (longest as f64 / 1e9 / evidence.elapsed_s.max(1e-9)).min(1.0)
}

fn drops(evidence: &Evidence) -> Option<Finding> {
    let count = evidence.count(|worker| worker.local_drops);
    let text = format!(
        "at least {count} packets were dropped inside this machine, so some timeouts are not the \
         server's; unless they were too large for a frame, keep fewer requests in flight or, with \
         sockets, raise net.core.rmem_max"
    );
    (count > 0).then(|| lost_here(evidence, count, text))
}

/// So many packets were lost on this side of the network.
pub(super) fn lost_here(evidence: &Evidence, count: u64, text: String) -> Finding {
    let delayed = evidence.share(count);
    let spoils_rate = evidence.has_closed_loop || delayed > NEGLIGIBLE;
    Finding { spoils_rate, spoils_loss: true, delayed, ..Finding::reason(text) }
}

pub(super) fn uneven_gaps(evidence: &Evidence, test: GapTest) -> Option<Finding> {
    if test.passes() {
        return None;
    }
    let found = format!(
        "{:.0}% of the gaps between sends were not those of the schedule",
        test.distance * 100.0
    );
    let own_delay = evidence.sum(|it| &it.own_delay);
    let late = own_delay.hdr.count_between(SLACK_NS, u64::MAX);
    let is_own = late as f64 > evidence.total.counters.sent as f64 * test.distance / 2.0
        && own_delay.answered_ns() > evidence.total.send_lag.answered_ns() / 2.0;
    Some(if is_own {
        let text = format!("{found}, because xgen sent late; {}", remedy_for_delay(evidence));
        Finding { delayed: test.distance, ..Finding::reason(text) }
    } else {
        Finding::warning(format!(
            "{found}, because requests waited for a connection; add connections, or allow more \
             requests on each"
        ))
    })
}

pub(super) fn remedy_for_delay(evidence: &Evidence) -> &'static str {
    if evidence.workers.iter().any(|worker| worker.local_limit.is_some()) {
        "it had to wait for this machine before it could connect"
    } else if starved_share(evidence).is_some() {
        FASTER_READING
    } else if evidence.count(|worker| worker.backoff) > 0 {
        "it backed off before connecting again, so mend what makes connections fail"
    } else {
        evidence.remedy()
    }
}

fn name_workers(workers: &[Health], matches: impl Fn(&Health) -> bool) -> Option<String> {
    let found = workers.iter().enumerate().filter(|(_, worker)| matches(worker));
    let numbers: Vec<_> = found.map(|(index, _)| index.to_string()).collect();
    match &numbers[..] {
        [] => None,
        [one] => Some(format!("worker {one}")),
        several => Some(format!("workers {}", several.join(", "))),
    }
}
