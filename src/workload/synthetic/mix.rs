//! Each request's operation, keys and size.

use std::sync::Arc;

use rand::RngCore;

use super::key_space::KeySpace;
use super::key_text::{SHORT_PLACE, eight_digits};
use crate::cpu::vectorised;
use crate::workload::seed::{Purpose, Random, quantile};
use crate::workload::{Popularity, ScheduledRequest, Seed, Share, Sizes, WorkloadSpec};

/// The most requests that are drawn at a time.
pub const BATCH: usize = 64;

/// One of the workload's operations.
struct Choice {
    /// Chosen when the random word is below this and no earlier choice is.
    below: u128,
    /// Its key is outside the key space when another word is below this.
    outside_below: u128,
    is_read: bool,
    key_count: usize,
    /// So many of its keys follow from the first in any case, to share its hash tag.
    tagged_count: usize,
    value_size: Sizes,
    space: usize,
    /// The space that further keys are drawn from, unless they follow from the first.
    further_space: Option<usize>,
}

#[derive(Clone)]
pub struct Mix {
    choices: Arc<[Choice]>,
    /// Whether each request has one short key of the first space, and its operation's one size.
    is_plain: bool,
    key_step: u64,
    choice_random: Random,
    size_random: Random,
    reads: u32,
}

fn words_in(share: f64) -> u128 {
    (share * 2f64.powi(64)) as u128
}

impl Mix {
    /// Also returns the key spaces that it draws from.
    pub fn new(
        spec: &WorkloadSpec,
        share: Share,
        key_step: u64,
        seed: Seed,
    ) -> (Self, Vec<KeySpace>) {
        let mut spaces = vec![KeySpace::new(spec, &spec.keys, share, seed)];
        let total = spec.operations.iter().fold(0.0, |total, spec| total + spec.weight);
        let (mut choices, mut so_far) = (Vec::new(), 0.0);
        for (label, operation) in (0..).zip(&spec.operations) {
            so_far += operation.weight;
            let own_space = |keys| KeySpace::new(spec, keys, share, seed.branch(!label));
            spaces.extend(operation.keys.as_ref().map(own_space));
            let space = if operation.keys.is_some() { spaces.len() - 1 } else { 0 };
            let further_space = operation.draws_each_key().then(|| {
                let seed = seed.branch(!label).branch(0);
                spaces.push(KeySpace::new(spec, spec.keys_of(operation), share, seed));
                spaces.len() - 1
            });
            choices.push(Choice {
                below: words_in(so_far / total),
                outside_below: words_in(operation.outside),
                is_read: operation.is_read(),
                key_count: operation.key_count(),
                tagged_count: spec
                    .keys_of(operation)
                    .per_tag
                    .map_or(0, |_| operation.named_key_count()),
                value_size: operation.value_size.clone(),
                space,
                further_space,
            });
        }
        let [choice_random, size_random] =
            [Purpose::Operations, Purpose::Sizes].map(|it| seed.random(it));
        let keys = &spec.keys;
        let is_plain = choices.iter().all(Choice::is_plain)
            && spaces[0].text.is_short_below(keys.start.saturating_add(keys.count))
            && keys.dataset.is_none()
            && !matches!(keys.popularity, Popularity::Latest { .. });
        (
            Self {
                choices: choices.into(),
                is_plain,
                key_step,
                choice_random,
                size_random,
                reads: 0,
            },
            spaces,
        )
    }

    /// Makes a request of each time and each position in the first key space.
    #[inline]
    pub fn draw(
        &mut self,
        spaces: &mut [KeySpace],
        times: &[u64],
        positions: &[u64],
        batch: &mut [ScheduledRequest],
        text: &mut [u8],
    ) {
        if !self.is_plain {
            return self.draw_any(spaces, times, positions, batch, text);
        }
        let batch = &mut batch[..times.len()];
        vectorised!({
            self.fill_as_first_operation(&spaces[0], times, positions, batch, text);
            if self.choices.len() > 1 {
                self.choose_operations(batch);
            }
        });
    }

