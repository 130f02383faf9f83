//! How a run's first requests are distributed over the keys.

use std::collections::HashMap;

use crate::profile::Plan;
use crate::run;
use crate::stats::{KeyPopularity, RankShare};

const MAX_REQUESTS: u64 = 100_000;
/// Bounds the memory when each request names many keys.
const MAX_KEYS: u64 = 1_000_000;
const RANK_STEP: f64 = 1.3;

/// Regenerates the first of the `scheduled` requests from the seed. `None` if they have no keys.
pub fn key_popularity(plan: &Plan, scheduled: u64) -> Option<KeyPopularity> {
    if scheduled == 0 || plan.trace().is_some() {
        return None;
    }
    let (mut uses, mut requests, mut keys) = (HashMap::<String, u64>::new(), 0, 0);
    for sample in run::sample(plan).flatten().take(scheduled.min(MAX_REQUESTS) as usize) {
        requests += 1;
        keys += sample.keys.len() as u64;
        sample.keys.into_iter().for_each(|key| *uses.entry(key).or_default() += 1);
        if keys >= MAX_KEYS {
            break;
        }
    }
    let mut counts: Vec<u64> = uses.into_values().collect();
    counts.sort_unstable_by(|a, b| b.cmp(a));
    let distinct = counts.len();
    let next = |&rank: &usize| {
        (rank < distinct).then(|| ((rank as f64 * RANK_STEP) as usize).clamp(rank + 1, distinct))
    };
    let point =
        |rank: usize| RankShare { rank: rank as u64, share: counts[rank - 1] as f64 / keys as f64 };
    (distinct > 0).then(|| KeyPopularity {
        requests,
        distinct_keys: distinct as u64,
        points: std::iter::successors(Some(1), next).map(point).collect(),
    })
}
