//! Which key comes next.

use rand::RngCore;

use super::seed::{Purpose, Random, below};
use super::zipf::Zipf;
use super::{KeySpec, Popularity, Seed, Share};

enum Order {
    InTurn { next: u64, step: u64 },
    Listed { keys: Vec<u64>, next: usize },
    Uniform,
    Zipf(Zipf),
}

/// Draws positions in `0..count`.
pub struct KeyStream {
    order: Order,
    count: u64,
    random: Random,
}

impl KeyStream {
    pub fn new(spec: &KeySpec, share: Share, seed: Seed) -> Self {
        let count = spec.count;
        let order = match spec.popularity {
            Popularity::Sequential => {
                Order::InTurn { next: share.index % count, step: share.of % count }
            }
            Popularity::Uniform => Order::Uniform,
            Popularity::Zipf { exponent } => Order::Zipf(Zipf::new(count, exponent)),
        };
        Self { order, count, random: seed.random(Purpose::Keys) }
    }

    pub fn use_list(&mut self, keys: Vec<u64>) {
        self.order = Order::Listed { keys, next: 0 };
    }

    #[inline(never)]
    pub fn fill(&mut self, keys: &mut [u64]) {
        // A copy stays in registers.
        let mut random = self.random.clone();
        match &mut self.order {
            Order::InTurn { next, step } => keys.fill_with(|| {
                let following = wrapping_step(*next, *step, self.count);
                std::mem::replace(next, following)
            }),
            Order::Listed { keys: listed, next } => keys.fill_with(|| {
                *next += 1;
                listed[(*next - 1) % listed.len()]
            }),
            Order::Uniform => {
                keys.iter_mut().for_each(|key| *key = below(random.next_u64(), self.count))
            }
            Order::Zipf(zipf) => keys.iter_mut().for_each(|key| *key = zipf.draw(&mut random)),
        }
        self.random = random;
    }

    #[inline]
    pub fn after(&self, key: u64) -> u64 {
        wrapping_step(key, 1, self.count)
    }
}

#[inline]
fn wrapping_step(key: u64, step: u64, count: u64) -> u64 {
    if step < count - key { key + step } else { step - (count - key) }
}