    #[inline(always)]
    fn fill_as_first_operation(
        &mut self,
        space: &KeySpace,
        times: &[u64],
        positions: &[u64],
        batch: &mut [ScheduledRequest],
        text: &mut [u8],
    ) {
        let (start, mut digits) = (space.spec.start, [[0; BATCH]; 2]);
        // Apart from the rest, this loop is vectorised.
        for (at, position) in positions.iter().enumerate().take(BATCH) {
            [digits[0][at], digits[1][at]] = eight_digits((start + position) as u32);
        }
        let (value_len, mut reads) = (self.choices[0].value_size.max as u32, self.reads);
        let (spelling, places) = (space.text.short(), text.as_chunks_mut().0);
        let count = batch.len().min(BATCH);
        let (times, positions, places) =
            (&times[..count], &positions[..count], &mut places[..count]);
        for at in 0..count {
            let (due, key, text_start) =
                (times[at], start + positions[at], (at * SHORT_PLACE) as u32);
            reads = reads.wrapping_add(1);
            batch[at] = ScheduledRequest { due, key, operation: 0, value_len, reads, text_start };
            spelling.write([digits[0][at], digits[1][at]], &mut places[at]);
        }
        if self.choices.len() == 1 {
            self.reads = reads;
        }
    }

    #[inline(always)]
    fn choose_operations(&mut self, batch: &mut [ScheduledRequest]) {
        let (choices, mut random, mut reads) =
            (&*self.choices, self.choice_random.clone(), self.reads);
        for request in batch {
            let operation = choose(choices, random.next_u64());
            let Choice { is_read, value_size, .. } = &choices[operation];
            reads = reads.wrapping_add((*is_read).into());
            (request.operation, request.value_len) = (operation as u32, value_size.max as u32);
            request.reads = reads;
        }
        (self.choice_random, self.reads) = (random, reads);
    }

    #[inline(never)]
    fn draw_any(
        &mut self,
        spaces: &mut [KeySpace],
        times: &[u64],
        positions: &[u64],
        batch: &mut [ScheduledRequest],
        text: &mut [u8],
    ) {
        let mut end = 0;
        for (request, (&due, &(mut position))) in batch.iter_mut().zip(times.iter().zip(positions))
        {
            let operation = choose(&self.choices, self.choice_random.next_u64());
            let choice = &self.choices[operation];
            let space = &mut spaces[choice.space];
            if choice.space > 0 {
                space.stream.fill(std::slice::from_mut(&mut position));
            }
            let is_outside = choice.outside_below > 0
                && u128::from(self.choice_random.next_u64()) < choice.outside_below;
            let key = match (is_outside, choice.is_read) {
                (false, _) => space.index_of(position),
                (true, true) => space.absent_index(position),
                (true, false) => space.new_index(),
            };
            self.reads = self.reads.wrapping_add(choice.is_read.into());
            *request = ScheduledRequest {
                due,
                key,
                operation: operation as u32,
                value_len: choice.value_len(space, key, || self.size_random.next_u64()),
                reads: self.reads,
                text_start: end as u32,
            };
            end += space.text.write(key, &mut text[end..]);
            let (space, mut further) =
                (&mut spaces[choice.further_space.unwrap_or(choice.space)], key);
            for at in 1..choice.key_count {
                further = if choice.further_space.is_some() && at >= choice.tagged_count {
                    space.stream.fill(std::slice::from_mut(&mut position));
                    space.index_of(position)
                } else {
                    space.after(further, self.key_step)
                };
                end += space.text.write(further, &mut text[end..]);
            }
        }
    }
}

#[inline(always)]
fn choose(choices: &[Choice], word: u64) -> usize {
    match choices {
        [first, _] => usize::from(first.below <= word.into()),
        _ => choices.iter().filter(|choice| choice.below <= word.into()).count(),
    }
}

impl Choice {
    fn is_plain(&self) -> bool {
        (self.key_count, self.outside_below, self.space) == (1, 0, 0)
            && self.value_size.as_fixed().is_some()
    }

    #[inline]
    fn value_len(&self, space: &KeySpace, key: u64, word: impl FnOnce() -> u64) -> u32 {
        match (space.spec.dataset(), self.value_size.as_fixed()) {
            (Some(dataset), _) => dataset.line_of(key - space.spec.start).value_len,
            (None, Some(len)) => len as u32,
            (None, None) => self.value_size.at(quantile(word())) as u32,
        }
    }
}
