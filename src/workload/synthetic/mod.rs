//! Requests that are drawn from distributions, in an order that the seed alone decides.
//!
//! A batch is drawn one property at a time, since short loops keep their state in registers.

mod arrivals;
mod inverse;
mod items;
mod key_space;
mod key_text;
mod keys;
mod mix;
mod ycsb_zipf;
mod zipf;

use super::request::ScheduledRequest;
use super::seed::Seed;
use super::share::Share;
use super::spec::WorkloadSpec;
pub use arrivals::Arrivals;
pub use items::{Items, MAX_KEY_BYTES};
use key_space::KeySpace;
use key_text::KEY_SLACK;
#[cfg(test)]
pub(super) use keys::scatter;
use mix::{BATCH, Mix};

const BATCH_TEXT_BYTES: usize = 16 << 10;

pub struct Synthetic {
    state: State,
    /// The workload's, then those of operations that have their own.
    spaces: Vec<KeySpace>,
}

/// Its tables are shared, so cloning it allocates nothing.
#[derive(Clone)]
struct State {
    arrivals: Option<Arrivals>,
    remaining: Option<u64>,
    mix: Mix,
    batch_len: usize,
    max_keys_len: usize,
}

impl Synthetic {
    /// An endless stream without a schedule. A multi-get's keys are `key_step` apart.
    pub fn new(spec: &WorkloadSpec, share: Share, key_step: u64, seed: Seed) -> Self {
        let keys_len = |it| (1 + spec.longest_key(it).len()) * it.key_count();
        let max_keys_len = spec.operations.iter().map(keys_len).max().unwrap_or(1);
        let batch_len = (BATCH_TEXT_BYTES / max_keys_len).clamp(1, BATCH);
        let (mix, spaces) = Mix::new(spec, share, key_step, seed);
        Self {
            state: State { arrivals: None, remaining: None, mix, batch_len, max_keys_len },
            spaces,
        }
    }

    pub fn paced(mut self, arrivals: Option<Arrivals>) -> Self {
        self.state.arrivals = arrivals;
        self
    }

    /// Draws only one request ahead, so that a change of rate takes effect at once.
    pub fn adaptive(mut self) -> Self {
        self.state.batch_len = 1;
        self
    }

    pub fn limited(mut self, count: Option<u64>) -> Self {
        self.state.remaining = count;
        self
    }

    /// For a warm-up, which must not use the keys that the measurement begins with. Its length is
    /// given if its rate will hold that long.
    pub fn for_warm_up(mut self, length: Option<u64>) -> Self {
        let draws = self.arrivals().zip(length).and_then(|(it, time)| it.max_before(time));
        for space in &mut self.spaces {
            space.insert_further_on();
            space.stream.lead_in(draws);
        }
        self
    }

    /// Takes the keys with these indices, once each, instead of drawing any.
    pub fn of_keys(mut self, indices: &[u64]) -> Self {
        let space = &mut self.spaces[0];
        space.stream.use_list(indices.iter().map(|index| index - space.spec.start).collect());
        self.limited(Some(indices.len() as u64))
    }

    pub(super) fn arrivals(&self) -> Option<&Arrivals> {
        self.state.arrivals.as_ref()
    }

    pub(super) fn remaining(&self) -> Option<u64> {
        self.state.remaining
    }

    pub(super) fn batch_len(&self) -> usize {
        self.state.batch_len
    }

    /// How many bytes [`Self::draw`] needs for a batch's keys.
    pub(super) fn text_len(&self) -> usize {
        self.batch_len() * self.max_keys_len().max(key_text::SHORT_PLACE) + KEY_SLACK
    }

    pub(super) fn max_keys_len(&self) -> usize {
        self.state.max_keys_len
    }

    /// Fills the batch, and returns how many requests it holds.
    #[inline]
    pub(super) fn draw(&mut self, batch: &mut [ScheduledRequest], text: &mut [u8]) -> usize {
        let State { arrivals, remaining, mix, .. } = &mut self.state;
        let count = remaining.unwrap_or(u64::MAX).min(batch.len() as u64) as usize;
        remaining.iter_mut().for_each(|remaining| *remaining -= count as u64);
        let (mut times, mut positions) = ([0; BATCH], [0; BATCH]);
        if let Some(arrivals) = arrivals {
            arrivals.fill(&mut times[..count]);
        }
        self.spaces[0].stream.fill(&mut positions[..count]);
        mix.draw(&mut self.spaces, &times[..count], &positions[..count], batch, text);
        count
    }

    pub(super) fn change_rate(&mut self, time: u64, rate: f64) -> bool {
        self.state.arrivals.as_mut().is_some_and(|arrivals| arrivals.change_rate(time, rate))
    }

    /// About how many requests that are not yet drawn are due before `time`.
    pub(super) fn expected_before(&self, time: u64) -> u64 {
        let expected = self.arrivals().map_or(0, |arrivals| arrivals.expected_before(time));
        expected.min(self.remaining().unwrap_or(u64::MAX))
    }

    /// Passes over so many requests of the schedule without drawing them.
    pub(super) fn skip(&mut self, count: u64) {
        self.state.arrivals.iter_mut().for_each(|arrivals| arrivals.skip(count));
        self.state.remaining.iter_mut().for_each(|remaining| *remaining -= count);
    }
}

impl Clone for Synthetic {
    fn clone(&self) -> Self {
        Self { state: self.state.clone(), spaces: self.spaces.clone() }
    }

    /// Unlike a derived one, this reuses the vector.
    fn clone_from(&mut self, other: &Self) {
        self.state = other.state.clone();
        self.spaces.clone_from(&other.spaces);
    }
}
