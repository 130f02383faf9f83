//! What the verdict says of faults outside the workers.

use super::evidence::Evidence;
use super::finding::Finding;
use super::interface_drops::InterfaceDrops;
use super::limits::lost_here;
use crate::stats::{Counters, Interval};

fn list(counters: &[(&str, u64)]) -> String {
    Vec::from_iter(counters.iter().map(|(name, count)| format!("{name} +{count}"))).join(", ")
}

pub(super) fn of_interface(drops: &InterfaceDrops, evidence: &Evidence) -> Vec<Finding> {
    let InterfaceDrops { interface, discarded, overflows, allowances, .. } = drops;
    let (missed, total, mut findings) = (drops.overflowed(), &evidence.total.counters, Vec::new());
    if missed > 0 {
        let source = match overflows.is_empty() {
            true => String::new(),
            false => format!(" ({} in `ethtool -S`)", list(overflows)),
        };
        let text = format!(
            "{interface} had no room for {missed} arriving packets{source}, so some timeouts or \
                 delays are not the server's; enlarge its rings with `ethtool -G`, or {}",
            evidence.remedy()
        );
        findings.push(lost_here(evidence, missed, text));
    }
    if !allowances.is_empty() {
        let text = format!(
            "the cloud delayed or dropped packets on {interface} because this instance exceeded \
                 its allowance ({} in `ethtool -S`), so some timeouts or delays are not the \
                 server's; lower the load, or use a larger instance or several",
            list(allowances)
        );
        findings.push(lost_here(evidence, drops.held_back(), text));
    }
    // Some drivers count their overflow as discarded too.
    let warning = (missed == 0 && *discarded > 0 && total.timeouts > 0).then(|| {
        format!(
            "{interface} dropped {discarded} packets, xgen's or others', so some timeouts may \
                 not be the server's; check the MTU, the cable and `ip -s -s link show {interface}`"
        )
    });
    findings.extend(warning.map(Finding::warning));
    findings
}

/// A run that began well and ended with a second or more of nothing but failures.
pub(super) fn final_silence(intervals: &[Interval]) -> Option<String> {
    let last_success = intervals.iter().rposition(|it| it.summary.counters.ok > 0)?;
    let silent = &intervals[last_success + 1..];
    let (from_s, to_s) = (silent.first()?.start_s, silent.last()?.end_s());
    let has_failures =
        |it: &Interval| it.summary.counters.timeouts + it.summary.counters.connect_failures > 0;
    (to_s - from_s >= 1.0 && silent.iter().any(has_failures)).then(|| {
        format!(
            "no request succeeded after the first {from_s:.0} s; the server stalled or went away, \
             or the path to it broke"
        )
    })
}

pub(super) fn outage(total: &Counters) -> Option<String> {
    (total.connect_failures > 0).then(|| {
        format!(
            "{} attempts to connect failed, so a server was out of reach or full for a time; \
             without a rate, the requests that it missed are in no percentile",
            total.connect_failures
        )
    })
}
