//! How video viewers fared, by quality. It is read off the operations, where each chunk is one.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Distribution, Summary};
use crate::workload::scenario::START_UP_SUFFIX;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Viewing {
    /// Those who began to watch during the measurement.
    pub viewers: u64,
    pub chunks: u64,
    /// Chunks that did not arrive by their deadline.
    pub buffering: u64,
    pub buffering_share: Option<f64>,
    /// From a viewer's arrival to the end of the first chunk.
    pub start_up_us: Distribution,
    pub rx_bytes: u64,
}

impl Viewing {
    pub fn by_quality(operations: &BTreeMap<String, Summary>) -> BTreeMap<String, Self> {
        let of = |(name, first): (&String, &Summary)| {
            let quality = name.strip_suffix(START_UP_SUFFIX)?;
            let mut all = operations.get(quality)?.counters;
            all += &first.counters;
            let chunks = all.scheduled();
            let buffering = chunks.saturating_sub(all.ok) + all.over_limit;
            let viewing = Self {
                viewers: first.scheduled,
                chunks,
                buffering,
                buffering_share: (chunks > 0).then(|| buffering as f64 / chunks as f64),
                start_up_us: first.latency_us.clone(),
                rx_bytes: all.rx_bytes,
            };
            Some((quality.to_owned(), viewing))
        };
        operations.iter().filter_map(of).collect()
    }
}
