//! Whether a run measured the server or the generator.

mod drift;
mod faults;
mod gaps;

use serde::{Deserialize, Serialize};

use super::{Counters, Interval, OpStats, Times};
use drift::drift;
pub use faults::InterfaceDrops;
use faults::{final_silence, outage};
use gaps::{GapTest, SLACK_NS};

const SATURATED: f64 = 0.95;
const SHARED: f64 = 0.05;
/// The generator's own delay matters once it is this share of the latency at the same percentile…
const OWN_DELAY_SHARE: f64 = 0.1;
/// …and longer than a system call or two.
const OWN_DELAY_FLOOR_NS: u64 = 10_000;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Verdict {
    pub valid: bool,
    /// Each names what limited or distorted the run, and what to change.
    pub reasons: Vec<String>,
    /// What a reader should know, though the generator is not at fault.
    pub warnings: Vec<String>,
    /// Absent without a schedule.
    pub gaps: Option<GapTest>,
}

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
    /// Before a sample of its sends.
    pub scheduled_gaps: Times,
    pub actual_gaps: Times,
}

impl Verdict {
    pub fn judge(total: &OpStats, workers: &[Health], intervals: &[Interval]) -> Self {
        let empty = (total.counters.scheduled() == 0).then(|| "nothing was measured".into());
        let findings =
            [empty, own_delay(total, workers), saturated(workers), shared(workers), drops(workers)];
        let mut reasons: Vec<_> = findings.into_iter().flatten().collect();
        let mut warnings: Vec<_> = [
            final_silence(intervals),
            outage(&total.counters),
            unusable(workers),
            backlog(total),
            errors(total),
            early_misses(total),
            drift(intervals),
        ]
        .into_iter()
        .flatten()
        .collect();
        let gaps = GapTest::of(
            &sum(workers, |it| &it.scheduled_gaps),
            &sum(workers, |it| &it.actual_gaps),
        );
        if let Some(GapTest { distance, .. }) = gaps.filter(|test| !test.passes()) {
            let finding = format!(
                "{:.0}% of the gaps between sends were not those of the schedule",
                distance * 100.0
            );
            let delayed = sum(workers, |it| &it.own_delay).hdr.count_between(SLACK_NS, u64::MAX);
            if delayed as f64 > total.counters.sent as f64 * distance / 2.0 {
                reasons.push(format!(
                    "{finding}, because xgen sent late; lower the rate, add \
                     threads or give them idle cores"
                ));
            } else {
                warnings.push(format!(
                    "{finding}, because requests waited for a connection; add \
                     connections, or allow more requests on each"
                ));
            }
        }
        Self { valid: reasons.is_empty(), reasons, warnings, gaps }
    }

    /// Other findings would be the fault's effects, and their advice would mislead.
    pub fn of_fault() -> Self {
        let reason = "a fault on this machine cut the run short, so its last timeouts and errors \
                      are not the server's";
        Self { reasons: vec![reason.into()], ..Self::default() }
    }

    pub fn note_drops(&mut self, drops: &InterfaceDrops, total: &Counters) {
        let (reasons, warning) = drops.findings(total);
        self.valid &= reasons.is_empty();
        self.reasons.extend(reasons);
        self.warnings.extend(warning);
    }
}

fn sum(workers: &[Health], times: fn(&Health) -> &Times) -> Times {
    let mut sum = Times::default();
    workers.iter().for_each(|worker| sum += times(worker));
    sum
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

fn own_delay(total: &OpStats, workers: &[Health]) -> Option<String> {
    let mut delays = sum(workers, |worker| &worker.own_delay);
    let undelayed = total.counters.sent.saturating_sub(delays.hdr.len());
    delays.hdr.record_n(0, undelayed).expect("0 is in range");
    [50, 99].into_iter().filter(|_| !total.latency.hdr.is_empty()).find_map(|percentile| {
        let [delay, latency] = [&delays, &total.latency]
            .map(|times| times.hdr.value_at_percentile(f64::from(percentile)));
        (delay > OWN_DELAY_FLOOR_NS && delay as f64 > latency as f64 * OWN_DELAY_SHARE).then(|| {
            format!(
                "xgen itself ran late: at p{percentile} it added {} µs to a latency of {} µs while \
                 connections had room; lower the rate, add threads or give them idle cores",
                delay / 1000,
                latency / 1000
            )
        })
    })
}

fn saturated(workers: &[Health]) -> Option<String> {
    let named = name_workers(workers, |worker| worker.busy > SATURATED)?;
    Some(format!(
        "{named} had work over {:.0}% of the time, so the rate may be xgen's limit and not the \
         server's; add threads or lower the rate",
        SATURATED * 100.0
    ))
}

fn shared(workers: &[Health]) -> Option<String> {
    let named = name_workers(workers, |worker| worker.preempted > SHARED)?;
    let worst = workers.iter().map(|worker| worker.preempted).fold(0.0, f64::max);
    Some(format!(
        "{named} shared a core and waited for it up to {:.0}% of the time; use fewer threads, or \
         keep the server and other work on other cores (taskset)",
        worst * 100.0
    ))
}

fn drops(workers: &[Health]) -> Option<String> {
    let dropped: u64 = workers.iter().map(|worker| worker.local_drops).sum();
    (dropped > 0).then(|| {
        format!(
            "at least {dropped} packets were dropped inside this machine, so some timeouts are not the \
             server's; unless they were too large for a frame, add threads, keep fewer requests in flight or, with sockets, raise \
             net.core.rmem_max"
        )
    })
}

fn unusable(workers: &[Health]) -> Option<String> {
    let count: u64 = workers.iter().map(|worker| worker.unusable_frames).sum();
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
         raise connections_per_thread or max_pending_per_connection, or a scenario's users"
    };
    (counters.unsent > 0).then(|| format!("{} requests were never sent {cause}", counters.unsent))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_fault_of_a_worker_is_named() {
        let mut total = OpStats::default();
        total.counters.sent = 1;
        let reasons = |health| Verdict::judge(&total, &[Health::default(), health], &[]).reasons;
        assert!(reasons(Health { busy: 0.9, preempted: 0.01, ..Default::default() }).is_empty());
        assert!(
            reasons(Health { busy: 0.99, ..Default::default() })[0].contains("worker 1 had work")
        );
        assert!(reasons(Health { preempted: 0.4, ..Default::default() })[0].contains("40%"));
        let unusable = Health { unusable_frames: 3, ..Default::default() };
        assert!(Verdict::judge(&total, &[unusable], &[]).warnings[0].contains("3 frames"));
        assert!(reasons(Health { local_drops: 7, ..Default::default() })[0].contains("7 packets"));
    }
}
