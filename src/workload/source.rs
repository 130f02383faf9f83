//! One group's requests on one worker, a batch at a time.

use std::ops::Range;

use super::request::ScheduledRequest;
use super::synthetic::Synthetic;

pub struct Source {
    generator: Synthetic,
    batch: Vec<ScheduledRequest>,
    /// The keys of the batch's requests.
    text: Vec<u8>,
    /// The part of the batch that has not been taken.
    pending: Range<usize>,
    /// How many requests came before the batch.
    batch_position: u64,
}

impl Source {
    /// Draws the first batch.
    pub fn new(generator: Synthetic) -> Self {
        let len = generator.batch_len();
        let mut source = Self {
            batch: vec![ScheduledRequest::default(); len],
            text: vec![0; generator.text_len()],
            generator,
            pending: 0..0,
            batch_position: 0,
        };
        source.refill();
        source
    }

    pub fn is_paced(&self) -> bool {
        self.generator.arrivals().is_some()
    }

    /// Whether it ends after a number of requests.
    pub fn is_limited(&self) -> bool {
        self.generator.remaining().is_some()
    }

    /// The most bytes that one request's keys take.
    pub fn max_keys_len(&self) -> usize {
        self.generator.max_keys_len()
    }

    /// How many requests have been taken.
    pub fn position(&self) -> u64 {
        self.batch_position + self.pending.start as u64
    }

    /// The next few requests. None means that the source has ended.
    #[inline]
    pub fn pending(&self) -> &[ScheduledRequest] {
        &self.batch[self.pending.clone()]
    }

    /// The keys of the pending requests. See [`ScheduledRequest::keys_in`].
    #[inline(always)]
    pub fn text(&self) -> &[u8] {
        &self.text
    }

    /// Takes so many of the pending requests.
    #[inline]
    pub fn advance(&mut self, count: usize) {
        self.pending.start += count;
        if self.pending.is_empty() {
            self.refill();
        }
    }

    /// Changes a constant rate from `time` on, and says whether it could. Requests that are already
    /// drawn keep their times.
    pub fn change_rate(&mut self, time: u64, rate: f64) -> bool {
        let time = self.pending().last().map_or(time, |request| request.due.max(time));
        self.generator.change_rate(time, rate)
    }

    /// Takes every request that is due before `time`, and shows it to `unsent` with its text. A huge number comes
    /// as a bounded number of samples, each with how many it stands for, so that a run that has
    /// fallen far behind still ends on time.
    pub fn drain_until(
        &mut self,
        time: u64,
        mut unsent: impl FnMut(&ScheduledRequest, &[u8], u64),
    ) {
        const MAX_SAMPLES: u64 = 100_000;
        let max_skipped = self.generator.expected_before(time) / MAX_SAMPLES;
        while let pending @ [_, ..] = self.pending() {
            let due = pending.partition_point(|request| request.due < time);
            if due < pending.len() {
                pending[..due].iter().for_each(|request| unsent(request, &self.text, 1));
                return self.advance(due);
            }
            let skipped = max_skipped.min(self.generator.expected_before(time) / due as u64);
            pending.iter().for_each(|request| unsent(request, &self.text, 1 + skipped));
            self.generator.skip(skipped * due as u64);
            self.advance(due);
        }
    }

    #[inline(never)]
    fn refill(&mut self) {
        self.batch_position += self.pending.end as u64;
        self.pending = 0..self.generator.draw(&mut self.batch, &mut self.text);
    }
}

/// A clone gives the same requests from the same position on.
impl Clone for Source {
    fn clone(&self) -> Self {
        let (generator, pending) = (self.generator.clone(), self.pending.clone());
        Self { generator, batch: self.batch.clone(), text: self.text.clone(), pending, ..*self }
    }

    /// Allocates nothing if both draw from the same workload.
    fn clone_from(&mut self, other: &Self) {
        self.generator.clone_from(&other.generator);
        self.batch.clone_from(&other.batch);
        self.text.clone_from(&other.text);
        (self.pending, self.batch_position) = (other.pending.clone(), other.batch_position);
    }
}
