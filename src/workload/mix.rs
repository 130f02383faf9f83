//! Each request's operation, keys and size.

use rand::RngCore;

use super::key_space::KeySpace;
use super::seed::{Purpose, Random, quantile};
use super::{Drawn, Popularity, Route, Seed, Share, Sizes, WorkloadSpec};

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

pub struct Mix {
    choices: Vec<Choice>,
    /// The workload's, then those of operations that have their own.
    pub spaces: Vec<KeySpace>,
    pub route: Route,
    choice_random: Random,
    size_random: Random,
    reads: u64,
}

fn words_in(share: f64) -> u128 {
    (share * 2f64.powi(64)) as u128
}

impl Mix {
    pub fn new(spec: &WorkloadSpec, share: Share, seed: Seed) -> Self {
        let mut spaces = vec![KeySpace::new(spec, &spec.keys, share, seed)];
        let total = spec.operations.iter().fold(0.0, |total, spec| total + spec.weight);
        let (mut choices, mut so_far) = (Vec::new(), 0.0);
        for (label, operation) in (0..).zip(&spec.operations) {
            so_far += operation.weight;
            spaces.extend(
                operation
                    .keys
                    .iter()
                    .map(|keys| KeySpace::new(spec, keys, share, seed.branch(!label))),
            );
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
        Self { choices, spaces, route: Route::All, choice_random, size_random, reads: 0 }
    }

    /// Draws a request for each time, and returns how many of them are this route's.
    #[inline]
    pub fn draw(
        &mut self,
        times: &[u64],
        positions: &mut [u64],
        batch: &mut [Drawn],
        text: &mut [u8],
    ) -> usize {
        self.spaces[0].stream.fill(positions);
        let Some(value_len) = self.only_value_len() else {
            return self.draw_any(times, positions, batch, text);
        };
        let (space, mut end) = (&self.spaces[0], 0);
        for (drawn, (&due, &position)) in batch.iter_mut().zip(times.iter().zip(&*positions)) {
            let key = space.spec.start + position;
            *drawn = Drawn { due, key, operation: 0, value_len, text_start: end as u32 };
            end += space.text.write(key, &mut text[end..]);
        }
        times.len()
    }

    /// If requests differ in nothing but their time and their one key.
    fn only_value_len(&self) -> Option<u32> {
        let [Choice { key_count: 1, outside_below: 0, space: 0, value_size, .. }] =
            &self.choices[..]
        else {
            return None;
        };
        let keys = &self.spaces[0].spec;
        let is_latest = matches!(keys.popularity, Popularity::Latest { .. });
        let is_plain = self.route == Route::All && keys.dataset.is_none() && !is_latest;
        value_size.as_fixed().filter(|_| is_plain).map(|len| len as u32)
    }

    #[inline(never)]
    fn draw_any(
        &mut self,
        times: &[u64],
        positions: &[u64],
        batch: &mut [Drawn],
        text: &mut [u8],
    ) -> usize {
        let (mut count, mut end) = (0, 0);
        for (&due, &(mut position)) in times.iter().zip(positions) {
            let word = u128::from(self.choice_random.next_u64());
            let operation = self.choices.iter().filter(|choice| choice.below <= word).count();
            let choice = &self.choices[operation];
            let space = &mut self.spaces[choice.space];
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
            let value_len = choice.value_len(space, key, || self.size_random.next_u64());
            self.reads += u64::from(choice.is_read);
            let (is_own, step) = match self.route {
                Route::All => (true, 1),
                Route::Shard(shard) => (shard.has(key), shard.of),
                Route::Mirror { reads, .. } if choice.is_read => {
                    (reads.is_some_and(|it| it.has(self.reads)), 1)
                }
                Route::Mirror { writes, .. } => (writes, 1),
            };
            if !is_own {
                continue;
            }
            batch[count] =
                Drawn { due, key, operation: operation as u32, value_len, text_start: end as u32 };
            count += 1;
            end += space.text.write(key, &mut text[end..]);
            let mut further = key;
            for _ in 1..choice.key_count {
                further = space.after(further, step);
                end += space.text.write(further, &mut text[end..]);
            }
        }
        count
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
