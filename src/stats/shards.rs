//! Which shares of a run some measurements hold, and what is amiss in putting them together.

use serde::{Deserialize, Serialize};

use super::{Measurements, Verdict};

/// Begins the findings that every merge makes anew.
const TOPIC: &str = "shards: ";
/// Begins a finding that names its shard.
pub(super) const LABEL: &str = "shard ";
const HARMLESS_SPREAD_S: f64 = 0.1;
/// As a share of the run. Rates assume that the shards ran side by side.
const MAX_SPREAD: f64 = 0.05;
const MAX_LISTED: usize = 10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Shards {
    /// How many the whole run has.
    pub of: u64,
    pub parts: Vec<Shard>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Shard {
    pub index: u64,
    pub host: Option<String>,
    pub seed: u64,
    pub started_at: Option<f64>,
}

impl Measurements {
    /// How many shards these hold; a run that was not divided is one.
    pub fn shard_count(&self) -> usize {
        self.shards.as_ref().map_or(1, |shards| shards.parts.len())
    }

    /// Marks these as one shard's.
    pub fn into_shard(mut self, index: u64, of: u64, host: Option<String>, seed: u64) -> Self {
        for worker in &mut self.workers {
            (worker.shard, worker.host) = (Some(index), host.clone());
        }
        let parts = vec![Shard { index, host, seed, started_at: self.started_at }];
        Self { shards: Some(Shards { of, parts }), ..self }
    }

    /// Merges shards of one run, and earlier merges of them. Each part comes with the name by
    /// which an error refers to it. There is at least one.
    pub fn merge_shards(mut named: Vec<(String, Self)>) -> Result<Self, String> {
        let shards = Shards::of_all(&named)?;
        let indices = |part: &Self| -> Vec<u64> {
            part.shards.iter().flat_map(|it| &it.parts).map(|it| it.index).collect()
        };
        named.sort_by_key(|(_, part)| indices(part));
        for (_, Self { verdict, .. }) in &mut named {
            verdict.reasons.retain(|reason| !reason.starts_with(TOPIC));
            verdict.warnings.retain(|warning| !warning.starts_with(TOPIC));
            verdict.valid = verdict.reasons.is_empty();
        }
        let label = |part: &Self| match indices(part)[..] {
            [index] => format!("{LABEL}{index}"),
            _ => String::new(),
        };
        let labelled: Vec<_> = named.iter().map(|(_, part)| (label(part), part)).collect();
        let mut merged = Self::merge(&labelled).map_err(|cause| cause.to_string())?;
        merged.workers.sort_by_key(|worker| worker.shard);
        shards.judge(merged.elapsed_s, &mut merged.verdict);
        Ok(Self { shards: Some(shards), ..merged })
    }
}

impl Shards {
    fn of_all(named: &[(String, Measurements)]) -> Result<Self, String> {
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
        Ok(Self { of: whole.map_or(0, |(_, of)| of), parts })
    }

    fn judge(&self, elapsed_s: f64, verdict: &mut Verdict) {
        let absent = self.of - self.parts.len() as u64;
        if absent > 0 {
            let missing = (0..self.of).filter(|&at| self.parts.iter().all(|it| it.index != at));
            let listed: Vec<_> = missing.take(MAX_LISTED).map(|at| at.to_string()).collect();
            verdict.reasons.push(format!(
                "{TOPIC}{absent} of {} missing ({}{}), so this is only part of the load; merge \
                 the rest with it",
                self.of,
                listed.join(", "),
                if absent > MAX_LISTED as u64 { ", …" } else { "" }
            ));
        }
        let starts = || self.parts.iter().filter_map(|it| it.started_at);
        let spread = starts().fold(f64::MIN, f64::max) - starts().fold(f64::MAX, f64::min);
        if spread > HARMLESS_SPREAD_S {
            let distorts = spread > MAX_SPREAD * elapsed_s;
            let findings = if distorts { &mut verdict.reasons } else { &mut verdict.warnings };
            findings.push(format!(
                "{TOPIC}by their own clocks they started {spread:.2} s apart, and the rates \
                 assume that they ran together; synchronise the clocks, and use --start-at or --mpi"
            ));
        }
        if self.parts.iter().any(|it| it.seed != self.parts[0].seed) {
            verdict.warnings.push(format!(
                "{TOPIC}their seeds differ, so no one seed repeats this run; set experiment.seed"
            ));
        }
        verdict.valid = verdict.reasons.is_empty();
    }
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
        let merge = |parts| Measurements::merge_shards(parts).unwrap();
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
            let merged = Measurements::merge_shards(vec![shard(0, 2, 0.0), shard(1, 2, start)]);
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
            let error = Measurements::merge_shards(vec![shard(0, 2, 0.0), other]).unwrap_err();
            assert!(error.contains(phrase), "{error}");
        }
    }
}
