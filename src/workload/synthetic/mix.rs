//! Each request's operation, keys and size.

use std::sync::Arc;

use rand::RngCore;

use super::key_space::KeySpace;
use crate::workload::seed::{Purpose, Random, quantile};
use crate::workload::{Popularity, ScheduledRequest, Seed, Share, Sizes, WorkloadSpec};

/// One of the workload's operations.
struct Choice {
    /// Chosen when the random word is below this and no earlier choice is.
    below: u128,
    /// Its key is outside the key space when another word is below this.
    outside_below: u128,
    is_read: bool,
    key_count: usize,
    value_size: Sizes,
    space: usize,
}

#[derive(Clone)]
pub struct Mix {
    choices: Arc<[Choice]>,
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
            choices.push(Choice {
                below: words_in(so_far / total),
                outside_below: words_in(operation.outside),
                is_read: operation.is_read(),
                key_count: operation.key_count(),
                value_size: operation.value_size.clone(),
                space: if operation.keys.is_some() { spaces.len() - 1 } else { 0 },
            });
        }
        let [choice_random, size_random] =
            [Purpose::Operations, Purpose::Sizes].map(|it| seed.random(it));
        (Self { choices: choices.into(), key_step, choice_random, size_random, reads: 0 }, spaces)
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
        let Some(value_len) = self.only_value_len(&spaces[0]) else {
            return self.draw_any(spaces, times, positions, batch, text);
        };
        let (space, mut reads, mut end) = (&spaces[0], self.reads, 0);
        for (request, (&due, &position)) in batch.iter_mut().zip(times.iter().zip(positions)) {
            let (key, text_start) = (space.spec.start + position, end as u32);
            reads = reads.wrapping_add(1);
            *request = ScheduledRequest { due, key, operation: 0, value_len, reads, text_start };
            end += space.text.write(key, &mut text[end..]);
        }
        self.reads = reads;
    }

    /// The one length of values, if requests differ in nothing but their time and their one key.
    fn only_value_len(&self, space: &KeySpace) -> Option<u32> {
        let [Choice { key_count: 1, outside_below: 0, space: 0, value_size, .. }] = &*self.choices
        else {
            return None;
        };
        let is_latest = matches!(space.spec.popularity, Popularity::Latest { .. });
        let is_plain = space.spec.dataset.is_none() && !is_latest;
        value_size.as_fixed().filter(|_| is_plain).map(|len| len as u32)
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
            let word = u128::from(self.choice_random.next_u64());
            let operation = self.choices.iter().filter(|choice| choice.below <= word).count();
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
            let mut further = key;
            for _ in 1..choice.key_count {
                further = space.after(further, self.key_step);
                end += space.text.write(further, &mut text[end..]);
            }
        }
    }
}

impl Choice {
    #[inline]
    fn value_len(&self, space: &KeySpace, key: u64, word: impl FnOnce() -> u64) -> u32 {
        match (space.spec.dataset(), self.value_size.as_fixed()) {
            (Some(dataset), _) => dataset.line_of(key - space.spec.start).value_len,
            (None, Some(len)) => len as u32,
            (None, None) => self.value_size.at(quantile(word())) as u32,
        }
    }
}
