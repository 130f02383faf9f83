//! What the verdict says of faults outside the workers.

use crate::stats::{Counters, Interval};

/// What an interface's own counters rose by. They cover all of its traffic, not only xgen's.
#[derive(Clone, Debug, Default)]
pub struct InterfaceDrops {
    pub interface: String,
    /// For want of a buffer, or of time to empty one.
    pub missed: u64,
    /// For any other cause. A switch's announcements in a protocol that nobody reads are enough.
    pub discarded: u64,
    /// The driver's own counters of overflow. Together they may cover the packets of `missed`.
    pub overflows: Vec<(&'static str, u64)>,
    /// Its counters of packets that a cloud held back. One packet may be in several.
    pub allowances: Vec<(&'static str, u64)>,
}

fn list(counters: &[(&str, u64)]) -> String {
    Vec::from_iter(counters.iter().map(|(name, count)| format!("{name} +{count}"))).join(", ")
}

impl InterfaceDrops {
    /// The reasons why they void a run, and a warning.
    pub(super) fn findings(&self, total: &Counters) -> (Vec<String>, Option<String>) {
        let Self { interface, missed, discarded, overflows, allowances } = self;
        let mut reasons = Vec::new();
        let missed =
            overflows.iter().map(|(_, count)| *count).fold(0, u64::saturating_add).max(*missed);
        if missed > 0 {
            let source = match overflows.is_empty() {
                true => String::new(),
                false => format!(" ({} in `ethtool -S`)", list(overflows)),
            };
            reasons.push(format!(
                "{interface} had no room for {missed} arriving packets{source}, so some timeouts or \
                 delays are not the server's; add threads, or enlarge its rings with `ethtool -G`"
            ));
        }
        if !allowances.is_empty() {
            reasons.push(format!(
                "the cloud delayed or dropped packets on {interface} because this instance exceeded \
                 its allowance ({} in `ethtool -S`), so some timeouts or delays are not the \
                 server's; lower the load, or use a larger instance or several",
                list(allowances)
            ));
        }
        // Some drivers count their overflow as discarded too.
        let warning = (missed == 0 && *discarded > 0 && total.timeouts > 0).then(|| {
            format!(
                "{interface} dropped {discarded} packets, xgen's or others', so some timeouts may \
                 not be the server's; check the MTU, the cable and `ip -s -s link show {interface}`"
            )
        });
        (reasons, warning)
    }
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
            "{} attempts to connect failed, so a server was out of reach for a time; without a \
             rate, the requests that it missed are in no figure",
            total.connect_failures
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stats::OpStats;
    use crate::stats::Verdict;

    #[test]
    fn a_failed_connection_brings_a_warning() {
        let mut total = OpStats::default();
        total.counters.connect_failures = 2;
        assert!(Verdict::judge(&total, &[], &[]).warnings[0].contains("2 attempts"));
    }

    #[test]
    fn missed_packets_spoil_a_run_and_other_drops_only_explain_timeouts() {
        let judged = |missed, discarded, timeouts| {
            let mut verdict = Verdict { valid: true, ..Verdict::default() };
            let drops = InterfaceDrops { missed, discarded, ..Default::default() };
            verdict.note_drops(&drops, &Counters { timeouts, ..Counters::default() });
            (verdict.valid, verdict.reasons.len(), verdict.warnings.len())
        };
        assert_eq!(judged(1, 0, 0), (false, 1, 0));
        assert_eq!(judged(0, 1, 0), (true, 0, 0));
        assert_eq!(judged(0, 1, 1), (true, 0, 1));
        assert_eq!(judged(1, 1, 1), (false, 1, 0));
    }

    #[test]
    fn a_drivers_own_counters_spoil_a_run_and_count_a_packet_once() {
        let reasons = |drops| {
            let mut verdict = Verdict { valid: true, ..Verdict::default() };
            verdict.note_drops(&drops, &Counters::default());
            assert!(!verdict.valid);
            verdict.reasons.concat()
        };
        let overflows = vec![("rx_out_of_buffer", 5), ("rx_discards_phy", 2)];
        let text = reasons(InterfaceDrops { missed: 5, overflows, ..Default::default() });
        assert!(text.contains("7 arriving packets (rx_out_of_buffer +5, rx_discards_phy +2"));
        let allowances = vec![("pps_allowance_exceeded", 3)];
        let text = reasons(InterfaceDrops { allowances, ..Default::default() });
        assert!(text.contains("pps_allowance_exceeded +3") && text.contains("larger instance"));
    }
}
