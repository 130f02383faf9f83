//! Merging the shards of one run.

use super::sum::{LABEL, merge};
use crate::stats::shards::{Shard, Shards, TOPIC};
use crate::stats::{ConditionResult, Measurements, Qos};

/// Merges shards of one run, and earlier merges of them. Each part comes with the name by
/// which an error refers to it. There is at least one.
pub fn merge_shards(mut named: Vec<(String, Measurements)>) -> Result<Measurements, String> {
    let shards = shards_of(&named)?;
    let indices = |part: &Measurements| -> Vec<u64> {
        part.shards.iter().flat_map(|it| &it.parts).map(|it| it.index).collect()
    };
    named.sort_by_key(|(_, part)| indices(part));
    for (_, Measurements { verdict, .. }) in &mut named {
        verdict.reasons.retain(|reason| !reason.starts_with(TOPIC));
        verdict.warnings.retain(|warning| !warning.starts_with(TOPIC));
        verdict.valid = verdict.reasons.is_empty();
        if verdict.valid {
            verdict.set_rate_holds(true);
        }
    }
    let label = |part: &Measurements| match indices(part)[..] {
        [index] => format!("{LABEL}{index}"),
        _ => String::new(),
    };
    let labelled: Vec<_> = named.iter().map(|(_, part)| (label(part), part)).collect();
    let mut merged = merge(&labelled).map_err(|cause| cause.to_string())?;
    let share = shards.parts.len() as f64 / shards.of as f64;
    let conditions = |part| Option::iter(part).flat_map(|qos: &Qos| &qos.conditions);
    let judge = |(index, first): (usize, &ConditionResult)| {
        let each = named.iter().filter_map(|(_, part)| conditions(&part.qos).nth(index));
        let out_of_reach = each.map(|it| it.out_of_reach).fold(0.0, f64::max);
        first.condition.judge((&merged.total, &merged.operations), share, out_of_reach)
    };
    let results = conditions(&named[0].1.qos).enumerate().map(judge).collect();
    merged.qos = Qos::with_conditions(merged.qos, results);
    merged.workers.sort_by_key(|worker| worker.shard);
    shards.judge(merged.elapsed_s, &mut merged.verdict);
    Ok(Measurements { shards: Some(shards), ..merged })
}

fn shards_of(named: &[(String, Measurements)]) -> Result<Shards, String> {
    let mut whole = None;
    let mut parts: Vec<(&String, &Shard)> = Vec::new();
    for (name, part) in named {
        let Some(shards) = part.shards.as_ref().filter(|it| !it.parts.is_empty()) else {
            return Err(format!("{name} is a whole run; run each part with --shard I/N"));
        };
        let (first, of) = *whole.get_or_insert((name, shards.of));
        if shards.of != of || shards.parts.iter().any(|it| it.index >= of) {
            return Err(format!(
                "{name} is part of a run in {} shards, and {first} of one in {of}; give \
                     every --shard the same N",
                shards.of
            ));
        }
        parts.extend(shards.parts.iter().map(|shard| (name, shard)));
    }
    parts.sort_by_key(|(_, shard)| shard.index);
    if let Some([(one, shard), (other, _)]) =
        parts.windows(2).find(|pair| pair[0].1.index == pair[1].1.index)
    {
        return Err(format!(
            "shard {} is repeated, in {one} and {other}; leave one out",
            shard.index
        ));
    }
    let parts = parts.into_iter().map(|(_, shard)| shard.clone()).collect();
    Ok(Shards { of: whole.map_or(0, |(_, of)| of), parts })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shard(index: u64, of: u64, started_at: f64) -> (String, Measurements) {
        let mut part = Measurements { started_at: Some(started_at), elapsed_s: 10.0, ..empty() };
        part.verdict.warnings.push("drift".into());
        (format!("{index}.json"), part.into_shard(index, of, None, 1))
    }

    fn empty() -> Measurements {
        let total = crate::stats::Summary::of(&Default::default(), 0.0);
        Measurements { total, ..Measurements::default() }
    }

    #[test]
    fn merging_in_steps_gives_the_verdict_of_merging_at_once() {
        let merge = |parts| merge_shards(parts).unwrap();
        let one = merge(vec![shard(2, 3, 0.0)]);
        let two = merge(vec![("one".into(), one), shard(0, 3, 0.0)]);
        assert!(!two.verdict.valid && two.verdict.reasons[0].contains("1 of 3 missing (1)"));
        let mut all = merge(vec![shard(1, 3, 0.0), ("two".into(), two)]).verdict;
        all.warnings.sort();
        assert!(all.valid);
        assert_eq!(all.warnings, ["shard 0: drift", "shard 1: drift", "shard 2: drift"]);
    }

    #[test]
    fn starts_that_lie_apart_bring_a_warning_and_then_void_the_run() {
        for (start, reasons, warnings) in [(0.05, 0, 2), (0.3, 0, 3), (2.0, 1, 2)] {
            let merged = merge_shards(vec![shard(0, 2, 0.0), shard(1, 2, start)]);
            let verdict = merged.unwrap().verdict;
            assert_eq!((verdict.reasons.len(), verdict.warnings.len()), (reasons, warnings));
        }
    }

    #[test]
    fn what_is_not_another_shard_of_the_run_is_refused() {
        for (other, phrase) in [
            (shard(0, 2, 0.0), "repeated"),
            (shard(1, 3, 0.0), "the same N"),
            (("x".into(), empty()), "a whole run"),
        ] {
            let error = merge_shards(vec![shard(0, 2, 0.0), other]).unwrap_err();
            assert!(error.contains(phrase), "{error}");
        }
    }
}
