//! One group's requests on one worker, a batch at a time.

use std::ops::Range;

use super::request::ScheduledRequest;
use super::synthetic::Synthetic;
use super::trace::Feed;

enum Generator {
    Synthetic(Synthetic),
    /// Without a feed it has no requests.
    Trace(Option<Feed>),
}

pub struct Source {
    generator: Generator,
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
            generator: Generator::Synthetic(generator),
            pending: 0..0,
            batch_position: 0,
        };
        source.refill();
        source
    }

    pub fn of_trace(feed: Option<Feed>) -> Self {
        let (generator, batch, text) = (Generator::Trace(feed), Vec::new(), Vec::new());
        let mut source = Self { generator, batch, text, pending: 0..0, batch_position: 0 };
        source.refill();
        source
    }

    /// A trace is read once and in order, so it cannot be cloned.
    pub fn is_trace(&self) -> bool {
        matches!(self.generator, Generator::Trace(_))
    }

    pub fn is_paced(&self) -> bool {
        match &self.generator {
            Generator::Synthetic(it) => it.arrivals().is_some(),
            Generator::Trace(feed) => feed.as_ref().is_some_and(|it| it.is_paced),
        }
    }

    /// Whether it ends after a number of requests.
    pub fn is_limited(&self) -> bool {
        matches!(&self.generator, Generator::Synthetic(it) if it.remaining().is_some())
    }

    /// The most bytes of the text that one request takes.
    pub fn max_keys_len(&self) -> usize {
        match &self.generator {
            Generator::Synthetic(it) => it.max_keys_len(),
            Generator::Trace(feed) => feed.as_ref().map_or(1, |it| it.max_text_len),
        }
    }

    /// Whether nothing is pending, but a trace's reader may yet bring more.
    #[inline]
    pub fn is_starved(&self) -> bool {
        self.pending.is_empty()
            && matches!(&self.generator, Generator::Trace(Some(it)) if !it.has_ended())
    }

    /// Takes what a trace's reader has brought, if nothing is pending.
    pub fn poll(&mut self) {
        self.advance(0);
    }

    /// How many requests have been taken.
    pub fn position(&self) -> u64 {
        self.batch_position + self.pending.start as u64
    }

    /// The next few requests. None means that the source has ended, or is starved.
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
        let Generator::Synthetic(generator) = &mut self.generator else { return false };
        generator.change_rate(time, rate)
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
        let expected = |generator: &Generator| match generator {
            Generator::Synthetic(it) => it.expected_before(time),
            Generator::Trace(_) => 0,
        };
        let max_skipped = expected(&self.generator) / MAX_SAMPLES;
        while let pending @ [_, ..] = self.pending() {
            let due = pending.partition_point(|request| request.due < time);
            if due < pending.len() {
                pending[..due].iter().for_each(|request| unsent(request, &self.text, 1));
                return self.advance(due);
            }
            let skipped = max_skipped.min(expected(&self.generator) / due as u64);
            pending.iter().for_each(|request| unsent(request, &self.text, 1 + skipped));
            if let Generator::Synthetic(generator) = &mut self.generator {
                generator.skip(skipped * due as u64);
            }
            self.advance(due);
        }
    }

    #[inline(never)]
    fn refill(&mut self) {
        self.batch_position += self.pending.end as u64;
        self.pending = 0..match &mut self.generator {
            Generator::Synthetic(it) => it.draw(&mut self.batch, &mut self.text),
            Generator::Trace(feed) => {
                feed.as_mut().map_or(0, |it| it.exchange(&mut self.batch, &mut self.text))
            }
        };
    }
}

/// A clone gives the same requests from the same position on.
impl Clone for Source {
    fn clone(&self) -> Self {
        let Generator::Synthetic(generator) = &self.generator else {
            unreachable!("a trace has no clone")
        };
        let (generator, pending) = (Generator::Synthetic(generator.clone()), self.pending.clone());
        Self { generator, batch: self.batch.clone(), text: self.text.clone(), pending, ..*self }
    }

    /// Allocates nothing if both draw from the same workload.
    fn clone_from(&mut self, other: &Self) {
        let (Generator::Synthetic(own), Generator::Synthetic(generator)) =
            (&mut self.generator, &other.generator)
        else {
            unreachable!("a trace has no clone")
        };
        own.clone_from(generator);
        self.batch.clone_from(&other.batch);
        self.text.clone_from(&other.text);
        (self.pending, self.batch_position) = (other.pending.clone(), other.batch_position);
    }
}
