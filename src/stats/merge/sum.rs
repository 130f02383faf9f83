//! Measurements of several machines that ran side by side, as one.

use std::collections::BTreeMap;

use crate::stats::soundness::check_sums;
use crate::stats::{
    Allowance, GroupSummary, Interval, Measurements, OpStats, Qos, ServerSummary, Summary,
    TlsSummary, Unreadable, Verdict, Viewing,
};

/// Begins a finding that names its shard.
pub const LABEL: &str = "shard ";

/// Sums by name, in the order of first mention.
fn by_name<'a>(
    parts: impl Iterator<Item = (&'a String, &'a Summary)>,
) -> Result<Vec<(String, OpStats)>, Unreadable> {
    let mut sums: Vec<(String, OpStats)> = Vec::new();
    for (name, summary) in parts {
        match sums.iter_mut().find(|(known, _)| known == name) {
            Some((_, sum)) => *sum += &summary.to_stats()?,
            None => sums.push((name.clone(), summary.to_stats()?)),
        }
    }
    Ok(sums)
}

/// Adds counters and histograms exactly. Each part comes with the name that its findings are
/// given under, unless they have one. There is at least one, and all began together.
pub fn merge(named: &[(String, &Measurements)]) -> Result<Measurements, Unreadable> {
    let parts = || named.iter().map(|(_, part)| *part);
    check_sums(parts())?;
    let elapsed_s = parts().map(|part| part.elapsed_s).fold(0.0, f64::max);
    let summary = |stats: &OpStats| Summary::of(stats, elapsed_s);
    let mut total = OpStats::default();
    for part in parts() {
        total += &part.total.to_stats()?;
    }
    let groups = by_name(parts().flat_map(|it| &it.groups).map(|it| (&it.name, &it.summary)))?;
    let servers = by_name(parts().flat_map(|it| &it.servers).map(|it| (&it.address, &it.summary)))?;
    let operations = BTreeMap::from_iter(by_name(parts().flat_map(|it| &it.operations))?);
    let labelled = |texts: fn(&Measurements) -> &[String]| -> Vec<String> {
        let of = |(name, part): &(String, &Measurements)| {
            let label = |text: &String| match name.is_empty() || text.starts_with(LABEL) {
                true => text.clone(),
                false => format!("{name}: {text}"),
            };
            texts(part).iter().map(label).collect::<Vec<_>>()
        };
        named.iter().flat_map(of).collect()
    };
    let mut error_messages: Vec<_> = parts().flat_map(|it| it.error_messages.clone()).collect();
    error_messages.sort();
    error_messages.dedup();
    let targets = parts().find_map(|it| it.qos.as_ref()).into_iter().flat_map(|it| &it.targets);
    let targets: Vec<_> = targets.map(|it| it.target.clone()).collect();
    let summaries = operations.iter().map(|(name, it)| (name.clone(), summary(it))).collect();
    let allow = |index: usize, _: &OpStats| {
        let each = parts().filter_map(|it| Some(it.qos.as_ref()?.targets.get(index)?.allowance));
        Allowance {
            out_of_reach: each.clone().map(|it| it.out_of_reach).fold(0.0, f64::max),
            excused: each.map(|it| it.excused).sum(),
        }
    };
    let server = |address: String, summary| {
        let each: Vec<_> =
            parts().flat_map(|it| &it.servers).filter(|it| it.address == address).collect();
        let outages: Option<f64> = each.iter().map(|it| it.out_of_reach_s).sum();
        ServerSummary {
            out_of_reach_s: outages.map(|sum| sum / each.len() as f64),
            summary,
            ..each[0].clone()
        }
    };
    let mut errors_by_kind = BTreeMap::new();
    for (kind, count) in parts().flat_map(|it| &it.errors_by_kind) {
        *errors_by_kind.entry(kind.clone()).or_default() += count;
    }
    let gaps = parts().filter_map(|it| it.verdict.gaps);
    Ok(Measurements {
        started_at: parts().filter_map(|part| part.started_at).reduce(f64::min),
        elapsed_s,
        interrupted: parts().any(|part| part.interrupted),
        failure: labelled(|part| part.failure.as_slice()).into_iter().next(),
        shards: None,
        backend: named[0].1.backend.clone(),
        tls: TlsSummary::sum(parts().flat_map(|it| &it.tls))?,
        total: summary(&total),
        groups: groups
            .into_iter()
            .map(|(name, it)| GroupSummary { name, summary: summary(&it) })
            .collect(),
        servers: servers.into_iter().map(|(address, it)| server(address, summary(&it))).collect(),
        video: Viewing::by_quality(&summaries),
        operations: summaries,
        lines: parts().flat_map(|part| part.lines.clone()).collect(),
        workers: parts().flat_map(|part| part.workers.clone()).collect(),
        intervals: align(&parts().map(|part| &part.intervals[..]).collect::<Vec<_>>())?,
        // Every part reads the same trace, and watches the same cluster.
        trace: named[0].1.trace.clone(),
        slot_moves: named[0].1.slot_moves.clone(),
        error_messages,
        errors_by_kind,
        qos: Qos::judge(&targets, &total, &operations, allow),
        verdict: Verdict {
            valid: parts().all(|part| part.verdict.valid),
            figures: Verdict::merge_figures(&Vec::from_iter(parts().map(|part| &part.verdict))),
            reasons: labelled(|part| &part.verdict.reasons),
            warnings: labelled(|part| &part.verdict.warnings),
            gaps: gaps.max_by(|a, b| a.distance.total_cmp(&b.distance)),
        },
    })
}

