//! Checks on measurements that were read from a file, which anyone may have changed.

use super::{Measurements, Summary, TlsSummary, Unreadable};

/// After this, every histogram can be decoded and any of the counts can be added.
pub fn check_measurements(run: &Measurements) -> Result<(), Unreadable> {
    check_sums([run].into_iter())?;
    TlsSummary::sum(run.tls.iter())?;
    summaries(run)
        // A run that never began has no histograms.
        .filter(|summary| summary.latency_us.count > 0 || !summary.histogram.is_empty())
        .try_for_each(|summary| summary.to_stats().map(drop))
}

fn summaries(run: &Measurements) -> impl Iterator<Item = &Summary> {
    std::iter::once(&run.total)
        .chain(run.operations.values())
        .chain(run.groups.iter().map(|it| &it.summary))
        .chain(run.servers.iter().map(|it| &it.summary))
        .chain(run.workers.iter().map(|it| &it.summary))
        .chain(run.intervals.iter().map(|it| &it.summary))
}

fn counts(run: &Measurements) -> impl Iterator<Item = u64> {
    let of_summaries = summaries(run).flat_map(|it| {
        let samples = [&it.latency_us, &it.service_us, &it.send_lag_us].map(|it| it.count);
        let added = it.ok_in_window.into_iter().chain(it.connect_us.as_ref().map(|it| it.count));
        it.counters.all().chain(added).chain(it.statuses.values().copied()).chain(samples)
    });
    let excused = run.qos.iter().flat_map(|qos| &qos.targets).map(|it| it.allowance.excused);
    let of_tls = run.tls.iter().flat_map(|it| [it.handshakes, it.resumptions]);
    let of_run = run.errors_by_kind.values().copied().chain(excused).chain(of_tls);
    of_summaries.chain(of_run).chain(run.workers.iter().map(|worker| worker.retransmits))
}

/// If the sum of all counts fits with room to spare, so does the sum of any of them.
pub(super) fn check_sums<'a>(
    parts: impl Iterator<Item = &'a Measurements>,
) -> Result<(), Unreadable> {
    let sum = parts.flat_map(counts).fold(0, u64::saturating_add);
    if sum < 1 << 63 { Ok(()) } else { Err(Unreadable) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_that_are_too_large_to_add_are_refused() {
        let total = Summary::of(&Default::default(), 1.0);
        let mut part = Measurements { total, ..Measurements::default() };
        part.total.counters.hits = 1 << 62;
        let merge = |count| crate::stats::merge::sum::merge(&vec![(String::new(), &part); count]);
        assert!(check_measurements(&part).is_ok() && merge(1).is_ok() && merge(4).is_err());
        part.total.counters.misses = 3 << 62;
        assert!(check_measurements(&part).is_err());
    }
}
