//! The histogram that workers record into.
//!
//! It has HdrHistogram's buckets at three significant digits, so converting loses nothing, but
//! recording is one shift and one increment.

use std::ops::AddAssign;

const SUB_BUCKET_BITS: u32 = 10;
/// Longer times are recorded as this one, about 13 days.
const LONGEST_NS: u64 = (1 << 50) - 1;
const BUCKETS: usize = index_of(LONGEST_NS) + 1;

#[inline]
const fn index_of(ns: u64) -> usize {
    let shift = (ns | 1 << SUB_BUCKET_BITS).ilog2() - SUB_BUCKET_BITS;
    ((shift as usize) << SUB_BUCKET_BITS) + (ns >> shift) as usize
}

fn lowest_in(index: usize) -> u64 {
    let shift = (index >> SUB_BUCKET_BITS).saturating_sub(1);
    ((index - (shift << SUB_BUCKET_BITS)) as u64) << shift
}

/// Counts of durations in nanoseconds.
pub struct Histogram {
    counts: Box<[u64; BUCKETS]>,
    shortest_unanswered: Option<u64>,
}

impl Default for Histogram {
    fn default() -> Self {
        let mut counts = vec![0; BUCKETS].into_boxed_slice();
        // Touch every page now, so that a rare value does not fault in the middle of a run.
        std::hint::black_box(&mut counts).fill(0);
        Self {
            counts: counts.try_into().expect("the length is BUCKETS"),
            shortest_unanswered: None,
        }
    }
}

impl Histogram {
    #[inline]
    pub fn record(&mut self, ns: u64) {
        self.record_many(ns, 1);
    }

    #[inline]
    pub fn record_many(&mut self, ns: u64, count: u64) {
        self.counts[index_of(ns).min(BUCKETS - 1)] += count;
    }

    /// Records a wait that was given up: the true time is longer.
    pub fn record_unanswered(&mut self, ns: u64, count: u64) {
        self.record_many(ns, count);
        self.shortest_unanswered = shorter(self.shortest_unanswered, Some(ns));
    }

    /// Moves everything out.
    pub fn take(&mut self) -> Times {
        let mut hdr = Times::default().hdr;
        for (index, count) in self.counts.iter_mut().enumerate() {
            if *count > 0 {
                hdr.record_n(lowest_in(index), std::mem::take(count))
                    .expect("the histogram resizes itself");
            }
        }
        Times { hdr, shortest_unanswered: self.shortest_unanswered.take() }
    }
}

/// Durations in nanoseconds, in the form for merging and reading.
#[derive(Clone, Debug)]
pub struct Times {
    pub(super) hdr: hdrhistogram::Histogram<u64>,
    pub(super) shortest_unanswered: Option<u64>,
}

impl Default for Times {
    fn default() -> Self {
        let hdr = hdrhistogram::Histogram::new(3).expect("three digits are allowed");
        Self { hdr, shortest_unanswered: None }
    }
}

impl AddAssign<&Times> for Times {
    fn add_assign(&mut self, other: &Times) {
        self.hdr.add(&other.hdr).expect("the histogram resizes itself");
        self.shortest_unanswered = shorter(self.shortest_unanswered, other.shortest_unanswered);
    }
}

fn shorter(a: Option<u64>, b: Option<u64>) -> Option<u64> {
    a.into_iter().chain(b).min()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]
        #[test]
        fn agrees_with_hdrhistogram(values in prop::collection::vec((0..=LONGEST_NS, 0..50u32), 1..50)) {
            let (mut ours, mut theirs) = (Histogram::default(), Times::default().hdr);
            for (value, shift) in values {
                ours.record(value >> shift);
                theirs.record(value >> shift).unwrap();
            }
            prop_assert_eq!(ours.take().hdr, theirs);
            prop_assert!(ours.take().hdr.is_empty());
        }
    }
}