/// Cuts the time wherever no part's interval is cut in two.
fn align(parts: &[&[Interval]]) -> Result<Vec<Interval>, Unreadable> {
    const SAME_TIME_S: f64 = 1e-6;
    let mut all: Vec<&Interval> = parts.iter().copied().flatten().collect();
    all.sort_by(|a, b| a.start_s.total_cmp(&b.start_s));
    let (mut aligned, mut rest) = (Vec::new(), &all[..]);
    while let [first, later @ ..] = rest {
        let mut end_s = first.end_s();
        let overlaps = |it: &&&Interval| {
            let does = it.start_s < end_s - SAME_TIME_S || it.start_s == first.start_s;
            end_s = if does { end_s.max(it.end_s()) } else { end_s };
            does
        };
        let together;
        (together, rest) = rest.split_at(1 + later.iter().take_while(overlaps).count());
        aligned.push(Interval::sum(together.iter().copied(), first.start_s, end_s)?);
    }
    Ok(aligned)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One reply for each latency, in intervals with these ends.
    fn part(latencies: impl Iterator<Item = u64>, ends: &[f64]) -> Measurements {
        let mut stats = OpStats::default();
        latencies.for_each(|ns| stats.record_reply(Default::default(), 0, 0, ns));
        stats.record_timeout(0, 0, 5);
        let total = Summary::of(&stats, 1.0);
        let starts = std::iter::once(&0.0).chain(ends);
        let interval = |(&start_s, end)| Interval {
            start_s,
            length_s: end - start_s,
            offered_per_s: None,
            summary: total.clone(),
            ..Interval::default()
        };
        Measurements {
            intervals: starts.zip(ends).map(interval).collect(),
            total,
            ..Measurements::default()
        }
    }

    #[test]
    fn percentiles_are_those_of_the_pooled_samples_and_intervals_align() {
        let (fast, slow) =
            (part(100..1000, &[1.0, 2.0, 3.0, 3.5]), part(50_000..50_100, &[1.0, 3.0, 3.7]));
        let merged = merge(&[("a".into(), &fast), ("b".into(), &slow)]).unwrap();
        let mut pooled = part((100..1000).chain(50_000..50_100), &[]).total.to_stats().unwrap();
        pooled += &part(0..0, &[]).total.to_stats().unwrap();
        let json = |summary: &Summary| serde_json::to_string(summary).unwrap();
        assert_eq!(json(&merged.total), json(&Summary::of(&pooled, 0.0)));
        let spans =
            Vec::from_iter(merged.intervals.iter().map(|it| (it.start_s, it.summary.counters.ok)));
        assert_eq!(spans, [(0.0, 1000), (1.0, 1900), (3.0, 1000)]);
    }

    #[test]
    fn a_damaged_histogram_is_refused() {
        let (mut cut, mut miscounted) = (part(1..9, &[]), part(1..9, &[]));
        cut.total.histogram.truncate(20);
        miscounted.total.latency_us.count += 1;
        assert!([cut, miscounted].iter().all(|it| merge(&[("a".into(), it)]).is_err()));
    }
}
