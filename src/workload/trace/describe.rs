//! What a trace holds, found by reading it.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use hdrhistogram::Histogram;

use super::{Encoding, Pace, Reader, Tag, Tally, TraceSpec};

const SECOND_NS: u64 = 1_000_000_000;

/// In bytes. Percentiles are rounded down to three digits, and the extremes are exact.
pub struct Sizes {
    histogram: Histogram<u64>,
    pub min: u64,
    pub max: u64,
}

impl Sizes {
    fn new() -> Self {
        Self {
            histogram: Histogram::new(3).expect("the precision is allowed"),
            min: u64::MAX,
            max: 0,
        }
    }

    fn add(&mut self, size: u64) {
        self.histogram += size;
        (self.min, self.max) = (self.min.min(size), self.max.max(size));
    }

    pub fn at_quantile(&self, quantile: f64) -> Option<u64> {
        let size = self.histogram.lowest_equivalent(self.histogram.value_at_quantile(quantile));
        (!self.histogram.is_empty()).then(|| size.max(self.min))
    }
}

pub struct Description {
    pub requests: u64,
    /// In the trace's own time.
    pub span_s: f64,
    /// The requests of its busiest second.
    pub peak: u64,
    /// By row.
    pub mix: BTreeMap<String, u64>,
    /// Values are those that are written or found.
    pub keys: Sizes,
    pub values: Sizes,
    /// The reads that it records as misses and as hits.
    pub outcomes: [u64; 2],
    pub tally: Tally,
}

/// Reads it once, up to so many requests.
pub fn describe(spec: &TraceSpec, limit: Option<u64>) -> Result<Description> {
    let once = Arc::new(TraceSpec { loops: false, ..spec.clone() });
    let mut reader = Reader::open(once, Pace::Recorded(1.0))?;
    reader.remaining = limit.unwrap_or(u64::MAX);
    let (mut keys, mut values, mut outcomes) = (Sizes::new(), Sizes::new(), [0; 2]);
    let (mut counts, mut last, mut in_second, mut peak) =
        (vec![0; spec.catalog.operations.len()], 0, 0, 0);
    while let Some(step) = reader.step() {
        for request in &step.batch.requests[..step.hashes.len()] {
            counts[request.operation as usize] += 1;
            in_second = if request.due / SECOND_NS == last / SECOND_NS { in_second + 1 } else { 1 };
            (last, peak) = (request.due, peak.max(in_second));
            let encoding = spec.catalog.operations[request.operation as usize].1;
            if matches!(encoding, Encoding::Redis | Encoding::Http) {
                continue;
            }
            keys.add(request.keys_in(&step.batch.text)[0].into());
            let was_hit = Tag(request.key).was_hit().filter(|_| encoding == Encoding::Read);
            was_hit.into_iter().for_each(|it| outcomes[usize::from(it)] += 1);
            if encoding != Encoding::KeyOnly && was_hit != Some(false) {
                values.add(request.value_len.into());
            }
        }
    }
    let mut mix = BTreeMap::new();
    for ((operation, _), &count) in
        spec.catalog.operations.iter().zip(&counts).filter(|it| *it.1 > 0)
    {
        *mix.entry(operation.name.clone()).or_default() += count;
    }
    let span_s =
        if spec.format.is_coarse() { (last / SECOND_NS + 1) as f64 } else { last as f64 / 1e9 };
    let (requests, tally) = (counts.iter().sum(), reader.tally().clone());
    let description = Description { requests, span_s, peak, mix, keys, values, outcomes, tally };
    reader.failure.map_or(Ok(description), |cause| Err(anyhow!(cause)))
}
